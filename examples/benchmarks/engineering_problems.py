"""Large simulations. Each function gives a cost, and then ratios that may reach 1."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Design(NamedTuple):
    simulate: Callable[[np.ndarray], np.ndarray]
    lower: np.ndarray
    upper: np.ndarray
    start: np.ndarray
    best: float  # the least cost that any run has found
    sizes: tuple[float, ...] = ()  # the catalogue, if the inputs come from one
    signed: bool = False  # whether a ratio must also stay above -1


def design(simulate, count, lower, upper, start, best, **more):
    ends = (np.broadcast_to(np.array(each, float), count) for each in (lower, upper, start))
    return Design(simulate, *ends, best, **more)


def truss(nodes, bars, areas, fixed, loads, modulus):
    """Lengths, stresses and displacements. The first `fixed` nodes are supports."""
    spans = nodes[bars[:, 1]] - nodes[bars[:, 0]]
    lengths, strain = np.linalg.norm(spans, axis=1), np.zeros((len(bars), *nodes.shape))
    for end, sign in enumerate((-1, 1)):
        strain[np.arange(len(bars)), bars[:, end]] = sign * spans / lengths[:, None] ** 2
    strain = strain[:, fixed:].reshape(len(bars), -1)
    stiffness = strain.T @ (strain * (modulus * areas * lengths)[:, None])
    moves = np.linalg.solve(stiffness, loads[:, fixed:].reshape(len(loads), -1).T)
    return lengths, modulus * strain @ moves, moves


def tower():
    """The classic space truss of 72 bars in 16 groups, with areas in tenths of a square inch."""
    square = [(0, 0), (120, 0), (120, 120), (0, 120)]
    nodes = np.array([(x, y, z) for z in range(0, 241, 60) for x, y in square], float)
    storey = [(i, i + 4, 0) for i in range(4)] + [(4, 6, 3), (5, 7, 3)]
    storey += [(i, (i + turn) % 4 + 4, 1) for i in range(4) for turn in (1, 3)]
    storey += [(i + 4, (i + 1) % 4 + 4, 2) for i in range(4)]
    members = np.vstack([np.array(storey) + 4 * level for level in range(4)])
    loads = np.zeros((2, 20, 3))
    loads[0, 16], loads[1, 16:, 2] = (5, 5, -5), -5

    def simulate(groups):
        areas = groups[members[:, 2]]
        lengths, stresses, moves = truss(nodes, members[:, :2], areas, 4, loads, 1e4)
        return np.r_[0.1 * lengths @ areas, stresses.ravel() / 25, moves.ravel() / 0.25]

    sizes = tuple(k / 10 for k in range(1, 33))
    return design(simulate, 16, 0.1, 3.2, 1.6, 385.54, sizes=sizes, signed=True)


def _girder(bays):
    """A plane cantilever with both diagonals in each bay, under two cases of load."""
    nodes = np.array([(x, y) for x in range(bays + 1) for y in (0, 2)], float)
    bay = np.array([(0, 2), (1, 3), (0, 3), (1, 2), (2, 3)])
    loads = np.zeros((2, len(nodes), 2))
    loads[0, 2::2, 1], loads[1, -1] = -40 / bays, (30, 14)
    return nodes, np.vstack([bay + 2 * k for k in range(bays)]), loads


def girder(bays=40, best=1101.9, sizes=()):
    """An area for each of its bars, with limits on all stresses and displacements."""
    nodes, bars, loads = _girder(bays)

    def simulate(areas):
        lengths, stresses, moves = truss(nodes, bars, areas, 2, loads, 2e4)
        return np.r_[lengths @ areas, stresses.ravel() / 16, moves[1::2].ravel() / (bays**2 / 3000)]

    return design(simulate, len(bars), 0.5, 60, 60 if sizes else 40, best, sizes=sizes, signed=True)


def shaped_girder():
    """Areas and the heights of the upper nodes, with buckling. It is not convex."""
    nodes, bars, loads = _girder(6)

    def simulate(x):
        areas, moved = x[:30], nodes.copy()
        moved[3::2, 1] += x[30:]
        lengths, stresses, _ = truss(moved, bars, areas, 2, loads, 2e4)
        buckling = -stresses * (lengths**2 / (25 * areas))[:, None]
        return np.r_[lengths @ areas, (stresses.ravel() / 16) ** 2, buckling.ravel()]

    ends = ([*[area] * 30, *[height] * 6] for area, height in ((0.1, -1.5), (12, 1.5), (2, 0)))
    return design(simulate, 36, *ends, 45.3605)


def panels():
    """The size of the MOPTA08 car body: 124 thicknesses and 68 limits. It is convex."""
    generator = np.random.default_rng(0)
    masses, weights = generator.uniform(1, 3, 124), generator.uniform(0, 1, (68, 124)) ** 8
    weights /= weights.sum(axis=1, keepdims=True)
    return design(
        lambda t: np.r_[masses @ t, (weights @ (1 / t)) ** 1.5], 124, 0.5, 2, 1.8, 253.865
    )


def stepped_beam(count=25):
    """The width and height of each segment, with limits on stress, slenderness and sag."""
    arms = np.linspace(500, 0, count + 1)

    def simulate(x):
        width, height = x[:count], x[count:]
        sag = (5e4 * -np.diff(arms**3) / 3 / (2e7 * width * height**3 / 12)).sum()
        stress = 6 * 5e4 * arms[:-1] / (width * height**2)
        return np.r_[500 / count * width @ height, stress / 14e3, height / width / 20, sag / 2.5]

    return design(
        simulate, 2 * count, *(np.repeat(x, count) for x in ((1, 5), (8, 80), (3, 35))), 63781.0
    )


def _grid(side):
    """The incidence matrix of a square grid, with a row for each edge."""
    steps = np.diff(np.eye(side), axis=0)
    return np.vstack([np.kron(np.eye(side), steps), np.kron(steps, np.eye(side))])


def heat_spreader():
    """The copper in 64 patches of a board that also radiates, with a limit at each of 256 nodes."""
    edges, patch = _grid(16), np.kron(np.arange(64).reshape(8, 8), np.ones((2, 2), int)).ravel()
    power, sink = np.full(256, 0.05), np.zeros(256)
    power[[53, 90, 170, 197, 220]], sink[[0, 1, 2, 143, 159, 240]] = (9, 6, 12, 5, 7), 3.0

    def simulate(copper):
        conductance = 2 / (np.abs(edges) @ (1 / (0.05 + copper[patch])))
        matrix, rise = edges.T @ (edges * conductance[:, None]), np.zeros(256)
        for _ in range(2):
            rise = np.linalg.solve(matrix + np.diag(sink + 1e-3 * (1 + rise / 300) ** 3), power)
        return np.r_[copper.sum(), rise / 25]

    return design(simulate, 64, 0.02, 3, 0.3, 18.1317)


def water_network():
    """The diameters of 40 pipes in loops, with a limit on the loss of head at each of 24 nodes."""
    edges, generator = _grid(5)[:, 1:], np.random.default_rng(1)
    lengths, demands = generator.uniform(400, 1200, 40), generator.uniform(0.01, 0.05, 24)
    allowed = generator.uniform(25, 40, 24)

    def simulate(diameters):
        resistance, flows = 10.67 * lengths / (130**1.852 * diameters**4.87), np.full(40, 0.05)
        for _ in range(60):  # Newton's method on the Hazen-Williams equations
            loss = resistance * (flows**2 + 1e-12) ** 0.426
            inverse = 1 / (1.852 * loss)
            rest = flows - inverse * loss * flows
            heads = np.linalg.solve(edges.T @ (edges * inverse[:, None]), demands - edges.T @ rest)
            before, flows = flows, rest + inverse * (edges @ heads)
            if np.abs(flows - before).max() < 1e-13:
                break
        return np.r_[lengths @ diameters**1.5, heads / allowed]

    sizes = (0.08, 0.1, 0.125, 0.15, 0.175, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6)
    return design(simulate, 40, 0.08, 0.6, 0.25, 3232.74, sizes=sizes)


def crane():
    """The accelerations of a trolley that must arrive at rest with little sway. It has no sizes."""

    def simulate(pushes):
        place = speed = angle = rate = 0.0
        states = []
        for push in pushes:
            for _ in range(4):
                rate -= 0.075 * (2 * np.sin(angle) + push * np.cos(angle) / 2)
                speed += 0.075 * push
                angle, place = angle + 0.075 * rate, place + 0.075 * speed
            states.append((angle / 0.3, speed / 2.2))
        ends = (place - 13) / 0.2, speed / 0.1, angle / 0.03, rate / 0.05
        effort = 1 + pushes @ pushes / 10 + np.diff(pushes) @ np.diff(pushes)
        return np.r_[effort, np.ravel(states), ends]

    return design(simulate, 30, -2, 2, 0, 3.38934, signed=True)


DESIGNS = {
    "tower": tower,
    "crane": crane,
    "shaped girder": shaped_girder,
    "water network": water_network,
    "stepped beam": stepped_beam,
    "rolled girder": lambda: girder(
        12, 188.726, tuple(np.geomspace(0.5, 60, 42).round(2).tolist())
    ),
    "heat spreader": heat_spreader,
    "panels": panels,
    "girder": girder,
}
