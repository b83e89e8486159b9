"""A Pyomo variable's domain and bounds, as a `Variable`."""

import bisect
import math
import numbers
import operator
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from pyomo.core import Integers, Reals
from pyomo.core.base.var import VarData
from pyomo.core.kernel.variable import IVariable

from pyomo_cbs.model.checkpoints import paced
from pyomo_cbs.model.names import names_in
from pyomo_cbs.model.problem import UnsupportedModelError, Variable

if TYPE_CHECKING:
    import numpy as np

_LARGEST_CATALOGUE = 1_000_000
_PLAIN = frozenset({float, int, type(None)})  # the types of bounds that need no evaluation
# Relative. It allows for a difference that cancels three digits, and lies below the 1e-12 with
# which some users make a bound strict.
_ROUNDING = 2.0**-41
_MOST_OF_A_STEP = 1e-3  # that counts as rounding, however large the numbers
_LARGEST_RESIDUE, _RESIDUE_BITS = 1e-9, 11


class _Domain(NamedTuple):
    size: float
    first: float | None
    last: float | None
    step: float | None  # 0 for an interval, and None if the members are irregular


class Domains:
    """Describes variables. It remembers what it learns of each domain, which is slow to ask."""

    def __init__(self) -> None:
        self._known: dict[int, _Domain] = {}
        self._alike: dict[tuple[int, Any, Any], Variable] = {}  # by the domain's id and the bounds
        self._names: dict[int, tuple[Any, ...]] = {}

    def names(self, var: Any) -> tuple[Any, ...]:
        """Those among which a variable chooses. There are none if it is a number."""
        domain = domain_of(var) if var.is_numeric_type() else Reals
        if id(domain) not in self._names:
            self._names[id(domain)] = names_in(domain)
        return self._names[id(domain)]

    def describe(self, var: Any, name: str) -> Variable:
        if type(var) is not VarData or type(var._lb) not in _PLAIN or type(var._ub) not in _PLAIN:
            return self._describe_anew(var, name)
        key = id(var._domain), var._lb, var._ub
        if (v := self._alike.get(key)) is None:
            self._alike[key] = v = self._describe_anew(var, name)
        return Variable(
            name, v.lower, v.upper, v.step, v.origin, v.catalogue, v.pieces, 1.0, v.labels
        )

    def in_arrays(self, variables: Sequence[Any]) -> tuple["np.ndarray", dict[int, Variable]]:
        """The lower and the upper bounds of Vars; and those whose domain is not an interval."""
        import numpy as np  # only large models need it here

        given = [list(map(operator.attrgetter(end), variables)) for end in ("_lb", "_ub")]
        domains = list(map(id, map(operator.attrgetter("domain"), variables)))
        ends: dict[int, tuple[float, float]] = {}
        for key, var in dict(zip(domains, variables, strict=True)).items():
            first, last, step = getattr(var.domain, "get_interval", lambda: (0, 0, None))()
            is_interval = step == 0 and not var.domain.isfinite()
            ends[key] = (_or(first, -math.inf), _or(last, math.inf)) if is_interval else (1, -1)
        bounds = np.array(list(map(ends.__getitem__, domains)), float).reshape(-1, 2).T.copy()
        for side, tighter, endless in ((0, np.maximum, -math.inf), (1, np.minimum, math.inf)):
            own = [
                endless if x is None else x if type(x) in _PLAIN else math.nan for x in given[side]
            ]
            tighter(bounds[side], own, out=bounds[side])
        irregular = {}
        for index in paced(np.flatnonzero(~(bounds[0] <= bounds[1])).tolist()):
            variable = self.describe(variables[index], "")
            bounds[:, index] = variable.lower, variable.upper
            if variable.discrete or variable.pieces:
                irregular[index] = variable
        return bounds, irregular

    def is_empty(self, var: Any) -> bool:
        """Whether no value meets the bounds and the domain. False if they cannot be read."""
        try:
            variable = self.describe(var, "")
        except UnsupportedModelError:
            return False
        return variable.lower > variable.upper

    def _describe_anew(self, var: Any, name: str) -> Variable:
        if not var.is_numeric_type():
            return Variable(name, 0.0, 1.0, step=1.0)
        if names := self.names(var):
            if var._lb is not None or var._ub is not None:
                raise UnsupportedModelError(
                    f"'{name}' has bounds, but names have no order. Give it a smaller Set instead."
                )
            return Variable(name, 0.0, len(names) - 1.0, step=1.0, labels=tuple(enumerate(names)))
        domain = domain_of(var)
        if id(domain) not in self._known:
            size = len(domain) if domain.isfinite() else math.inf
            self._known[id(domain)] = _Domain(size, *_interval(name, domain, size))
        return _describe(var, name, self._known[id(domain)])


def _or(end: Any, default: float) -> float:
    return default if end is None else end


def meant_bounds(
    lower: float, upper: float, step: float = 0.0, origin: float = 0.0
) -> tuple[float, float]:
    """The bounds of a variable or the limits of a row, as they were meant before rounding.

    With a step they become the outermost members of origin + k * step, counting a member that
    they miss by rounding alone. Without one, bounds that cross by rounding alone become equal.
    """
    if step:
        return (
            origin - step * _whole_steps((origin - lower) / step),
            origin + step * _whole_steps((upper - origin) / step),
        )
    if lower > upper and _differ_by_rounding(lower, upper):
        lower = upper = min(lower, upper, key=lambda x: len(repr(abs(x))))  # as it was typed
    return lower, upper


