"""Analysis of variance over the values of options."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy.stats

__all__ = ["anova"]


def anova(table: pd.DataFrame, factors: Sequence[str], response: str) -> pd.DataFrame:
    """The effects of the factors and of their pairs on the column `response`.

    Sums of squares are of type II, which are the textbook's when every combination of values has
    equally many rows. Pairs are left out where they would leave no residual to test against.
    """
    values = table[response].to_numpy(float)
    values = values - values[0]  # exactly zero where all are equal, as the mean need not be

    def fit(terms: Sequence[tuple[str, ...]]) -> tuple[float, int]:
        """The residual sum of squares and its degrees of freedom."""
        columns = [np.ones((len(table), 1))]
        for term in terms:
            cells = table.groupby(list(term), sort=False, dropna=False).ngroup().to_numpy()
            columns.append(np.eye(cells.max() + 1)[cells])
        design = np.hstack(columns)
        coefficients, _, rank, _ = np.linalg.lstsq(design, values, rcond=1e-10)
        return float(np.sum((values - design @ coefficients) ** 2)), len(values) - int(rank)

    singles: list[tuple[str, ...]] = [(factor,) for factor in factors]
    terms = [*singles, *itertools.combinations(factors, 2)]
    if fit(terms)[1] == 0:
        terms = singles
    rows = {}
    for term in terms:
        others = [other for other in terms if not set(term) <= set(other)]
        rows[" * ".join(term)] = np.subtract(fit(others), fit([*others, term]))
    rows["residual"] = np.array(fit(terms))

    result = pd.DataFrame(rows, ["sum_of_squares", "df"]).T.astype({"df": int})
    squares = result["sum_of_squares"]
    # What rounding leaves of a zero would be a significant effect against a residual of zero.
    result["sum_of_squares"] = squares.where(squares > 1e-12 * (values @ values), 0.0)
    result["mean_square"] = result["sum_of_squares"] / result["df"].where(result["df"] > 0)
    residual = result.loc["residual"]
    result["F"] = result["mean_square"].drop("residual") / residual["mean_square"]
    result["p_value"] = scipy.stats.f.sf(result["F"], result["df"], residual["df"])
    return result.rename_axis("source")
