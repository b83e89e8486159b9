"""I2DE and InDE: Cassenote, Derenievicz and Silva, "I2DE: Improved Interval Differential Evolution
for Numerical Constrained Global Optimization", sections 3 and 4.

The scheme is BBDE's, with a box in each row of the population.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_cbs.jit import kernel
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.kernels import strategies
from pyomo_cbs.search.kernels.box_space import (
    INSIDE,
    MEMORY,
    Space,
    count_empty,
    evaluate_box,
    make_space,
)
from pyomo_cbs.search.kernels.box_variation import branch, descend, release, vary
from pyomo_cbs.search.kernels.epsilon import Levels, first_level, level_at, sort_rows
from pyomo_cbs.search.kernels.evaluator import KernelEvaluator, progress, running
from pyomo_cbs.search.kernels.opening import open_evaluator
from pyomo_cbs.search.kernels.population import Population, make_population, rows_converged
from pyomo_cbs.search.kernels.region import Region
from pyomo_cbs.search.kernels.success_history import update_history
from pyomo_cbs.search.methods import inde
from pyomo_cbs.search.methods.bbde import (
    Bbde,
    Settings,
    State,
    draw_plan,
    make_state,
    parents_of,
    population_sizes,
    select,
)
from pyomo_cbs.search.methods.method import RunResult

_FAR, _ENDLESS = 1e15, 1e150
_MOST_SPLITS = 100  # on a first member's way down the tree


class _Variant(NamedTuple):
    merge_period: int  # 0 for I2DE, whose archive holds donors and never returns
    room: int  # InDE's archive
    splits: int
    release: bool  # an empty trial gets a second try
    rows: Region  # of the rows as vectors, for the test of convergence
    parts: Population  # scratch: the boxes into which InDE splits a multi-interval box


class I2de(Bbde):
    """Also InDE, if the options are its own."""

    def run(self, context: Context, region: Region, budget: int) -> RunResult:
        options = self.options
        # The paper has no discrete variables. They shrink the other slots of Omega to points,
        # which no mutant then agrees with.
        keys = options.box_variables or ("original" if region.discrete.any() else "omega")
        space = make_space(context, region, INSIDE, keys == "original")
        if space is None:
            return RunResult(region.lower, math.inf, math.inf)
        _make_finite(*space.whole.reshape(2, -1))
        affordable = int(MEMORY / space.whole.nbytes)
        first, last = population_sizes(options, region.size, budget)
        rate = options.get("archive_rate", 0.0)
        first = min(first, max(int(affordable / (3 + max(rate, 1))), last))
        room = min(options.get("archive_size", 0), max(affordable - 3 * first, 1))
        rows = _as_region(space, region)
        levels = Levels(*[options[name] for name in Levels._fields])
        settings = Settings(first, last, options.best_share, rate, levels)
        state = make_state(options, rows, first, first + int(rate * first) + room)
        splits = min(2 * region.size, _MOST_SPLITS, budget // (10 * first))
        parts = make_population(inde.MOST_PARTS, rows)
        again = options.get("second_try", False) and 0 < space.variables < len(space.keys)
        variant = _Variant(options.get("merge_period", 0), room, splits, again, rows, parts)
        with open_evaluator(context, budget, batch=1) as evaluator:
            _evolve(evaluator, context.random, region, space, state, settings, variant)
        return RunResult.of(evaluator)


def _make_finite(lower: np.ndarray, upper: np.ndarray) -> None:
    """Mutation needs midpoints and widths, so an end that is all but infinite comes closer."""
    low, high = np.clip(lower, -_ENDLESS, _ENDLESS), np.clip(upper, -_ENDLESS, _ENDLESS)
    lower[:] = np.where(low > -_ENDLESS, low, np.minimum(-_FAR, 2 * high))
    upper[:] = np.where(high < _ENDLESS, high, np.maximum(_FAR, 2 * low))


def _as_region(space: Space, region: Region) -> Region:
    tolerance = np.full((2, len(space.whole) // 2), region.tolerance.max())
    tolerance[:, : space.variables] = region.tolerance[space.keys[: space.variables]]
    row, zeros = space.whole, np.zeros_like(space.whole)
    return region._replace(lower=row, upper=row, discrete=zeros, tolerance=tolerance.reshape(-1))


@kernel
def _evolve(
    evaluator: KernelEvaluator,
    random: np.ndarray,
    region: Region,
    space: Space,
    state: State,
    settings: Settings,
    variant: _Variant,
) -> None:
    pool, trials, rows, count = state.pool, state.trials, state.rows, settings.first_size
    branch(evaluator, space, trials.x, pool.x[:count])
    for k in range(count):
        descend(evaluator, random, space, pool.x[k], trials.x[0], variant.splits)
        evaluate_box(evaluator, region, space, pool, k)
    highest = first_level(settings.levels, state.sorter, pool.v[:count])
    generation: Any = np.int64(0)  # a Python int would get its own copies of the callees
    archived = generation
    is_inde, parts, plan = variant.merge_period > 0, variant.parts, state.plan
    while running(evaluator) and not rows_converged(variant.rows, pool, rows[:count], trials):
        elapsed = progress(evaluator)
        level = level_at(settings.levels, highest, elapsed)
        merge = is_inde and (archived == variant.room or generation % variant.merge_period == 0)
        sort_rows(state.sorter, level, pool.f, pool.v, rows, count + merge * archived)
        count = strategies.shrunk_size(settings.first_size, settings.last_size, elapsed)
        capacity = variant.room + int(settings.archive_rate * count)
        archived = 0 if merge else min(archived, capacity)
        best = strategies.best_count(count, settings.best_share, elapsed)
        donors = 0 if is_inde else archived
        for k in range(draw_plan(random, state, len(space.keys), count, best, donors, elapsed)):
            parents = parents_of(plan, pool.x, rows, k)
            trials.f[k] = trials.v[k] = math.inf
            if not vary(random, space, is_inde, plan, k, parents, trials.x[k]):
                count_empty(evaluator, space)
            elif not is_inde:
                evaluate_box(evaluator, region, space, trials, k)
                if variant.release and trials.v[k] == math.inf:
                    release(space, trials.x[k])
                    evaluate_box(evaluator, region, space, trials, k)
            else:
                pieces = inde.split(evaluator, region, space, trials.x[k], parts)
                sizes = count, archived, capacity
                archived = inde.choose_part(random, state, level, parts, pieces, k, sizes)
        donors = select(random, state, count, level, generation, donors, 0 if is_inde else capacity)
        sizes = count, archived, capacity
        archived = inde.archive_losers(random, state, level, sizes) if is_inde else donors
        update_history(state.history)
        strategies.update_wins(state.wins, generation)
        generation += 1
