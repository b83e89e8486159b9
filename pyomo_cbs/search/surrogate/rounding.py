"""Chooses members of the discrete domains near a relaxed optimum of the surrogates.

Each variable gets a few options, whose effects on the objective and the rows are taken to add up.
Simulated annealing then picks one for each, in milliseconds where a MILP would take seconds.
"""

import math
from collections.abc import Callable

import numpy as np

from pyomo_cbs.jit import kernel
from pyomo_cbs.model.checkpoints import heed_deadline
from pyomo_cbs.search.core.streams import random_state
from pyomo_cbs.search.kernels.randomness import below, uniform
from pyomo_cbs.search.surrogate.algebra import Algebra
from pyomo_cbs.search.surrogate.dense import End, Rows
from pyomo_cbs.search.surrogate.space import Space
from pyomo_cbs.search.surrogate.subproblem import Region

_PASSES = 3  # each measures the effects anew, at the choice of the one before
_MOST_NAMES = 8  # options of a variable whose members have no order
_SHARES = np.array([-0.3, -0.1, 0.1, 0.3])  # of the region: the options of a continuous variable
_MOVES_A_VARIABLE, _MOST_MOVES = 2500, 150_000
_HOTTEST, _COLDEST = 0.3, 0.005  # in typical changes of the objective
_LAST_PENALTY = 8.0  # the prices of misses rise to so many times the merit's
_DECISIVE = 1e3  # the same factor in the choice of the best, where nothing can mend a miss
_HARD = 10.0  # and for a row that must hold before a call


def rounded(
    values_at: Callable[[np.ndarray], np.ndarray],
    rows: Rows,
    region: Region,
    relaxed: End,
    algebra: Algebra,
    space: Space,
    generator: np.random.Generator,
) -> np.ndarray:
    """`values_at` gives the objective and the rows for each of some points."""
    count, merit = len(algebra.lower), relaxed.merit
    prices = np.tile(merit.penalty / merit.scales * np.where(algebra.cheap, _HARD, 1.0), 2)
    limits = np.concatenate([rows.upper[:count], -rows.lower[:count]])
    sides = np.flatnonzero(np.isfinite(limits))
    is_free = region.lower < region.upper
    strictness = 1.0 if (is_free & ~space.discrete).any() else _DECISIVE

    def priced(units: np.ndarray) -> np.ndarray:
        """The objective, and then what each side of a row costs if that is above 0."""
        values = values_at(units)
        excesses = (np.hstack([values[:, 1:], -values[:, 1:]]) - limits)[:, sides] * prices[sides]
        return np.column_stack([values[:, 0], excesses])

    point = best = space.snapped(relaxed.units)
    least = math.inf
    for number in range(_PASSES + 1):
        heed_deadline()
        (here,) = priced(point[None])
        if (level := here[0] + strictness * np.maximum(here[1:], 0.0).sum()) < least:
            best, least = point, level
        if number == _PASSES or (number and here[1:].max(initial=0.0) <= 0):
            break
        columns, options = _options(point, region, algebra, space, generator)
        points = np.tile(point, (len(columns), 1))
        points[np.arange(len(columns)), columns] = options
        effects = priced(points) - here
        usable = np.isfinite(effects).all(axis=1)
        if not usable.any():
            break
        chosen = _choose(here, effects[usable], columns[usable], strictness, generator)
        point = point.copy()
        point[columns[usable][chosen]] = options[usable][chosen]
    return best


def _options(
    point: np.ndarray,
    region: Region,
    algebra: Algebra,
    space: Space,
    generator: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """The column and the value of each. A variable's own value is one of them."""
    columns, options = [], []
    for column in np.flatnonzero(region.lower < region.upper).tolist():
        here, low, high = point[column], region.lower[column], region.upper[column]
        if algebra.unordered[column]:
            others = generator.permutation(space.near(column, here, math.inf))[:_MOST_NAMES]
        elif space.discrete[column]:
            others = space.near(column, here, 2)
        else:
            others = np.clip(here + _SHARES * min(high - low, 1.0) / 2, low, high)
        own = [here, *others[(others >= low - 1e-12) & (others <= high + 1e-12)]]
        columns += [column] * len(own)
        options += own
    return np.array(columns, int), np.array(options)


def _choose(
    here: np.ndarray,
    effects: np.ndarray,
    columns: np.ndarray,
    strictness: float,
    generator: np.random.Generator,
) -> np.ndarray:
    """The place of one option for each of the columns, which are sorted."""
    firsts = np.append(np.unique(columns, return_index=True)[1], len(columns))
    near = here + np.maximum.reduceat(effects, firsts[:-1]).sum(axis=0) > 0
    near[0] = True
    effects = np.ascontiguousarray(effects[:, near])
    sizes = np.abs(effects[:, 0] if effects[:, 0].any() else effects)
    typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
    moves = min(_MOVES_A_VARIABLE * (len(firsts) - 1), _MOST_MOVES)
    chosen, best = firsts[:-1].copy(), firsts[:-1].copy()
    state = here[near] + effects[chosen].sum(axis=0)
    _anneal(
        random_state(generator), effects, firsts, state, chosen, best, moves, typical, strictness
    )
    return best


@kernel
def _anneal(
    random: np.ndarray,
    effects: np.ndarray,
    firsts: np.ndarray,
    state: np.ndarray,
    chosen: np.ndarray,
    best: np.ndarray,
    moves: int,
    typical: float,
    strictness: float,
) -> None:
    """A move changes the options of one variable or of two."""
    missed = 0.0
    for k in range(1, len(state)):
        missed += max(state[k], 0.0)
    least, temperature, penalty = state[0] + strictness * missed, _HOTTEST * typical, 1.0
    cooling, growth = (
        (_COLDEST / _HOTTEST) ** (1 / moves),
        min(_LAST_PENALTY, strictness) ** (1 / moves),
    )
    for _ in range(moves):
        temperature, penalty = temperature * cooling, penalty * growth
        i, j = below(random, len(chosen)), below(random, len(chosen))
        a = firsts[i] + np.int64(below(random, firsts[i + 1] - firsts[i]))
        b = firsts[j] + np.int64(below(random, firsts[j + 1] - firsts[j]))
        old_a, old_b = chosen[i], chosen[j]
        if i == j or uniform(random) < 0.3:
            b = old_b
        rise = effects[a, 0] - effects[old_a, 0] + effects[b, 0] - effects[old_b, 0]
        allowed = missed - (rise + temperature * math.log(1 - uniform(random))) / penalty
        after = 0.0
        for k in range(1, len(state)):
            change = effects[a, k] - effects[old_a, k] + effects[b, k] - effects[old_b, k]
            after += max(state[k] + change, 0.0)
            if after > allowed:
                break
        if after > allowed:
            continue
        for k in range(len(state)):
            state[k] += effects[a, k] - effects[old_a, k] + effects[b, k] - effects[old_b, k]
        chosen[j] = b
        chosen[i], missed = a, after
        if state[0] + strictness * missed < least:
            least = state[0] + strictness * missed
            for k in range(len(chosen)):
                best[k] = chosen[k]
