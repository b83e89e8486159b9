"""The scheme of Trivedi et al.'s IUDE: three mutations, two halves, an archive, and shrinking.

The better half of the population tries every strategy, and the worse half favours those that won
there. Each strategy makes the mutant x + w (a - x) + F (b - c) of a member x and donors a, b, c.
Members are named by rank, the best first; ranks past the population's are the archive's.
"""

from typing import NamedTuple

import numpy as np
from numba import uint64

from pyomo_cbs.codegen.program import LANES, aligned, padded
from pyomo_cbs.jit import inline_kernel, kernel_helper
from pyomo_cbs.search.kernels.lanes import floor, lane_numbers, load, store, where
from pyomo_cbs.search.kernels.randomness import below, choose, uniform_lanes

RAND = 0  # w = 1
TO_RAND = 1  # w is random, and there is no crossover
TO_PBEST = 2  # w = F, a is among the best, and c may be in the archive
STRATEGIES = 3

_WINDOW = 25  # generations whose wins count
_EVEN_GENERATIONS = 100


class Plan(NamedTuple):
    """The random choices for each trial of a generation, drawn ahead, on lanes.

    There are three trials for each member of the better half, and then one for each other.
    """

    own: np.ndarray  # the member
    strategy: np.ndarray
    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    place: np.ndarray  # in the archive, for the point that is not selected
    scale: np.ndarray  # F
    rate: np.ndarray  # CR
    first: np.ndarray  # the first gene of exponential crossover's run
    length: np.ndarray  # and its length


def make_plan(trials: int) -> Plan:
    indices, numbers = np.zeros((6, padded(trials)), np.uint32), aligned(4, padded(trials))
    return Plan(*indices, *numbers)


class Wins(NamedTuple):
    recent: np.ndarray  # [generation % window, strategy]
    totals: np.ndarray  # [strategy], over the window
    thresholds: np.ndarray  # the chance of strategy 0, and of 0 or 1


def make_wins() -> Wins:
    counts = np.zeros((_WINDOW, STRATEGIES), np.int64)
    return Wins(counts, counts[0].copy(), np.array([1 / 3, 2 / 3]))


@inline_kernel
def note_win(wins: Wins, generation: int, strategy: int) -> None:
    wins.recent[uint64(generation) % uint64(_WINDOW), uint64(strategy)] += 1


@kernel_helper
def update_wins(wins: Wins, generation: int) -> None:
    """End a generation, counted from 0."""
    totals = wins.totals
    for strategy in range(STRATEGIES):
        totals[strategy] += wins.recent[generation % _WINDOW, strategy]
    every = totals[0] + totals[1] + totals[2]
    if generation + 1 >= _EVEN_GENERATIONS and every:
        wins.thresholds[0], wins.thresholds[1] = totals[0] / every, (totals[0] + totals[1]) / every
    for strategy in range(STRATEGIES):
        totals[strategy] -= wins.recent[(generation + 1) % _WINDOW, strategy]
        wins.recent[(generation + 1) % _WINDOW, strategy] = 0


@inline_kernel
def better_half(count: int) -> int:
    return max(count // 2, 3)


@inline_kernel
def best_count(count: int, share: float, elapsed: float) -> int:
    """The members that can be pbest.

    Cassenote et al.'s equation 7 raises their share; their code halves it, as jSO's does.
    """
    return max(int(share * (1 - elapsed / 2) * count + 0.5), 2)


@inline_kernel
def shrunk_size(first: int, last: int, elapsed: float) -> int:
    return int(first - (first - last) * min(elapsed, 1.0) + 0.5)


@kernel_helper
def draw_strategies(random: np.ndarray, plan: Plan, thresholds: np.ndarray, count: int) -> int:
    """Give each trial its member and its strategy, and return the number of trials."""
    half = better_half(count)
    for at in range(0, 2 * half + count, LANES):
        trial = lane_numbers() + at
        own = floor((trial + 0.5) * (1 / STRATEGIES))
        strategy = trial - STRATEGIES * own
        if at + LANES > STRATEGIES * half:
            chances, is_worse = uniform_lanes(random), own >= half
            favoured = where(chances < thresholds[0], 0, where(chances < thresholds[1], 1, 2))
            own = where(is_worse, trial - 2 * half, own)
            strategy = where(is_worse, favoured, strategy)
        store(plan.own, at, own)
        store(plan.strategy, at, strategy)
    return 2 * half + count


@kernel_helper
def draw_donors(
    random: np.ndarray, plan: Plan, trials: int, count: int, best: int, archived: int
) -> None:
    """The ranks of a, b and c among at least four members. a and b are of the better half."""
    half = better_half(count)
    for at in range(0, trials, LANES):
        own, greedy = load(plan.own, at), load(plan.strategy, at) == TO_PBEST
        others = half - where(own < half, 1, 0)
        a, chances = choose(uniform_lanes(random), others)
        b = floor(chances * (others - 1))
        leader, chances = choose(uniform_lanes(random), best)
        c = floor(chances * (count - 3 + where(greedy, archived, 0)))
        b += where(b >= a, 1, 0)
        c += where(c >= where(a < b, a, b), 1, 0)
        c += where(c >= where(a > b, a, b), 1, 0)
        store(plan.a, at, where(greedy, leader, a + where(a >= own, 1, 0)))
        store(plan.b, at, b + where(b >= own, 1, 0))
        store(plan.c, at, c + where(c >= own, 1, 0))


@kernel_helper
def draw_places(
    random: np.ndarray, places: np.ndarray, trials: int, archived: int, capacity: int
) -> int:
    """As `archive_place` for each of some trials. It returns the archive's size with them."""
    for at in range(0, trials, LANES):
        vacant = lane_numbers() + (archived + at)
        store(places, at, where(vacant < capacity, vacant, uniform_lanes(random) * capacity))
    return min(archived + trials, capacity)


@inline_kernel
def archive_place(random: np.ndarray, archived: int, capacity: int) -> tuple[int, int]:
    """The place for a point that was not selected, and the archive's size with it."""
    place = archived if archived < capacity else below(random, capacity)
    return place, min(archived + 1, capacity)
