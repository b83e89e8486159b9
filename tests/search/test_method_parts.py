"""The parts that the population methods share, each against what its paper specifies."""

import functools
import itertools
import math

import numpy as np
import pytest
from scipy import stats

from pyomo_cbs.jit import kernel
from pyomo_cbs.model.problem import Variable
from pyomo_cbs.options import check_options
from pyomo_cbs.search.core.genes import Genes
from pyomo_cbs.search.core.streams import random_state
from pyomo_cbs.search.kernels import (
    epsilon,
    ranking,
    sorting,
    strategies,
    success_history,
    variation,
)
from pyomo_cbs.search.kernels.population import make_population
from pyomo_cbs.search.kernels.region import make_region
from pyomo_cbs.search.methods import bbde, genetic, mcde
from pyomo_cbs.search.methods.shrinking_box import shrunk


@functools.cache
def compiled(function):
    """Only kernels can call a part, so this makes it one."""
    return kernel(function.py_func)


@pytest.fixture
def generator():
    return np.random.default_rng(1)


@pytest.fixture
def random(generator):
    return random_state(generator)


def box(*variables):
    genes = Genes(variables)
    return genes, make_region(genes, genes.lower, genes.upper, 0.0)


def cube(size, lower=0.0, upper=1.0):
    return box(*(Variable(f"x{i}", lower, upper) for i in range(size)))


def keys(generator, count, ties):
    """Objectives and violations, half of them feasible, with some undefined points."""
    f, v = generator.normal(size=count), np.maximum(generator.normal(size=count), 0)
    if ties:
        f, v = f.round(), v.round()
    f[3::11] = v[3::11] = math.inf
    return f, v


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("count", [1, 2, 15, 16, 17, 100, 400, 401, 1000])
def test_sorting_is_by_debs_rules_and_stable(generator, count, ties):
    sorter = sorting.make_sorter(count)
    sorter.f[:], sorter.v[:] = f, v = keys(generator, count, ties)
    compiled(sorting.sort)(sorter, count)
    assert sorter.order.tolist() == np.lexsort((f, v)).tolist()


