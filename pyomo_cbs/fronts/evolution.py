"""A population that spreads along the whole front at once."""

import math

import numpy as np

from pyomo_cbs.fronts.dominance import Survival
from pyomo_cbs.fronts.space import Space
from pyomo_cbs.jit import kernel, kernel_helper
from pyomo_cbs.search.core.streams import random_state
from pyomo_cbs.search.kernels.randomness import below, normal, uniform

_WIDE = 1e9  # bounds further apart than this are a modeller's way to say "none"
_REACH = 10.0  # without bounds, samples lie within so many sizes of the known points
_MATES = 8  # drawn to find a near one


class Population:
    """Rows of genes, the best first. A discrete variable's gene is a whole number."""

    def __init__(
        self, space: Space, size: int, seeds: np.ndarray, generator: np.random.Generator
    ) -> None:
        """`seeds` are at least one point, about which variables without bounds are sampled."""
        self._space, self.size, self._random = space, size, random_state(generator)
        features, seeds = space.features, space.genes.places(seeds)
        self._discrete = features.discrete
        self._lower, self._upper = space.genes.places(np.array([features.lower, features.upper]))
        unit = np.maximum(np.abs(seeds).max(axis=0), 1.0)
        reach = np.where(self._upper - self._lower > _WIDE * unit, _REACH * unit, np.inf)
        lower = np.maximum(self._lower, np.floor(seeds.min(axis=0) - reach))
        upper = np.minimum(self._upper, np.ceil(seeds.max(axis=0) + reach))
        self._widths = upper - lower
        # A Latin hypercube; the genes of discrete variables are rounded down from a wider range.
        strata = generator.permuted(np.tile(np.arange(size), (len(lower), 1)), axis=1).T
        shares = (strata + generator.random(strata.shape)) / size
        sample = lower + shares * (self._widths + self._discrete)
        sample = np.minimum(np.where(self._discrete, np.floor(sample), sample), upper)
        self.first = space.genes.members(np.vstack([seeds, sample])[:size])
        self._survival = Survival(2 * size, space.count)
        self.clear()

    def clear(self) -> None:
        self.genes, self.values = np.zeros((0, len(self._lower))), np.zeros((0, self._space.count))
        self.violations = np.zeros(0)
        self.leaders = 0  # so many of the first are nondominated

    def breed(self, count: int) -> np.ndarray:
        """New points, at most as many as there are members."""
        children = np.empty((count, self.genes.shape[1]))
        extent = np.ptp(self.values[: max(self.leaders, 1)], axis=0) + 1e-300
        domains = self._lower, self._upper, self._widths, self._discrete
        _breed(self._random, self.genes, self.values / extent, children, *domains)
        return self._space.genes.members(children)

    def admit(self, points: np.ndarray, values: np.ndarray, violations: np.ndarray) -> None:
        """The newcomers go first, so that they win ties and the population drifts over plateaus."""
        values = np.concatenate([values, self.values])
        violations = np.concatenate([violations, self.violations])
        leaders = np.arange(len(points), len(points) + self.leaders)
        keys = self._survival.ranks(values, violations, leaders, self.size)
        kept = keys.argsort(kind="stable")[: self.size]
        self.genes = np.concatenate([self._space.genes.places(points), self.genes])[kept]
        self.values, self.violations = values[kept], violations[kept]
        self.leaders = min(len(keys) - int(np.count_nonzero(keys)), self.size)


@kernel
def _breed(
    random: np.ndarray,
    genes: np.ndarray,
    values: np.ndarray,
    children: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    widths: np.ndarray,
    discrete: np.ndarray,
) -> None:
    """Crossover suits separable problems with many local fronts, and DE suits curved valleys."""
    size, length = genes.shape
    for child in range(len(children)):
        parent = below(random, size)
        if uniform(random) < 0.5:
            parent = min(parent, below(random, size))
        kind, near = uniform(random), uniform(random) < 0.6
        a, b = _mate(random, values, parent, near), _mate(random, values, parent, near)
        rate, step, mutations = 0.0, 0.0, 1
        if kind < 0.3:
            rate, mutations = 0.5, below(random, 2)
        elif kind < 0.7:
            rate = 1.0 if uniform(random) < 0.6 else 1.5 / length
            step = 1.0 if uniform(random) < 0.2 else 0.2 + 0.6 * uniform(random)
            mutations = 0
        elif kind > 0.9:
            mutations = 2 + below(random, 2)
        changed = False
        for i in range(length):
            own = gene = genes[parent, i]
            if rate and uniform(random) < rate:
                gene = own + step * (genes[a, i] - genes[b, i]) if step else genes[a, i]
                gene = _repaired(random, gene, own, lower[i], upper[i], discrete[i])
                changed |= gene != own
            children[child, i] = gene
        for _ in range(max(mutations, int(not changed))):
            i = below(random, length)
            own = children[child, i]
            if (
                discrete[i]
                and uniform(random) < 0.5
                and _exchange(random, children, child, i, lower, upper, discrete)
            ):
                continue
            decades = 2.0 if uniform(random) < 0.7 else 6.0
            move = 0.5 * widths[i] * normal(random) * 10 ** (-decades * uniform(random))
            if discrete[i]:
                move = math.copysign(max(abs(move), 1.0), move)
                move = -move if own == (upper[i] if move > 0 else lower[i]) else move
            children[child, i] = _repaired(random, own + move, own, lower[i], upper[i], discrete[i])


@kernel_helper
def _mate(random: np.ndarray, values: np.ndarray, parent: int, near: bool) -> int:
    best, least = parent, math.inf
    for _ in range(_MATES if near else 1):
        other, distance = below(random, len(values)), 0.0
        for k in range(values.shape[1]):
            distance += abs(values[other, k] - values[parent, k])
        if other != parent and not distance >= least:
            best, least = other, distance
    return best


@kernel_helper
def _repaired(
    random: np.ndarray, gene: float, own: float, lower: float, upper: float, discrete: bool
) -> float:
    """A gene that has left its bounds goes onto them, or part of the way there."""
    if not lower <= gene <= upper:
        bound = lower if gene < lower else upper
        gene = bound if uniform(random) < 0.5 else own + uniform(random) * (bound - own)
    if discrete:
        gene = np.floor(gene + uniform(random))
    return min(max(gene, lower), upper)


@kernel_helper
def _exchange(
    random: np.ndarray,
    children: np.ndarray,
    child: int,
    i: int,
    lower: np.ndarray,
    upper: np.ndarray,
    discrete: np.ndarray,
) -> bool:
    """Swap a gene with another of its domain, which keeps a count or a permutation as it is."""
    for _ in range(_MATES):
        j = below(random, len(lower))
        alike = discrete[j] and lower[j] == lower[i] and upper[j] == upper[i]
        if alike and children[child, j] != children[child, i]:
            children[child, i], children[child, j] = children[child, j], children[child, i]
            return True
    return False
