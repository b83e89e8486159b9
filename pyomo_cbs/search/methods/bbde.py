"""BBDE, the black-box form of I2DE: section 3 of Cassenote, Derenievicz and Silva, "I2DE: Improved
Interval Differential Evolution for Numerical Constrained Global Optimization"."""

import math
from typing import NamedTuple

import numpy as np

from pyomo_cbs.codegen.program import LANES, aligned, padded
from pyomo_cbs.jit import inline_kernel, kernel, kernel_helper
from pyomo_cbs.options import Options
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.kernels import strategies
from pyomo_cbs.search.kernels.epsilon import Levels, first_level, forgiven, level_at, sort_rows
from pyomo_cbs.search.kernels.evaluator import (
    KernelEvaluator,
    better,
    copy_row,
    evaluate,
    progress,
    running,
)
from pyomo_cbs.search.kernels.lanes import any_lane, lane_numbers, load, pick, store, where
from pyomo_cbs.search.kernels.opening import open_evaluator
from pyomo_cbs.search.kernels.population import (
    Population,
    first_members,
    initialise,
    make_population,
    rows_converged,
    swap_rows,
)
from pyomo_cbs.search.kernels.randomness import uniform_lanes
from pyomo_cbs.search.kernels.region import Region, avoid_cuts
from pyomo_cbs.search.kernels.sorting import Sorter, make_sorter
from pyomo_cbs.search.kernels.strategies import (
    RAND,
    STRATEGIES,
    TO_RAND,
    Plan,
    Wins,
    make_plan,
    make_wins,
)
from pyomo_cbs.search.kernels.success_history import (
    History,
    draw_parameters,
    make_history,
    note_success,
    update_history,
)
from pyomo_cbs.search.kernels.variation import (
    draw_runs,
    in_run,
    redraw,
    squared_distance,
)
from pyomo_cbs.search.methods.method import Method, RunResult

_MOST_MEMBERS = 3000
_MOST_GENES = 2_000_000  # of all members; nothing looks at the clock while a generation is bred
_FEWEST_GENERATIONS = 25
_AGREEMENT = 1e-6  # of a gene's range
_NEAR_FEASIBLE = 1e-3  # a population with no more violation than this can still creep in


def population_sizes(options: Options, size: int, budget: int) -> tuple[int, int]:
    """The members at first and at last.

    The paper's 15 a variable would take all of a small budget, or all memory, so they are capped.
    """
    usual = options.population_per_variable * size
    usual = min(
        usual, _MOST_MEMBERS, _MOST_GENES // max(size, 1), budget // (2 * _FEWEST_GENERATIONS)
    )
    first = options.population or max(usual, options.final_population)
    return first, min(first, options.final_population)


class Settings(NamedTuple):
    first_size: int
    last_size: int
    best_share: float
    archive_rate: float
    levels: Levels


class _Rescue(NamedTuple):
    """The restart of a stranded population."""

    allowed: bool
    forgiven: float  # the next level, as a share of the violation at which it was stranded


class State(NamedTuple):
    pool: Population  # the members and the archive
    rows: np.ndarray  # the pool's row of each rank
    trials: Population
    plan: Plan
    lists: np.ndarray  # scratch: the trials that succeed, and those that replace a member
    uniforms: np.ndarray  # scratch: see `_breed`
    history: History
    wins: Wins
    sorter: Sorter


def make_settings(options: Options, first: int, last: int) -> Settings:
    levels = Levels(*[options[name] for name in Levels._fields])
    return Settings(first, last, options.best_share, options.archive_rate, levels)


def make_state(options: Options, region: Region, first: int, kept: int) -> State:
    """For `first` members, and `kept` points with those of the archive."""
    tried = 2 * first + 2
    return State(
        make_population(kept, region),
        np.arange(kept, dtype=np.uint32),
        make_population(tried, region),
        make_plan(tried),
        np.zeros((2, tried), np.uint32),
        aligned(padded(tried) + 2 * len(region.lower)),
        make_history(STRATEGIES, options.history_length),
        make_wins(),
        make_sorter(kept),
    )