def _whole_steps(steps: float) -> float:
    if not math.isfinite(steps):
        return steps
    slack = min(_ROUNDING * max(abs(steps), 1.0), _MOST_OF_A_STEP)
    return float(round(steps) if abs(round(steps) - steps) <= slack else math.floor(steps))


def _differ_by_rounding(a: float, b: float) -> bool:
    if a and b:
        return math.isclose(a, b, rel_tol=_ROUNDING)
    # Zero gives no scale. But what is left of 0.3 - 0.1 - 0.2 has only a few bits, which a small
    # quantity such as 1.6e-19 has not.
    residue = abs(a - b)
    return residue < _LARGEST_RESIDUE and math.frexp(residue)[0] * 2**_RESIDUE_BITS % 1 == 0


def _meant_among(lower: float, upper: float, members: Sequence[float]) -> tuple[float, float]:
    """Each bound moves to the nearest of the sorted members, if rounding alone parts them."""

    def meant(bound: float) -> float:
        above = bisect.bisect(members, bound)
        near = members[max(above - 1, 0) : above + 1]
        nearest = min(near, key=lambda member: abs(member - bound), default=bound)
        return nearest if _differ_by_rounding(nearest, bound) else bound

    return meant_bounds(meant(lower), meant(upper))


def domain_of(var: Any) -> Any:
    if isinstance(var, IVariable):
        return Integers if var.is_integer() else Reals
    return var.domain


def _describe(var: Any, name: str, known: _Domain) -> Variable:
    size, first, last, step = known
    if not size:
        return Variable(name, math.inf, -math.inf)
    try:
        lower, upper = _bounds(var)
    except (TypeError, ValueError) as error:
        given = f"{getattr(var, '_lb', None)} and {getattr(var, '_ub', None)}"
        raise UnsupportedModelError(
            f"The bounds of '{name}', {given}, have no value: {error}"
        ) from None
    if math.isnan(lower) or math.isnan(upper):
        raise UnsupportedModelError(f"A bound of '{name}' is NaN; use None for no bound.")
    if step == 0 and size == math.inf:
        ends = [float(end) for end in (first, last) if end is not None]
        if lower > upper:  # the domain's own end is the one that was meant
            lower, upper = _meant_among(lower, upper, ends)
        return Variable(name, lower, upper)
    origin = first if first is not None else last or 0
    whole = bool(step and step % 1 == 0 and origin % 1 == 0)
    if not whole and size <= _LARGEST_CATALOGUE:
        members = sorted(map(float, var.domain))
        lower, upper = _meant_among(lower, upper, members)
        return _catalogue(name, [x for x in members if lower <= x <= upper])
    if step:
        return _stepped(name, lower, upper, abs(step), 0 if whole and abs(step) == 1 else origin)
    return _union(name, lower, upper, list(var.domain.ranges()))


def _interval(name: str, domain: Any, size: float) -> tuple[Any, Any, Any]:
    if not size:
        return None, None, None
    if size > _LARGEST_CATALOGUE or all(isinstance(x, numbers.Real) for x in domain):
        try:
            interval = domain.get_interval()
        except (TypeError, AttributeError):
            interval = None, None, None
        if interval[2] is not None or all(hasattr(r, "step") for r in domain.ranges()):
            return interval
    raise UnsupportedModelError(
        f"The domain of '{name}' has members that are neither numbers nor names. "
        "Use an integer variable that indexes a table instead."
    )


def _bounds(var: Any) -> tuple[float, float]:
    lower, upper = var.bounds
    return (
        -math.inf if lower is None else float(lower),
        math.inf if upper is None else float(upper),
    )


def _catalogue(name: str, members: Iterable[float]) -> Variable:
    sizes = tuple(sorted({float(member) for member in members}))
    if not sizes:
        return Variable(name, math.inf, -math.inf)
    return Variable(name, sizes[0], sizes[-1], catalogue=sizes)


def _stepped(name: str, lower: float, upper: float, step: float, origin: float) -> Variable:
    lower, upper = meant_bounds(lower, upper, step, origin)
    return Variable(name, float(lower), float(upper), float(step), float(origin))


def _union(name: str, lower: float, upper: float, ranges: Sequence[Any]) -> Variable:
    corners = {float(end) for part in ranges for end in (part.start, part.end) if end is not None}
    lower, upper = _meant_among(lower, upper, sorted(corners))
    pieces = []
    for part in ranges:
        ends = [part.start, part.end]
        if part.step < 0:
            ends.reverse()
        start = max(lower, -math.inf if ends[0] is None else ends[0])
        end = min(upper, math.inf if ends[1] is None else ends[1])
        if part.step:
            grid = _stepped(name, start, end, abs(part.step), part.start)
            count = (grid.upper - grid.lower) / grid.step
            if count > _LARGEST_CATALOGUE:
                raise UnsupportedModelError(
                    f"The domain of '{name}' is an irregular set with too many members. "
                    "Give the variable tighter bounds."
                )
            pieces += [(grid.lower + k * grid.step,) * 2 for k in range(round(count) + 1)]
            continue
        if start not in part and math.isfinite(start):
            start = math.nextafter(start, math.inf)
        if end not in part and math.isfinite(end):
            end = math.nextafter(end, -math.inf)
        if start <= end:
            pieces.append((float(start), float(end)))
    merged = _merged(pieces)
    if all(start == end for start, end in merged):
        return _catalogue(name, (start for start, _ in merged))
    several = tuple(merged) if len(merged) > 1 else ()
    return Variable(name, merged[0][0], merged[-1][1], pieces=several)


def _merged(pieces: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for start, end in sorted(pieces):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged
