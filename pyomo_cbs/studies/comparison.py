"""Which method is better: competition scores, rank tests and performance profiles."""

import itertools
import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.stats

from pyomo_cbs.studies import summaries
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.summaries import DIGITS, GROUP, PROBLEM, rounded

__all__ = ["Friedman", "cec2018_scores", "cec2020_scores", "friedman", "wilcoxon"]

_CEC2020_WEIGHTS = {"best": 0.5, "mean": 0.3, "median": 0.2}
_NEAR_ZERO = 1e-5  # below this, Azad and Fernandes take differences of the metric, not ratios


class Friedman(NamedTuple):
    """Friedman's test that the methods are alike, and Nemenyi's for each pair."""

    statistic: float
    p_value: float
    mean_ranks: pd.Series
    critical_difference: float  # mean ranks further apart than this differ significantly
    nemenyi: pd.DataFrame  # p-values, method by method


def cec2018_scores(results: pd.DataFrame, digits: int = DIGITS) -> pd.DataFrame:
    """Each method's sums of ranks by its means and by its median runs. The lowest total wins.

    `results` is a table like `competition_results`. Ties share the best rank.
    """
    table = _shared_problems(results)
    median_violation = _violations(table["median_violation"], digits)
    keys = {
        "mean": (
            -table["feasibility_rate"].to_numpy(),
            _violations(table["mean_violation"], digits),
            rounded(table["mean"].fillna(np.inf), digits),
        ),
        "median": (
            median_violation,
            np.where(median_violation == 0, rounded(table["median"], digits), 0),
        ),
    }
    for name, key in keys.items():
        # Each row's place when the rows are sorted by the first key, then by the next.
        order = np.unique(np.column_stack(key), axis=0, return_inverse=True)[1].ravel()
        table[name] = table.assign(order=order).groupby(PROBLEM)["order"].rank(method="min")
    scores = table.groupby("method", sort=False)[list(keys)].sum().astype(int)
    return _ranked(scores, scores.sum(axis=1))


def normalised_values(results: pd.DataFrame, criterion: str, digits: int = DIGITS) -> pd.DataFrame:
    """CEC 2020's value of the `best`, `mean` or `median` result, problems by methods.

    On each problem the best method has 0 and the worst 1, or all have 0.
    """
    if criterion not in _CEC2020_WEIGHTS:
        raise StudyError(f"the criterion must be best, mean or median, not {criterion!r}")
    table = _shared_problems(results)
    cost = rounded(table[criterion], digits)
    violation = _violations(table[f"{criterion}_violation"], digits)
    values = np.zeros(len(table))
    for rows in table.groupby(PROBLEM).indices.values():
        adjusted = summaries.adjusted(cost[rows], violation[rows])
        values[rows] = (adjusted - adjusted.min()) / (np.ptp(adjusted) or 1)
    return _by_method(table.assign(value=values), PROBLEM)


def cec2020_scores(
    results: pd.DataFrame, digits: int = DIGITS, weights: Mapping[str, float] | None = None
) -> pd.DataFrame:
    """Each method's mean normalised values and their weighted total. The lowest total wins.

    `weights` maps a model's name to its weight; by default all problems count alike.
    """
    columns = {}
    for criterion in _CEC2020_WEIGHTS:
        values = normalised_values(results, criterion, digits)
        shares = [weights[model] for model, _ in values.index] if weights else None
        columns[criterion] = pd.Series(np.average(values, 0, shares), values.columns)
    scores = pd.DataFrame(columns)
    return _ranked(scores, scores @ pd.Series(_CEC2020_WEIGHTS))


def seed_values(runs: pd.DataFrame, digits: int = DIGITS) -> pd.DataFrame:
    """The adjusted objective: a row for each seed of each problem, a column a method."""
    values = summaries.adjusted_runs(runs, digits)
    return _by_method(runs.assign(value=values), [*PROBLEM, "seed"]).dropna()


def friedman(values: pd.DataFrame, level: float = 0.05) -> Friedman:
    """Test a table with a row a block and a column a method, where lower is better."""
    _require_a_pair(values)
    blocks, methods = values.shape
    ranks = values.rank(axis=1)
    if (ranks.nunique(axis=1) == 1).all():
        statistic, p_value = 0.0, 1.0
    elif methods == 2:  # SciPy wants three; for two the test is the sign test's chi-squared form
        statistic, p_value = scipy.stats.chisquare([(ranks.iloc[:, 0] == r).sum() for r in (1, 2)])
    else:
        statistic, p_value = scipy.stats.friedmanchisquare(*ranks.to_numpy().T)
    means = ranks.mean()
    scale = math.sqrt(methods * (methods + 1) / (12 * blocks))
    ranges = scipy.stats.studentized_range(methods, np.inf)
    distances = np.abs(np.subtract.outer(means.to_numpy(), means.to_numpy()))
    nemenyi = pd.DataFrame(ranges.sf(distances / scale), means.index, means.index)
    critical = float(ranges.isf(level) * scale)
    return Friedman(float(statistic), float(p_value), means, critical, nemenyi)


