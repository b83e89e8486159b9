"""The suffixes of a linear solve: its basis with the duals and ranges, or its ray."""

import math
from functools import cache
from typing import Any

import numpy as np

from pyomo_cbs.ampl.scripts.linear_form import LinearForm
from pyomo_cbs.ampl.scripts.marginals import REASONS, WITH_INTEGERS, Marginals, Values
from pyomo_cbs.ampl.scripts.simplex import with_integers_fixed
from pyomo_cbs.backends.highs import Claim, SingleSolves
from pyomo_cbs.backends.library import BackendError, counting_failures_anew
from pyomo_cbs.status import Status
from pyomo_cbs.verification.claims import Verified
from pyomo_cbs.verification.multipliers import linear_multipliers

_BASIS = {"Lower": "low", "Basic": "bas", "Upper": "upp", "Zero": "btw", "Nonbasic": "btw"}
_LONGEST = 60.0  # seconds, for the multipliers
_UNVERIFIED = "no multipliers pass the check at this point"


def linear_marginals(form: LinearForm, found: Verified, status: Status) -> Marginals:
    failure = REASONS.get(status, _UNVERIFIED)
    if found.claim is Claim.INFEASIBLE and found.duals is not None:
        return Marginals(_by_component(form, {}, {"dunbdd": found.duals * form.sense}), failure)
    if found.ray is not None:
        return Marginals(_by_component(form, {"unbdd": found.ray}, {}), failure)
    if not (found.source and found.source[0].model) or found.point is None or found.duals is None:
        return Marginals({}, failure)
    problem, has_integers = (
        with_integers_fixed(form.problem, found.point),
        form.problem.integer.any(),
    )
    try:
        with counting_failures_anew():
            basis = found.source[0].model.basis()
            prices = found.multipliers or linear_multipliers(
                problem, found.point, found.duals, SingleSolves(_LONGEST)
            )
    except BackendError as error:
        return Marginals({}, str(error))
    columns: dict[str, Any] = {"sstatus": list(map(_BASIS.get, basis[0]))}
    rows: dict[str, Any] = {"sstatus": list(map(_BASIS.get, basis[1]))}
    if prices is not None:
        columns["rc"], rows["dual"] = prices.reduced_costs * form.sense, prices.duals * form.sense
    return Marginals(
        _by_component(form, columns, rows),
        failure if prices is None else "",
        WITH_INTEGERS if has_integers else "",
        cache(lambda: {} if has_integers else _ranges(form, found, basis[1])),
    )


def _by_component(form: LinearForm, columns: dict[str, Any], rows: dict[str, Any]) -> Values:
    values: Values = {}
    for components, suffixes in ((form.variables, columns), (form.constraints, rows)):
        for name, each in suffixes.items():
            plain = each if isinstance(each, list) else (each + 0.0).tolist()
            values.setdefault(name, {}).update(zip(map(id, components), plain, strict=False))
    return values


def _ranges(form: LinearForm, found: Verified, basis: list[str]) -> Values:
    """How far each cost, and the limit of each row, can move with the basis still optimal."""
    assert found.source and found.source[0].model
    (costs, rows, *_), units = form.problem, found.source[1]
    try:
        ranges = found.source[0].model.ranges()
    except BackendError:
        return {}
    if ranges is None:
        return {}
    ends = ranges.costs / (units.columns * units.cost) * form.sense
    of_columns = {"down": ends.min(axis=0), "current": costs * form.sense, "up": ends.max(axis=0)}
    activity, limits = rows.matrix @ found.point, ranges.limits / units.rows
    is_loose = [status == "Basic" for status in basis]
    is_lower = activity - rows.lower <= rows.upper - activity
    is_upper = ~is_lower | (rows.lower == rows.upper)
    down, up = np.where(is_upper, activity, -math.inf), np.where(is_lower, activity, math.inf)
    of_rows = {
        "down": np.where(is_loose, down, limits[0]),
        "current": np.where(is_lower, rows.lower, rows.upper),
        "up": np.where(is_loose, up, limits[1]),
    }
    return _by_component(form, of_columns, of_rows)