def accepted(random, name, weight, f, v):
    result = ranking.make_ranking(name, weight, len(f) // 2)
    compiled(ranking.judge)(random, result, f, v)
    return result.accepted.tolist()


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("weight", [0.45, 0.75])
def test_competitive_ranking_weighs_two_ranks(generator, random, weight, ties):
    f, v = keys(generator, 200, ties)
    percent = round(100 * weight)  # whole numbers, so that ties are exact
    fitness = percent * stats.rankdata(f, "min") + (100 - percent) * stats.rankdata(v, "min")
    expected = (fitness[100:] <= fitness[:100]).tolist()
    assert accepted(random, "competitive", weight, f, v) == expected
    assert accepted(random, "feasibility", weight, f, v) != expected


def test_feasibility_ranking_is_debs(generator, random):
    f, v = keys(generator, 200, ties=True)
    expected = [(v[k + 100], f[k + 100]) <= (v[k], f[k]) for k in range(100)]
    assert accepted(random, "feasibility", 0.45, f, v) == expected


def test_stochastic_ranking_runs_from_debs_rules_to_the_objective(generator, random):
    f, v = keys(generator, 60, ties=False)
    assert accepted(random, "stochastic", 0.0, f, v) == accepted(random, "feasibility", 0.0, f, v)
    assert accepted(random, "stochastic", 1.0, f, v) == (f[30:] <= f[:30]).tolist()


def test_stochastic_ranking_lets_an_infeasible_trial_win_by_chance(random):
    f, v = np.array([1.0, 0.0]), np.array([0.0, 1.0])
    wins = [accepted(random, "stochastic", 0.45, f, v)[0] for _ in range(4000)]
    # It must be swapped ahead by the first sweep, and left there by the second and last.
    assert np.mean(wins) == pytest.approx(0.45 * 0.45, abs=0.03)


def test_the_epsilon_level_starts_at_a_quantile_and_falls_to_nothing():
    levels, sorter = epsilon.Levels(0.7, 4.0, 0.85), sorting.make_sorter(11)
    first = functools.partial(compiled(epsilon.first_level), levels, sorter)
    assert first(np.arange(11.0)[::-1].copy()) == 7
    assert 0 < first(np.zeros(11)) < 0.01  # even a feasible population may cross an edge a little
    assert first(np.array([2.0, 5.0, *[math.inf] * 9])) == 5
    level = functools.partial(epsilon.level_at.py_func, levels, 16.0)
    assert [level(0), level(0.425), level(0.85), level(1)] == [16, 1, 0, 0]


def test_a_violation_within_the_level_counts_as_none():
    better = compiled(epsilon.better_at)
    assert better(0.5, 1.0, 0.5, 2.0, 0.0)
    assert better(0.5, 2.0, 0.4, 1.0, 0.6)
    assert better(0.5, 1.0, 0.7, 2.0, 0.7)
    assert not better(0.0, 1.0, 0.1, 2.0, 0.0)


def draws(random, history, elapsed):
    strategy, (scale, rate) = np.zeros(4000, np.uint32), np.zeros((2, 4000))
    compiled(success_history.draw_parameters)(random, history, elapsed, strategy, scale, rate)
    return scale, rate


def test_f_is_cauchy_and_cr_normal_round_a_cell(random):
    history = success_history.make_history(1, 5, 0.3, 0.5)
    history.cells[:] = history.cells[:, :1]
    scale, rate = draws(random, history, 0.9)
    assert stats.kstest(rate, stats.norm(0.5, 0.1).cdf).pvalue > 1e-3
    cauchy = stats.cauchy(0.3, 0.1)
    assert scale.min() > 0 and scale.max() == 1
    for limit in (0.1, 0.3, 0.5, 0.99):
        expected = 1 - cauchy.sf(limit) / cauchy.sf(0)
        assert np.mean(scale <= limit) == pytest.approx(expected, abs=0.025)


@pytest.mark.parametrize(("elapsed", "least", "most"), [(0.1, 0.7, 0.7), (0.4, 0.6, 0.7)])
def test_early_on_cr_is_held_up_and_f_down(random, elapsed, least, most):
    scale, rate = draws(random, success_history.make_history(1, 5), elapsed)
    assert (rate.min(), rate.max(), scale.max()) == (least, 1, most)


def test_cells_move_in_turn_halfway_to_the_lehmer_mean_but_for_the_last():
    history = success_history.make_history(2, 3)
    for _ in range(3):
        compiled(success_history.note_success)(history, 1, 0.2, 0.5, 1.0)
        compiled(success_history.note_success)(history, 1, 0.6, 1.0, 3.0)
        compiled(success_history.update_history)(history)
    mean = np.array([(0.04 + 3 * 0.36) / (0.2 + 3 * 0.6), (0.25 + 3) / (0.5 + 3)])
    once = (mean + np.array([0.3, 0.8])) / 2
    cells = history.cells[:2].T
    assert cells[3:] == pytest.approx(np.array([(once + mean) / 2, once, [0.9, 0.9]]))
    assert cells[:3].tolist() == [[0.3, 0.8], [0.3, 0.8], [0.9, 0.9]]


def test_f_stays_positive_round_a_cell_that_has_fallen(random):
    history = success_history.make_history(1, 2)
    for _ in range(12):
        compiled(success_history.note_success)(history, 0, 1e-4, 0.5, 1.0)
        compiled(success_history.update_history)(history)
        assert draws(random, history, 0.9)[0].min() > 0


@pytest.mark.parametrize("own", [0, 3, 7])
def test_donors_are_all_the_allowed_ones(random, own):
    def picks(strategy):
        plan = strategies.make_plan(2000)
        plan.own[:], plan.strategy[:] = own, strategy
        compiled(strategies.draw_donors)(random, plan, 2000, 8, 2, 5)
        return plan.a.tolist(), plan.b.tolist(), plan.c.tolist()

    allowed = {
        (a, b, c)
        for a, b, c in itertools.product(range(4), range(4), range(8))
        if len({own, a, b, c}) == 4
    }
    assert set(zip(*picks(strategies.RAND), strict=True)) == allowed
    a, b, c = map(set, picks(strategies.TO_PBEST))
    assert (a, b, c) == ({0, 1}, set(range(4)) - {own}, set(range(13)) - {own})


@pytest.mark.parametrize(("count", "half"), [(4, 3), (9, 4), (101, 50)])
def test_the_better_half_tries_every_strategy_and_the_others_one(random, count, half):
    plan = strategies.make_plan(2 * count + 2)
    made = compiled(strategies.draw_strategies)(random, plan, np.array([0.0, 1.0]), count)
    expected = [*itertools.product(range(half), range(3)), *((k, 1) for k in range(half, count))]
    assert list(zip(plan.own[:made], plan.strategy[:made], strict=True)) == expected


def test_strategies_are_even_at_first_and_then_follow_recent_wins(random):
    wins = strategies.make_wins()

    def shares_after(generations, *winners):
        for generation in generations:
            for strategy in winners:
                compiled(strategies.note_win)(wins, generation, strategy)
            compiled(strategies.update_wins)(wins, generation)
        plan = strategies.make_plan(12_000)
        compiled(strategies.draw_strategies)(random, plan, wins.thresholds, 6000)
        return np.bincount(plan.strategy[9000:], minlength=3) / 3000

    assert shares_after(range(99), 0) == pytest.approx([1 / 3] * 3, abs=0.03)
    assert shares_after(range(99, 123), 1, 2, 2, 2)[0] > 0
    shares = shares_after([123], 1, 2, 2, 2)
    assert shares[0] == 0 and shares[2] == pytest.approx(0.75, abs=0.03)


def test_the_population_shrinks_linearly_from_fifteen_a_variable():
    sizes = functools.partial(bbde.population_sizes, check_options({"algorithm": "bbde"}))
    assert sizes(10, 200_000) == (150, 6)
    assert sizes(10, 0) == (6, 6)
    for size in (500, 5000, 10**6):  # one generation must stay short, and still have donors
        assert 6 <= sizes(size, 10**9)[0] <= max(3 * 10**6 / size, 6)
    assert [strategies.shrunk_size.py_func(150, 6, t) for t in (0, 0.5, 1)] == [150, 78, 6]


def test_a_full_archive_gives_up_a_random_place(random):
    place = functools.partial(compiled(strategies.archive_place), random)
    assert place(2, 4) == (2, 3)
    assert {place(4, 4) for _ in range(100)} == {(0, 4), (1, 4), (2, 4), (3, 4)}
    places = np.zeros(104, np.uint32)
    assert compiled(strategies.draw_places)(random, places, 100, 1, 4) == 4
    assert places[:3].tolist() == [1, 2, 3] and set(places[3:]) == {0, 1, 2, 3}


@pytest.mark.parametrize("rate", [0.0, 0.5, 0.93, 1.0])
def test_exponential_crossover_goes_on_with_the_chance_cr(random, rate):
    first, length = np.zeros((2, 4000))
    compiled(variation.draw_runs)(random, 20, np.full(4000, rate), first, length)
    assert set(first) == set(range(20)) and length.min() >= 1
    for k in range(1, 20):
        assert np.mean(length > k) == pytest.approx(rate**k, abs=0.03)


RATES = mcde.Rates(0.1, 1.0, 0.1, 0.3, 0.05, 10, False)


def test_members_renew_f_and_cr_by_chance(random):
    controls = mcde.make_controls(8000)
    compiled(mcde.renew)(random, controls, RATES, 3, True)
    scale, rate = controls.scale.copy(), controls.rate.copy()
    assert stats.kstest(scale, stats.uniform(0.1, 0.9).cdf).pvalue > 1e-3
    assert stats.kstest(rate, "uniform").pvalue > 1e-3
    compiled(mcde.renew)(random, controls, RATES, 3, False)
    assert np.mean(controls.scale != scale) == pytest.approx(0.1, abs=0.02)
    assert np.mean(controls.rate != rate) == pytest.approx(0.3, abs=0.02)
    assert set(controls.forced) == {0, 1, 2}


@pytest.mark.parametrize("from_elite", [False, True])
def test_a_mutant_starts_from_the_best_of_three_or_from_the_elite(random, from_elite):
    genes, region = cube(2, -1e4, 1e4)
    points, controls = make_population(8, region), mcde.make_controls(4)
    points.x[:4, 0], points.x[:4, 1] = [1, 10, 100, 1000], 7
    points.f[:4], points.v[:4] = [5, 1, 3, 2], [0, 1, 0, 0]
    controls.scale[:], elite, seen = 0.5, genes.row([5000, 9]), set()
    for _ in range(100):
        compiled(mcde.breed)(random, region, points, controls, np.zeros(0), elite, from_elite)
        seen.add(tuple(points.x[4, :2]))
    pairs = itertools.permutations([10, 100, 1000] if from_elite else [10, 100], 2)
    # At CR = 0 only the forced gene is the mutant's.
    assert seen == {((5000 if from_elite else 1000) + (a - b) / 2, 7) for a, b in pairs}


def test_inversion_reverses_one_stretch(random):
    genes, region = cube(4, 0, 10)
    trials, controls = genes.rows(400), mcde.make_controls(400)
    trials[:, :4] = row = [1, 2, 3, 4]
    controls.inversion[200:] = 0.06
    compiled(mcde.finish)(random, region, trials, controls, RATES)
    stretches = itertools.combinations(range(5), 2)
    expected = {(*row[:a], *row[a:b][::-1], *row[b:]) for a, b in stretches}
    assert set(map(tuple, trials[:200, :4])) == expected
    assert (trials[200:, :4] == row).all()


def test_a_gene_outside_the_box_is_projected_or_redrawn(random):
    genes, region = cube(3)
    for projection in (True, False):
        trials, rates = genes.rows(400), RATES._replace(inversion_rate=0.0, projection=projection)
        trials[:, :3] = -1, 0.5, 2
        compiled(mcde.finish)(random, region, trials, mcde.make_controls(400), rates)
        assert (trials[:, 1] == 0.5).all()
        if projection:
            assert (trials[:, :3] == [0, 0.5, 1]).all()
        else:
            assert stats.kstest(trials[:, [0, 2]].ravel(), "uniform").pvalue > 1e-3


def test_offspring_take_the_least_varying_half_from_the_best(generator):
    genes, region = cube(11)
    points, children, scratch = genes.rows(30), genes.rows(5), genetic.make_scratch(30, region)
    points[:, :11] = x = generator.normal(size=(30, 11)) * np.logspace(-5, 5, 11) + 1e3
    points[:, 9] = x[:, 9] = 4  # the paper's 0 / 0
    scores = (x - x.min(axis=0)) / np.maximum(np.ptp(x, axis=0), 1e-99)
    steady = np.argsort(scores.var(axis=0, ddof=1))[:5]
    order = generator.permutation(30).astype(np.uint32)
    compiled(genetic.find_steady)(region, points, scratch)
    compiled(genetic.cross)(points, order, scratch.steady, children)
    expected = x[order[1:6]]
    expected[:, steady] = x[order[0], steady]
    assert (children[:, :11] == expected).all()


@pytest.mark.parametrize(("size", "count", "most"), [(3, 5, 1), (20, 40, 8)])
def test_mutation_moves_a_tenth_of_a_tenth_towards_the_best(random, size, count, most):
    genes, _ = cube(size)
    moved = []
    for _ in range(50):
        children = genes.rows(count - 1)
        compiled(genetic.mutate)(random, size, 0.1, count, genes.row([1] * size), children)
        assert children.min() == 0 and children.max() < 1
        moved.append(np.count_nonzero(children))
    assert min(moved) >= 1 and max(moved) == most


def test_immigrants_lie_on_a_grid_over_the_box(random):
    genes, region = box(Variable("x", 1.0, 3.0), Variable("n", 0.0, 8.0, step=1.0))
    points = genes.rows(200)
    compiled(genetic.immigrate)(random, region, 5, points)
    assert set(points[:, 0]) == {1, 1.5, 2, 2.5, 3}
    assert set(points[:, 1].round(6)) == {0, 2, 4, 6, 8}


def test_the_box_shrinks_halfway_to_the_best_point_and_keeps_it():
    genes, region = box(Variable("x", 0.0, 8.0), Variable("n", 0.0, 20.0, step=1.0))
    smaller = shrunk(region, genes.row([2, 4.2]))
    assert genes.decode(smaller.lower).tolist() == [1, 2]
    assert genes.decode(smaller.upper).tolist() == [5, 12]
    assert smaller.seeds[:, :2].tolist() == [[2, 4]]
