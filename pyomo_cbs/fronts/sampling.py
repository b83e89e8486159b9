"""The stages that evaluate points in batches, and need no derivatives."""

import math

import numpy as np

from pyomo_cbs.codegen.program import RUNS_WORTH_COMPILING
from pyomo_cbs.fronts import selection
from pyomo_cbs.fronts.evolution import Population
from pyomo_cbs.fronts.state import State
from pyomo_cbs.search.core.lattice import Lattice

# Deterministic seconds at effort 1:
_ENUMERATION_WORK, _NEIGHBOURHOOD_WORK = 0.6, 0.25
_LEAST_EVOLUTION_WORK, _MOST_EVOLUTION_WORK = 0.12, 0.8  # of each run; of all runs together
_SELECTION_WORK, _GENE_WORK = 2e-6, 1e-8  # for one child; for one gene of a lattice point
_BLACK_BOX_POINTS = 3000  # that a stage may evaluate at effort 1
_BATCH = 2**14  # points of a lattice
_EPOCH = 25  # generations between two looks at the progress
_STALL = 1e-3  # evolution ends if the last third of it has added no more than this share of volume


def try_all_points(state: State) -> bool:
    """Enumerate a small discrete problem, as far as the time allows. False if it is not one."""
    lattice = Lattice(state.space.genes)
    affordable = _ENUMERATION_WORK / _lattice_work(state)
    affordable = state.effort * (_BLACK_BOX_POINTS if state.features.black_box else affordable)
    if not state.features.all_discrete or lattice.size > min(affordable, state.limits.remaining):
        return False
    if lattice.size > RUNS_WORTH_COMPILING:
        state.space.compile()
    for genes in lattice.all_points(_BATCH):
        if state.clock.expired():
            break
        state.try_points(state.space.genes.members(genes))
    return True


def _lattice_work(state: State) -> float:
    return state.space.point_work + _GENE_WORK * state.features.size


def try_neighbours(state: State) -> None:
    """Pareto local search, until each archived point's neighbours have been tried."""
    lattice, limits, seen = Lattice(genes := state.space.genes), state.limits, set[bytes]()
    end = limits.evaluations + state.effort * _NEIGHBOURHOOD_WORK / _lattice_work(state)
    while fresh := [point for point in state.archive.points if point.tobytes() not in seen]:
        for place in state.generator.permutation(len(fresh)):
            if limits.stopped or limits.evaluations > end:
                return
            seen.add(fresh[place].tobytes())
            near = lattice.neighbours(genes.places(fresh[place][None])[0], state.generator)
            state.try_points(genes.members(near[: limits.remaining]))


class Evolution:
    """A population that lasts from one run to the next, and takes in what others have found."""

    def __init__(self, state: State) -> None:
        self._state = state
        self._population: Population | None = None
        self._spent = 0  # evaluations

    def run(self) -> None:
        state, limits, features = self._state, self._state.limits, self._state.features
        if limits.stopped:
            return
        points = state.options.effort / (state.space.point_work + _SELECTION_WORK)
        least = points * _LEAST_EVOLUTION_WORK
        most = max(points * _MOST_EVOLUTION_WORK - self._spent, least)
        size = 100 if state.space.count == 2 else 128
        if features.black_box:
            most = least = min(state.options.effort * _BLACK_BOX_POINTS, limits.remaining)
            size = int(np.clip(0.7 * math.sqrt(most), 4, size))
        else:
            state.space.compile()
        began, population = limits.evaluations, self._seeded(size)
        # Most children of a continuous problem are soon beaten, and need not be archived.
        keep, history = features.all_discrete or features.black_box, []
        while not limits.stopped and (spent := limits.evaluations - began) < most:
            for _ in range(_EPOCH):
                if limits.stopped or limits.evaluations - began >= most:
                    break
                children = population.breed(min(population.size, limits.remaining))
                population.admit(children, *state.try_points(children, keep))
            history.append(population.values[: population.leaders])
            state.archive.add(
                state.space.genes.members(population.genes[: population.leaders]), history[-1]
            )
            state.trim()
            if spent >= least and not _has_grown(history[2 * len(history) // 3 - 1], history[-1]):
                break
        self._spent += limits.evaluations - began

    def _seeded(self, size: int) -> Population:
        """With the archive's best points, and at first with samples."""
        state, archive, population = self._state, self._state.archive, self._population
        size, seeds = population.size if population else size, state.least_violated[None]
        if len(archive):
            seeds = archive.points[selection.select(archive.values, size // 2)]
        if population is None:
            population = self._population = Population(state.space, size, seeds, state.generator)
            seeds = population.first[: state.limits.remaining]
        values, violations = state.try_points(seeds)
        if not len(population.genes) and len(feasible := values[violations == 0]) > 2:
            if state.features.black_box:
                state.set_units(feasible)
            state.set_typical(np.median(np.abs(feasible - np.median(feasible, axis=0)), axis=0))
        population.admit(seeds, values, violations)
        return population


def _has_grown(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether a population covers clearly more than it did."""
    if not (len(before) and len(after)):
        return len(after) > 0
    least, extent = after.min(axis=0), np.ptp(after, axis=0)
    extent = np.where(extent > 0, extent, np.abs(least) + 1e-300)
    old, new = (
        selection.coverage(np.clip((values - least) / extent, -1, 2), 512).max(axis=0).mean()
        for values in (before, after)
    )
    # In more dimensions, a population that only drifts changes the volume by more.
    return bool(new > old * (1 + _STALL * (after.shape[1] - 1) ** 2))
