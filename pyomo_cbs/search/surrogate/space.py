"""The variables' domains, in unit coordinates: 0 to 1 across the box that is sampled."""

import numpy as np

from pyomo_cbs.model.features import Features

_WIDE = 1e9  # bounds further apart than this are a modeller's way to say "none"
_REACH = 5.0  # from the start, in its sizes, of the box for a variable without bounds


class Space:
    def __init__(self, features: Features) -> None:
        problem = features.problem
        self.size, self.discrete = features.size, features.discrete
        self._least, self._most, self._integer = features.lower, features.upper, features.integer
        start = np.array(problem.start_point())
        sizes = np.maximum(np.abs(start), 1.0)
        self.open = features.ranges > _WIDE * sizes
        reach = np.where(self.open, _REACH * sizes, np.inf)
        self._origin = np.maximum(features.lower, start - reach)
        widths = np.minimum(features.upper, start + reach) - self._origin
        self.widths = np.where(widths > 0, widths, 1.0)
        self.lower, self.upper = self.units(features.lower), self.units(features.upper)
        # Added to a positive variable's units, this gives its value over its range.
        self.offsets = np.where(
            (features.lower > 0) & ~self.open, self._origin / self.widths, np.inf
        )
        self._catalogues = {
            i: np.array(v.catalogue) for i, v in enumerate(problem.variables) if v.catalogue
        }
        self.steps = np.where(self._integer, 1 / self.widths, 0.0)  # the widest gap in each domain
        for i, members in self._catalogues.items():
            self.steps[i] = np.diff(members).max(initial=0.0) / self.widths[i]
        middle = self.members(np.full(self.size, 0.5))
        self.start = np.where(np.isnan(problem.start), middle, problem.start)  # not in units

    def units(self, points: np.ndarray) -> np.ndarray:
        return (points - self._origin) / self.widths

    def relaxed(self, units: np.ndarray) -> np.ndarray:
        """Points within the bounds, whose discrete variables may lie between members."""
        return np.minimum(np.maximum(self._origin + units * self.widths, self._least), self._most)

    def members(self, units: np.ndarray) -> np.ndarray:
        """The nearest points of the domains."""
        points = self.relaxed(units)
        points = np.where(units >= self.upper - 1e-14, self._most, points)
        points = np.where(units <= self.lower + 1e-14, self._least, points)
        points = np.where(self._integer, points.round(), points) + 0.0  # -0.0 becomes 0.0
        for i, members in self._catalogues.items():
            points[..., i] = members[
                np.searchsorted((members[1:] + members[:-1]) / 2, points[..., i])
            ]
        return points

    def snapped(self, units: np.ndarray) -> np.ndarray:
        return self.units(self.members(units))

    def between(self, column: int, unit: float) -> tuple[float, float]:
        """The members of a discrete domain next below and above a value that is not one."""
        origin, width = self._origin[column], self.widths[column]
        value = origin + unit * width
        below, above = np.floor(value), np.ceil(value)
        if (members := self._catalogues.get(column)) is not None:
            place = int(np.clip(np.searchsorted(members, value), 1, len(members) - 1))
            below, above = members[place - 1 : place + 1]
        return (below - origin) / width, (above - origin) / width

    def near(self, column: int, unit: float, count: float) -> np.ndarray:
        """The other members of a discrete domain, up to so many places from one."""
        origin, width = self._origin[column], self.widths[column]
        value = origin + unit * width
        if (members := self._catalogues.get(column)) is None:
            value = round(value)
            ends = max(value - count, self._least[column]), min(value + count, self._most[column])
            members = np.arange(ends[0], ends[1] + 1)
        places = np.abs(np.arange(len(members)) - np.abs(members - value).argmin())
        return (members[(places > 0) & (places <= count)] - origin) / width

    def spread_over(self, shares: np.ndarray, centre: np.ndarray | None = None) -> np.ndarray:
        """Units from shares of the box, which grows with a centre that has no bounds."""
        low, high = -self.steps / 2, 1 + self.steps / 2
        if centre is not None:
            reach = np.maximum(2 * np.abs(centre - 0.5), 0.5)
            low = np.where(self.open, np.maximum(centre - reach, self.lower), low)
            high = np.where(self.open, np.minimum(centre + reach, self.upper), high)
        return low + shares * (high - low)