def wilcoxon(values: pd.DataFrame) -> pd.DataFrame:
    """For each pair of columns: how often the first is lower, and the signed-rank test."""
    _require_a_pair(values)
    rows = []
    for first, second in itertools.combinations(values.columns, 2):
        difference = (values[first] - values[second]).to_numpy()
        unequal = difference[difference != 0]
        ranks = scipy.stats.rankdata(np.abs(unequal))
        balance = ranks @ np.sign(unequal)
        rows.append(
            {
                "first": first,
                "second": second,
                "better": int((difference < 0).sum()),
                "equal": len(difference) - len(unequal),
                "worse": int((difference > 0).sum()),
                "p_value": float(scipy.stats.wilcoxon(unequal).pvalue) if len(unequal) else 1.0,
                "favours": first if balance < 0 else second if balance > 0 else "",
            }
        )
    return pd.DataFrame(rows)


def performance_ratios(
    runs: pd.DataFrame, metric: str = "objective", tolerance: float = summaries.SUCCESS_TOLERANCE
) -> pd.DataFrame:
    """Dolan and Moré's ratios to the best method: a row a problem, a column a method.

    `objective` is the metric of Azad and Fernandes: the mean's distance from the optimum, relative
    to the worst run's. `evaluations` and `seconds` are what all runs spent for each success.
    The ratio is infinite for a method with no feasible run, or no success.
    """
    if metric == "objective":
        values = _relative_errors(runs)
        least = values.min(axis=1)
        ratios = values.div(least, axis=0)
        near = least <= _NEAR_ZERO
        ratios.loc[near] = 1 + values[near].sub(least[near], axis=0)
    elif metric in ("evaluations", "seconds"):
        table = runs.assign(success=summaries.successes(runs, tolerance), spent=runs[metric])
        sums = table.groupby(GROUP, sort=False)[["spent", "success"]].sum().astype(float)
        # A run that presolve settles spends nothing, and a ratio to nothing is undefined.
        spent = sums["spent"].clip(lower=1 if metric == "evaluations" else 1e-6)
        sums["value"] = spent / sums["success"]
        values = _by_method(_shared_problems(sums.reset_index()), PROBLEM)
        ratios = values.div(values.min(axis=1), axis=0)
    else:
        raise StudyError(f"the metric must be objective, evaluations or seconds, not {metric!r}")
    return ratios.fillna(np.inf)


def performance_profile(ratios: pd.DataFrame) -> pd.DataFrame:
    """The share of problems on which each method is within a factor tau of the best."""
    values = ratios.to_numpy()
    taus = np.unique(np.append(values[np.isfinite(values)], 1.0))
    shares = {
        method: np.searchsorted(np.sort(ratios[method]), taus, side="right") / len(ratios)
        for method in ratios
    }
    return pd.DataFrame(shares, pd.Index(taus, name="tau"))


def _require_a_pair(values: pd.DataFrame) -> None:
    if len(values.columns) < 2 or values.empty:
        raise StudyError("a comparison needs two methods with results on the same problem")
    if values.isna().any(axis=None):
        raise StudyError("a comparison needs a value from every method in every row")


def _relative_errors(runs: pd.DataFrame) -> pd.DataFrame:
    table = runs.assign(
        value=summaries.adjusted_runs(runs), optimum=rounded(summaries.references(runs), DIGITS)
    )
    problems = table.groupby(PROBLEM)["value"]
    optimum = np.fmin(table["optimum"], problems.transform("min"))
    span = problems.transform("max") - optimum
    table["value"] = (table["value"] - optimum) / span.where(span > 0, 1)
    means = table.groupby(GROUP, sort=False).agg(value=("value", "mean"), any=("feasible", "any"))
    means["value"] = means["value"].where(means["any"], np.inf)
    return _by_method(_shared_problems(means.reset_index()), PROBLEM)


def _shared_problems(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of the problems on which every method has a result."""
    counts = table.groupby(PROBLEM)["method"].transform("nunique")
    shared = table[counts == table["method"].nunique()].reset_index(drop=True)
    if shared.empty:
        raise StudyError("no problem has a result from every method")
    return shared


def _by_method(table: pd.DataFrame, index: list[str]) -> pd.DataFrame:
    return table.pivot(index=index, columns="method", values="value")[table["method"].unique()]


def _violations(values: pd.Series, digits: int) -> np.ndarray:
    return rounded(values.fillna(np.inf), digits, decimals=False)


def _ranked(scores: pd.DataFrame, total: Any) -> pd.DataFrame:
    ranked = scores.assign(total=total, rank=total.round(12).rank(method="min").astype(int))
    return ranked.sort_values("rank", kind="stable")