class Bbde(Method):
    def budget(self, size: int) -> int:
        return self.options.evaluations_per_variable * size

    def run(self, context: Context, region: Region, budget: int) -> RunResult:
        options = self.options
        first, last = population_sizes(options, region.size, budget)
        settings = make_settings(options, first, last)
        state = make_state(options, region, first, first + int(options.archive_rate * first))
        equalities = any(constraint.equality for constraint in context.problem.constraints)
        rescue = _Rescue(options.restart_stranded, 0.5 if equalities else 0.0)
        with open_evaluator(context, budget) as evaluator:
            _evolve(evaluator, context.random, region, state, settings, rescue)
        return RunResult.of(evaluator)


@kernel
def _evolve(
    evaluator: KernelEvaluator,
    random: np.ndarray,
    region: Region,
    state: State,
    settings: Settings,
    rescue: _Rescue,
) -> None:
    pool, rows, count = state.pool, state.rows, settings.first_size
    initialise(evaluator, random, region, first_members(pool, count))
    highest = first_level(settings.levels, state.sorter, pool.v[:count])
    generation = archived = 0
    while running(evaluator) and not rows_converged(region, pool, rows[:count], state.trials):
        elapsed = progress(evaluator)
        level = level_at(settings.levels, highest, elapsed)
        sort_rows(state.sorter, level, pool.f, pool.v, rows, count)
        if rescue.allowed and level and elapsed < 0.5 and _stranded(region, pool, rows[:count]):
            # Not in the paper: a population that has closed in on a forgiven point cannot follow
            # the level down (g07, g08, g10, g15). It starts again, at a level that rules the point
            # out: none, unless equalities need one.
            highest *= min(rescue.forgiven * pool.v[rows[0]] / level, 1.0)
            for k in range(len(rows)):
                rows[k] = k
            initialise(evaluator, random, region, first_members(pool, count))
            archived = 0
            continue
        # The worst members pass into the archive, whose ranks follow theirs.
        count = strategies.shrunk_size(settings.first_size, settings.last_size, elapsed)
        capacity = int(settings.archive_rate * count)
        archived = min(archived, capacity)
        best = strategies.best_count(count, settings.best_share, elapsed)
        made = draw_plan(random, state, region.size, count, best, archived, elapsed)
        trials = first_members(state.trials, made)
        _breed(random, region, state, trials.x)
        evaluate(evaluator, trials.x, trials.f, trials.v)
        archived = select(random, state, count, level, generation, archived, capacity)
        update_history(state.history)
        strategies.update_wins(state.wins, generation)
        generation += 1


@kernel_helper
def _stranded(region: Region, pool: Population, rows: np.ndarray) -> bool:
    """Whether the best member is clearly infeasible, and all members agree in some gene."""
    if pool.v[rows[0]] <= _NEAR_FEASIBLE:
        return False
    for j in range(0, len(region.lower), LANES):
        least = most = load(pool.x[rows[0]], j)
        for row in rows:
            x = load(pool.x[row], j)
            least, most = where(x < least, x, least), where(x > most, x, most)
        if any_lane(most - least < _AGREEMENT * (load(region.upper, j) - load(region.lower, j))):
            return True
    return False


@inline_kernel
def draw_plan(
    random: np.ndarray,
    state: State,
    size: int,
    count: int,
    best: int,
    archived: int,
    elapsed: float,
) -> int:
    """Make a generation's random choices, and return the number of its trials."""
    plan = state.plan
    made = strategies.draw_strategies(random, plan, state.wins.thresholds, count)
    draw_parameters(random, state.history, elapsed, plan.strategy[:made], plan.scale, plan.rate)
    strategies.draw_donors(random, plan, made, count, best, archived)
    draw_runs(random, size, plan.rate[:made], plan.first, plan.length)
    return made


@inline_kernel
def parents_of(plan: Plan, x: np.ndarray, rows: np.ndarray, trial: int) -> tuple[np.ndarray, ...]:
    """The member and its donors."""
    k = np.uint64(trial)
    own, a, b, c = rows[plan.own[k]], rows[plan.a[k]], rows[plan.b[k]], rows[plan.c[k]]
    return x[own], x[a], x[b], x[c]


