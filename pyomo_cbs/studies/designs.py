"""What an engineer reads from finished runs: slacks, distinct designs and trade-offs."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyomo_cbs.reports.charts import has_text
from pyomo_cbs.reports.formatting import bounds_shown, component_of, is_on_bound, with_unit
from pyomo_cbs.reports.margins import Slack, slack_of, tightest_first
from pyomo_cbs.studies.plan import Plan
from pyomo_cbs.studies.store import Record

# Designs are distinct if a variable differs by this share of its value plus this of its range.
_DISTINCT_OF_VALUE, _DISTINCT_OF_RANGE = 1e-2, 1e-4
_NOISE = 1e-6


class Setting(NamedTuple):
    variable: str
    value: float | str
    bounds: list[float | None]
    on_bound: bool


class Design(NamedTuple):
    objective: float | None
    variables: dict[str, float]
    run: int
    found_by: set[int]  # the runs that found it, or one much like it


def note(record: Record, name: str) -> str:
    """The `doc` of the component that this is, or is a member of."""
    return record["notes"].get(name.partition("[")[0], "")


def title(record: Record, name: str | None = None) -> str:
    """A name with its unit; by default, the objective's."""
    name = name or record.get("objective_name") or "objective"
    return with_unit(name, note(record, name))


def parameter_title(plan: Plan, record: Record, name: str) -> str:
    """A unit in the table of cases comes before one in the model."""
    return title(record, name) if plan.heading(name) == name else plan.heading(name)


def slacks(record: Record) -> list[Slack]:
    """The tightest first. Where a run has stored what binds, that says what is active."""
    rows, binding, scales = [], record.get("binding"), record.get("scales", {})
    for name, sides in record["constraints"].items():
        row = slack_of(name, *_numbers([*sides, scales.get(name, 0.0)]))
        if binding:
            (price,) = _numbers([binding["constraints"].get(name)])
            active = name in binding["constraints"] or row.lower == row.upper
            row = row._replace(active=active, price=price)
        rows.append(row)
    return tightest_first(rows)


def violated(record: Record) -> set[str]:
    """As the final check has found. The first release did not store that, and had one tolerance."""
    if "violated" in record or record["feasible"]:
        return set(record.get("violated", ()))
    return {row.constraint for row in slacks(record) if not row.slack >= -_NOISE}


def settings(record: Record) -> list[Setting]:
    rows, binding = [], record.get("binding")
    bounded = binding["bounds"] if binding else ()
    for name, given in record["variables"].items():
        value = math.nan if given is None else given
        bounds = bounds_shown(value, *record["bounds"].get(name, (None, None)))
        rows.append(Setting(name, value, bounds, name in bounded or is_on_bound(value, bounds)))
    return rows


def limits(record: Record) -> list[str]:
    """What limits a design: its active inequalities, and the bounds that it is on."""
    active = [row.constraint for row in slacks(record) if row.active and row.lower != row.upper]
    bounded = [row.variable for row in settings(record) if row.on_bound]
    return _by_component(active) + [f"bound of {name}" for name in _by_component(bounded)]


def _by_component(names: list[str]) -> list[str]:
    """Several members of one component are counted, lest they crowd out the other components."""
    members: dict[str, list[str]] = {}
    for name in names:
        members.setdefault(component_of(name), []).append(name)
    return [
        f"{component} ({len(found)})" if len(found) > 1 else found[0]
        for component, found in members.items()
    ]


def _numbers(values: Iterable[float | None]) -> list[float]:
    return [math.nan if value is None else value for value in values]


def distinct_designs(records: Iterable[Record], count: int) -> list[Design]:
    """The best designs that differ, among feasible runs and their alternatives, best first."""
    candidates: list[Design] = []
    sign, bounds = 1, {}
    for record in records:  # all of one problem
        sign, bounds = -1 if record["sense"] == "maximize" else 1, record["bounds"]
        for found in (record, *record["alternatives"]):
            candidates.append(Design(found["objective"], found["variables"], record["run"], set()))
    candidates.sort(key=lambda design: (sign * (design.objective or 0), design.run))
    every = list(candidates[0].variables) if candidates else []
    named = [n for n in every if has_text(design.variables.get(n) for design in candidates)]
    names = [name for name in every if name not in named]
    ranges = np.array([bounds.get(name, (None, None)) for name in names], float).reshape(-1, 2)
    floor = _DISTINCT_OF_RANGE * np.nan_to_num(np.diff(ranges).ravel(), nan=1, posinf=1)
    floor = np.minimum(floor, _DISTINCT_OF_VALUE)  # bounds such as 1e10 say nothing of scale

    def alike(point: np.ndarray, other: np.ndarray) -> bool:
        margin = _DISTINCT_OF_VALUE * np.maximum(abs(point), abs(other)) + floor
        return not (abs(point - other) > margin).any()

    kept: list[tuple[np.ndarray, Design]] = []
    for design in candidates:
        point = np.array([design.variables.get(name) for name in names], float)
        near = (earlier for other, earlier in kept if alike(point, other))
        same = (e for e in near if all(e.variables[n] == design.variables[n] for n in named))
        first = next(same, design)
        first.found_by.add(design.run)
        if first is design and len(kept) < count:
            kept.append((point, design))
    return [design for _, design in kept]


def rise_together(first: pd.Series, second: pd.Series) -> bool:
    """Whether their rank correlation is positive."""
    ranks = first.rank()
    return bool((ranks - ranks.mean()) @ second.rank() > 0)


def trade_off(first: Any, second: Any, resolution: float = 0.0) -> np.ndarray:
    """The positions of the nondominated points of two minimands, by the second, without repeats.

    Second values that differ by no more than the share `resolution` count as equal.
    """
    from pyomo_cbs.reports.nondominated import nondominated  # most studies need no numba here

    values = np.column_stack([first, second]).astype(float)
    front: list[int] = []
    least, level = math.inf, -math.inf
    for position in sorted(nondominated(values), key=lambda position: values[position, 1]):
        cost, limit = values[position]
        # A looser limit that gains only noise gives the same design again.
        if cost + _NOISE * abs(cost) < least:
            if limit <= level:
                front.pop()
            else:
                level = limit + resolution * abs(limit)
            front.append(position)
            least = cost
    return np.array(front, int)
