"""Tables over the seeds of each method on each problem.

A problem is a model in one of its cases. The functions take a table like `Study.runs`, of which
they need `model`, `case`, `method`, `seed`, `sense`, `feasible`, `objective` and `mean_violation`.
`summary` needs `evaluations` and `seconds` too, and heeds `best_known`.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

__all__ = ["competition_results", "summary"]

PROBLEM = ["model", "case"]
GROUP = [*PROBLEM, "method"]
SUCCESS_TOLERANCE = 1e-4
DIGITS = 8  # that count when objectives are ranked


def signs(runs: pd.DataFrame) -> pd.Series:
    """The factor that makes each objective one to minimise."""
    maximised = runs["sense"] == "maximize"
    if runs["sense"].isna().any():  # a failed run has no sense, but its problem has
        maximised = maximised.groupby([runs[key] for key in PROBLEM]).transform("any")
    return pd.Series(np.where(maximised, -1.0, 1.0), runs.index)


def outcomes(runs: pd.DataFrame) -> pd.DataFrame:
    """The runs with a `cost` to minimise and a `violation` that is 0 exactly where feasible.

    A run that failed, or found no point where the model is defined, violates infinitely.
    """
    violation = runs["mean_violation"].fillna(np.inf).clip(lower=np.finfo(float).tiny)
    cost = signs(runs) * runs["objective"]
    cost = cost.mask(cost.isna() & runs["feasible"], 0.0)  # a model with no objective
    return runs.assign(cost=cost, violation=violation.mask(runs["feasible"], 0.0))


def best_first(runs: pd.DataFrame) -> pd.DataFrame:
    """Feasible runs by objective, then the others by violation."""
    table = outcomes(runs)
    return runs.iloc[np.lexsort((table["cost"], table["violation"]))]


def references(runs: pd.DataFrame) -> pd.Series:
    """For each run, the cost to reach: the best known, or else the best of any run."""
    table = outcomes(runs)
    found = table["cost"].where(table["feasible"]).groupby([table[key] for key in PROBLEM])
    best = found.transform("min")
    return (signs(runs) * runs["best_known"]).fillna(best) if "best_known" in runs else best


def successes(runs: pd.DataFrame, tolerance: float = SUCCESS_TOLERANCE) -> pd.Series:
    """Whether each run is feasible and within `tolerance * (1 + |reference|)` of its reference."""
    reference = references(runs)
    error = outcomes(runs)["cost"] - reference
    return runs["feasible"] & (error <= tolerance * (1 + reference.abs()))


def summary(runs: pd.DataFrame, tolerance: float = SUCCESS_TOLERANCE) -> pd.DataFrame:
    """A row for each method on each problem. Objective values are those of feasible runs only."""
    table = outcomes(runs).assign(
        sign=signs(runs), success=successes(runs, tolerance), reference=references(runs)
    )
    table["cost"] = table["cost"].where(table["feasible"])
    result = table.groupby(GROUP, sort=False).agg(
        runs=("seed", "size"),
        feasibility_rate=("feasible", "mean"),
        success_rate=("success", "mean"),
        best=("cost", "min"),
        median=("cost", "median"),
        mean=("cost", "mean"),
        worst=("cost", "max"),
        std=("cost", "std"),
        reference=("reference", "first"),
        mean_violation=("violation", "mean"),
        evaluations=("evaluations", "mean"),
        seconds=("seconds", "mean"),
        sign=("sign", "min"),
        feasible=("cost", "count"),
    )
    values = ["best", "median", "mean", "worst", "reference"]
    result[values] = result[values].mul(result.pop("sign"), axis=0)
    count = result.pop("feasible")
    quantile = special.stdtrit(count - 1, 0.975)  # of Student's t
    half_width = quantile * result["std"] / np.sqrt(count)
    result.insert(result.columns.get_loc("reference"), "mean_ci95", half_width)
    return result.reset_index()


def proofs(runs: pd.DataFrame, gap: str) -> pd.DataFrame:
    """For each method on each problem, the tightest `bound` and the median of the column `gap`."""
    table = runs.assign(sign=signs(runs), bound=signs(runs) * runs["bound"])
    result = table.groupby(GROUP).agg({"bound": "max", gap: "median", "sign": "min"})
    return result.assign(bound=result["bound"] * result.pop("sign"))


def competition_results(runs: pd.DataFrame) -> pd.DataFrame:
    """The table that CEC competitions ask for, with every objective as one to minimise.

    The best and the median run and the means come with their violations, and include infeasible
    runs. Rows of published results in the same columns can be added before it is scored.
    """
    ordered = outcomes(best_first(runs))
    groups = ordered.groupby(GROUP, sort=False)
    # Of an even number of runs, the worse of the middle two.
    middle = groups.cumcount() == groups["seed"].transform("size") // 2
    result = (
        outcomes(runs)
        .groupby(GROUP, sort=False)
        .agg(
            feasibility_rate=("feasible", "mean"),
            mean=("cost", "mean"),
            mean_violation=("violation", "mean"),
        )
    )
    for name, rows in (("best", groups.head(1)), ("median", ordered[middle])):
        result[[name, f"{name}_violation"]] = rows.set_index(GROUP)[["cost", "violation"]]
    return result.reset_index()


def rounded(values: Any, digits: int, decimals: bool = True) -> np.ndarray:
    """To so many significant digits, and at most so many decimals, lest noise decide a rank."""
    numbers = (round(float(value), digits) if decimals else value for value in values)
    return np.array([float(f"{number:.{digits}g}") for number in numbers])


def adjusted(cost: Any, violation: Any) -> np.ndarray:
    """One number for each result on a problem, as in CEC 2020.

    It is the cost if feasible, and otherwise the worst feasible cost plus the violation.
    """
    cost, violation = np.asarray(cost, float), np.asarray(violation, float)
    feasible = violation == 0
    worst = cost[feasible].max() if feasible.any() else 0.0
    finite = np.isfinite(violation)
    spread = np.ptp(cost[feasible]) if feasible.any() else 0.0
    # A failed run has no violation to add. It goes clearly behind all the others.
    penalty = np.where(finite, violation, 2 * violation[finite].max(initial=0) + (spread or 1))
    # A small violation added to a large cost must not vanish.
    return np.where(feasible, cost, np.maximum(worst + penalty, np.nextafter(worst, np.inf)))


def adjusted_runs(runs: pd.DataFrame, digits: int | None = DIGITS) -> pd.Series:
    """`adjusted` for every run, among the runs on its problem."""
    table = outcomes(runs)
    cost, violation = table["cost"].to_numpy(), table["violation"].to_numpy()
    if digits is not None:
        cost = rounded(cost, digits)
    values = np.empty(len(table))
    for rows in table.groupby(PROBLEM).indices.values():
        values[rows] = adjusted(cost[rows], violation[rows])
    return pd.Series(values, runs.index)