@kernel_helper
def _breed(random: np.ndarray, region: Region, state: State, children: np.ndarray) -> None:
    """Trial k takes its uniform numbers from place k on.

    So they are independent within each trial, and a generation draws few: to draw a row for each
    trial takes as long as the rest of the breeding.
    """
    stride = children.shape[1]
    for at in range(0, len(children) + 2 * stride, LANES):
        store(state.uniforms, at, uniform_lanes(random))
    if stride == LANES:  # this copy has no loop over the genes, and is much quicker
        _vary(region, state, children, np.int64(LANES))
    else:
        _vary(region, state, children, stride)
    for k in range(len(children) if len(region.excluded_boxes) else 0):
        avoid_cuts(random, region, children[k])


@inline_kernel
def _vary(region: Region, state: State, children: np.ndarray, stride: int) -> None:
    plan, points, rows, uniforms = state.plan, state.pool.x, state.rows, state.uniforms
    for k in range(len(children)):
        own, a, b, c = parents_of(plan, points, rows, k)
        strategy, scale, numbers = plan.strategy[k], plan.scale[k], lane_numbers()
        weight = pick(strategy == RAND, 1.0, scale)
        first, length = plan.first[k], plan.length[k]
        for j in range(0, stride, LANES):
            x, step = load(own, j), scale * (load(b, j) - load(c, j))
            if strategy == TO_RAND:  # the authors draw the weight for each gene
                genes = x + load(uniforms, k + stride + j) * (load(a, j) - x) + step
            else:
                mutant = x + weight * (load(a, j) - x) + step
                genes = where(in_run(numbers, region.size, first, length), mutant, x)
            store(children[k], j, redraw(region, j, genes, load(uniforms, k + j)))
            numbers += LANES


@kernel_helper
def select(
    random: np.ndarray,
    state: State,
    count: int,
    level: float,
    generation: int,
    archived: int,
    capacity: int,
) -> int:
    (x, f, v), trials, plan, rows = state.pool, state.trials, state.plan, state.rows
    successes, winners = _compare(state, count, level, generation)
    for k in successes:  # each teaches its strategy's memory
        row = rows[plan.own[k]]
        share = pick(trials.v[k] <= v[row], 1.0, 1e-10)
        weight = math.sqrt(squared_distance(trials.x[k], x[row])) * share
        note_success(state.history, plan.strategy[k], plan.scale[k], plan.rate[k], weight)
    for k in winners:
        row = rows[plan.own[k]]
        swap_rows(trials.x[k], x[row])
        f[row], trials.f[k] = trials.f[k], f[row]
        v[row], trials.v[k] = trials.v[k], v[row]
    # The trials' rows now hold all the points that were not selected.
    if capacity:
        made, archive = 2 * strategies.better_half(count) + count, rows[count:]
        archived = strategies.draw_places(random, plan.place, made, archived, capacity)
        for k in range(made):
            copy_row(trials.x[k], x[archive[plan.place[k]]])
    return archived


@inline_kernel
def _compare(state: State, count: int, level: float, generation: int) -> tuple[np.ndarray, ...]:
    """The trials of the better half that beat their members, and the trials that replace theirs.

    Each comparison is a coin toss, so it moves the end of a list and is no branch.
    """
    pool, trials, half = state.pool, state.trials, strategies.better_half(count)
    successes, winners = state.lists[0], state.lists[1]
    succeeded = won = np.uint64(0)
    for own in range(count):
        row, winner = state.rows[own], np.uint64(2 * half + own)
        f, v = pool.f[row], forgiven(pool.v[row], level)
        if own < half:
            first = winner = np.uint64(STRATEGIES * own)
            best_f = best_v = math.inf
            for strategy in range(STRATEGIES):
                k = first + np.uint64(strategy)
                trial_f, trial_v = trials.f[k], forgiven(trials.v[k], level)
                successes[succeeded] = k
                succeeded += np.uint64(better(trial_f, trial_v, f, v))
                wins = strategy == 0 or better(trial_f, trial_v, best_f, best_v)
                winner = pick(wins, k, winner)
                best_f, best_v = trials.f[winner], forgiven(trials.v[winner], level)
            strategies.note_win(state.wins, generation, np.int64(winner - first))
        winners[won] = winner
        won += np.uint64(not better(f, v, trials.f[winner], forgiven(trials.v[winner], level)))
    return successes[:succeeded], winners[:won]
