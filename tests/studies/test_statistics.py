"""The statistics against values worked out by hand, published tables and SciPy."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from pyomo_cbs.studies import StudyError, comparison, summaries
from pyomo_cbs.studies.designs import trade_off
from pyomo_cbs.studies.variance import anova

FAILED = (math.nan, math.nan)


def runs_of(results, sense="minimize"):
    """From {(model, method): [objective, or (objective, violation), for each seed]}."""
    rows = []
    for (model, method), values in results.items():
        for seed, value in enumerate(values):
            objective, violation = value if isinstance(value, tuple) else (value, 0.0)
            rows.append((model, 0, method, seed, sense, violation == 0, objective, violation))
    columns = ["model", "case", "method", "seed", "sense", "feasible", "objective"]
    return pd.DataFrame(rows, columns=[*columns, "mean_violation"]).assign(
        evaluations=100, seconds=1.0
    )


@pytest.mark.parametrize(("sense", "sign"), [("minimize", 1), ("maximize", -1)])
def test_summary_leaves_out_the_objectives_of_infeasible_runs(sense, sign):
    values = [sign * 1.0, sign * 2.0, sign * 6.0, (sign * -50.0, 0.3), FAILED]
    table = summaries.summary(runs_of({("p", "a"): values, ("p", "b"): [(0.0, 1.0)]}, sense))
    a, b = table.to_dict("records")
    assert [a[name] * sign for name in ("best", "median", "mean", "worst")] == [1, 2, 3, 6]
    assert a["std"] == pytest.approx(math.sqrt(7))
    assert a["mean_ci95"] == pytest.approx(4.302653 * math.sqrt(7 / 3))
    assert (a["runs"], a["feasibility_rate"], a["success_rate"]) == (5, 0.6, 0.2)
    assert math.isnan(b["best"])
    assert b["success_rate"] == 0


def test_success_is_measured_from_the_best_known_value():
    runs = runs_of({("p", "a"): [9.0009, 9.0011, 8.5]}).assign(best_known=9.0)
    assert list(summaries.successes(runs)) == [True, False, True]


def test_a_failed_run_leaves_the_reference_of_a_maximum_alone():
    runs = runs_of({("p", "a"): [FAILED, 9.0], ("p", "b"): [FAILED]}, "maximize")
    runs = runs.assign(best_known=9.0, sense=runs["sense"].where(runs["feasible"]))
    assert list(summaries.summary(runs)["reference"]) == [9, 9]


@pytest.fixture
def contest():
    return runs_of(
        {
            ("p", "a"): [1.0, 2.0, 3.0],
            ("p", "b"): [1.0, 2.0, 3.0 + 1e-12],
            ("p", "c"): [0.0, 0.0, (-9.0, 3.0)],
            ("q", "a"): [(0.0, 2.0)] * 3,
            ("q", "b"): [5.0, 7.0, 9.0],
            ("q", "c"): [(-1.0, 1.0)] * 3,
        }
    )


def test_cec2018_ranks(contest):
    scores = comparison.cec2018_scores(summaries.competition_results(contest))
    # By means, p gives 1, 1, 3 and q gives 3, 1, 2. By medians, 2, 2, 1 and 3, 1, 2.
    assert scores[["mean", "median", "rank"]].T.to_dict("list") == {
        "b": [2, 3, 1],
        "c": [5, 3, 2],
        "a": [4, 5, 3],
    }


def test_cec2020_scores(contest):
    scores = comparison.cec2020_scores(summaries.competition_results(contest))
    # On p, c has the best and the median run but the worst mean. On q, a is 2 behind b and c is 1.
    expected = {"a": (1, 0.5, 1), "b": (0.5, 0, 0.5), "c": (0.25, 0.75, 0.25)}
    for method, (best, mean, median) in expected.items():
        assert scores.loc[method, "total"] == pytest.approx(0.5 * best + 0.3 * mean + 0.2 * median)


def test_cec2020_weights(contest):
    results = summaries.competition_results(contest)
    scores = comparison.cec2020_scores(results, weights={"p": 0, "q": 3})
    assert scores["total"].to_dict() == pytest.approx({"b": 0, "c": 0.5, "a": 1})


def test_an_infeasible_result_is_worse_however_slight_its_violation():
    values = summaries.adjusted([1e12, 0.0, -5.0, math.nan], [0, 1e-9, 4.0, math.inf])
    assert list(np.argsort(values)) == [0, 1, 2, 3]
    assert len(set(values)) == 4


def test_published_cec2018_entries_rank_as_the_organisers_found(benchmark_data):
    table = pd.read_csv(benchmark_data / "cec" / "published_results.csv").query("suite=='cec2017'")
    table = table.rename(columns={"problem": "model", "dim": "case", "algorithm": "method"})
    organisers = "IUDE epsMAgES LSHADE-IEpsilon LSHADE44 UDE LSHADE44+IDE CAL-SHADE"
    assert list(comparison.cec2018_scores(table).index) == organisers.split()


def test_friedman_and_nemenyi():
    values = pd.DataFrame(np.random.default_rng(0).normal(np.arange(4) / 2, 1, (14, 4)))
    test = comparison.friedman(values)
    ranks = stats.rankdata(values, axis=1).mean(axis=0)
    assert test.statistic == pytest.approx(12 * 14 / 20 * (ranks @ ranks - 25))
    assert test.p_value == pytest.approx(stats.chi2.sf(test.statistic, 3))
    # Demšar (2006) tabulates 2.569 for four methods, which gives 1.25 on 14 problems.
    assert test.critical_difference == pytest.approx(2.569 * math.sqrt(20 / 84), rel=1e-3)
    far = np.abs(ranks[:, None] - ranks) > test.critical_difference
    assert far.any()
    assert ((test.nemenyi < 0.05) == far).all(axis=None)


def test_friedman_with_two_methods_or_only_ties():
    two = pd.DataFrame({"a": [0] * 10, "b": [1] * 8 + [-1, 0]})
    assert comparison.friedman(two).statistic == pytest.approx((8 - 1) ** 2 / 9)
    assert comparison.friedman(pd.DataFrame(np.ones((5, 3)))).p_value == 1


def test_wilcoxon():
    values = pd.DataFrame({"a": [0.0] * 7, "b": [1, 2, 3, 4, 5, 6, 0], "c": [0.0] * 7})
    ab, ac, bc = comparison.wilcoxon(values).to_dict("records")
    assert (ab["better"], ab["equal"], ab["worse"], ab["favours"]) == (6, 1, 0, "a")
    assert ab["p_value"] == pytest.approx(2 / 2**6)
    assert (ac["p_value"], ac["favours"], bc["favours"]) == (1, "", "c")


@pytest.mark.parametrize("test", [comparison.friedman, comparison.wilcoxon])
@pytest.mark.parametrize("table", [{"a": [1, 2]}, {"a": [1, 2], "b": [2, math.nan]}])
def test_a_comparison_needs_two_whole_columns(test, table):
    with pytest.raises(StudyError, match="a comparison needs"):
        test(pd.DataFrame(table))


def test_performance_profiles():
    runs = runs_of(
        {
            ("p", "a"): [0.0, 2.0],
            ("p", "b"): [2.0, 4.0],
            ("q", "a"): [1.0, 3.0],
            ("q", "b"): [1.0, 1.0],
            ("r", "a"): [(0.0, 1.0), FAILED],
            ("r", "b"): [5.0, 5.0],
        }
    )
    ratios = comparison.performance_ratios(runs)
    assert ratios.to_numpy().tolist() == [[1, 3], [1.5, 1], [math.inf, 1]]
    profile = comparison.performance_profile(ratios) * 3
    assert profile.T.to_dict("list") == {1: [1, 2], 1.5: [2, 2], 3: [2, 3]}
    by_cost = comparison.performance_ratios(runs, "evaluations")
    assert by_cost.to_numpy().tolist() == [[1, math.inf], [2, 1], [math.inf, 1]]


def test_one_way_anova_of_unequal_groups():
    groups = [np.random.default_rng(n).normal(n / 3, 1, n) for n in (4, 7, 9)]
    table = pd.DataFrame([(len(g), y) for g in groups for y in g], columns=["size", "y"])
    row = anova(table, ["size"], "y").loc["size"]
    assert (row["F"], row["p_value"]) == pytest.approx(tuple(stats.f_oneway(*groups)))


def test_three_way_anova_has_the_textbook_sums_of_squares():
    y = np.random.default_rng(3).normal(size=(3, 3, 3))
    table = pd.DataFrame(itertools.product(range(3), repeat=3), columns=list("abc"))
    result = anova(table.assign(y=1e6 + y.ravel()), "abc", "y")
    a, b = y.mean((1, 2)) - y.mean(), y.mean((0, 2)) - y.mean()
    ab = y.mean(2) - a[:, None] - b - y.mean()
    assert list(result["df"]) == [2, 2, 2, 4, 4, 4, 8]
    assert result.loc["a", "sum_of_squares"] == pytest.approx(9 * a @ a)
    assert result.loc["a * b", "sum_of_squares"] == pytest.approx(3 * (ab**2).sum())
    assert result["sum_of_squares"].sum() == pytest.approx(27 * y.var())


def test_anova_finds_no_effect_in_equal_values():
    table = pd.DataFrame({"a": [1, 1, 2, 2, 3, 3], "y": 0.1})
    assert math.isnan(anova(table, ["a"], "y").loc["a", "p_value"])


def test_nondominated_points_match_a_pairwise_search():
    points = np.random.default_rng(5).integers(0, 30, (200, 2))
    points[:, 1] += 30 - points[:, 0]
    expected = {
        tuple(p) for p in points if not any((q <= p).all() and (q < p).any() for q in points)
    }
    assert sorted(map(tuple, points[trade_off(*points.T)])) == sorted(expected)
