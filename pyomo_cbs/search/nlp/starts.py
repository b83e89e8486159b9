"""Start points for local searches, spread over several scales."""

import enum
from collections.abc import Callable

import numpy as np

from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.genes import FARTHEST

_TRIES = 8  # to draw a point outside the cut boxes
_CUT = 0.05  # half of a cut box's edge, as a share of the box that is being sampled
_CHOOSY = 0.3  # the share of fresh starts that are the best of those tries, not the first
_SCATTER = 0.05  # of a middling start, in sizes of the variables


class _Spread(enum.Enum):
    WHOLE = enum.auto()  # over all of a bounded variable's range
    NEAR = enum.auto()  # round the user's start, even where the bounds are wide
    MIXED = enum.auto()  # each variable on a scale of its own


_TURNS = _Spread.WHOLE, _Spread.NEAR, _Spread.WHOLE, _Spread.MIXED


def _are_bounded(lower: np.ndarray, upper: np.ndarray, origin: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        return upper - lower < 1e10 * np.maximum(np.abs(origin), 1)


def _middling(
    lower: np.ndarray,
    upper: np.ndarray,
    origin: np.ndarray,
    sizes: Callable[[np.ndarray], np.ndarray],
    random: np.random.Generator,
) -> np.ndarray:
    ones = np.clip(1.0, lower, upper)
    ends = np.maximum(lower, -FARTHEST), np.minimum(upper, FARTHEST)
    middle = np.where(_are_bounded(lower, upper, origin), (ends[0] + ends[1]) / 2, ones)
    centre = (middle, ones, origin)[random.integers(3)]
    return np.clip(
        centre + _SCATTER * sizes(centre) * random.normal(size=len(centre)), lower, upper
    )


def spread_start(
    bounds: np.ndarray,
    origin: np.ndarray,
    sizes: np.ndarray,
    turn: int,
    random: np.random.Generator,
) -> np.ndarray:
    """Without a context. In turn it is uniform over the bounds, or middling.

    A variable without bounds stays within its size of the origin.
    """
    lower, upper = bounds
    if turn % 2:
        return _middling(lower, upper, origin, lambda _: sizes, random)
    reach = np.where(_are_bounded(lower, upper, origin), np.inf, sizes)
    return random.uniform(np.maximum(lower, origin - reach), np.minimum(upper, origin + reach))


class Starts:
    """Points within the bounds, outside the cut boxes, and not yet rounded."""

    def __init__(self, context: Context) -> None:
        self._context, self._random = context, context.generator
        features = context.features
        # In an infeasible model, propagation may have pushed a whole range further out.
        self._lower = np.clip(-FARTHEST, features.lower, features.upper)
        self._upper = np.clip(FARTHEST, features.lower, features.upper)
        self._discrete = features.discrete
        self._origin = np.array(context.problem.start_point())
        self._bounded = _are_bounded(features.lower, features.upper, self._origin)
        # Trial evaluations are nearly free, unless they call a black box or must be rounded first.
        self._probing = not features.black_box and (features.relaxable or not self._discrete.any())
        self._drawn = 0

    def _is_excluded(self, point: np.ndarray, widths: np.ndarray) -> bool:
        """Whether a start, drawn from a box this wide, lies in the cut box of a known optimum."""
        distances = np.abs(self._context.solutions.optimum_points - point)
        return bool((distances <= _CUT * widths * ~self._discrete).all(axis=1).any())

    def _within(self, centre: np.ndarray, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A uniform point, and the widths of the box that it is drawn from."""
        centre = np.clip(centre, self._lower, self._upper)
        lower = np.maximum(self._lower, centre - reach)
        upper = np.minimum(self._upper, centre + reach)
        return self._random.uniform(lower, upper), upper - lower

    def _draw(self, spread: _Spread) -> tuple[np.ndarray, np.ndarray]:
        random, origin = self._random, self._origin
        # Where bounds are missing, the radius is log-uniform, and may be larger as time goes on.
        decades = min(2 + self._drawn / 10, 5.0 if random.random() < 0.8 else 9.0)
        unit = np.maximum(np.abs(origin), 1.0)
        radius = unit * 10 ** random.uniform(0, decades)
        if spread is _Spread.WHOLE:
            return self._within(origin, np.where(self._bounded, np.inf, radius))
        if spread is _Spread.NEAR:
            return self._within(origin, np.where(self._discrete, np.maximum(radius, 10), radius))
        widest = np.where(self._bounded, self._upper - self._lower, unit * 10**decades)
        reach = widest * 10 ** random.uniform(-3, 0, len(origin))
        point, _ = self._within(origin, np.where(self._discrete & self._bounded, np.inf, reach))
        return point, np.zeros(len(origin))

    def fresh(self) -> np.ndarray:
        """A point that owes nothing to the optima found so far."""
        context, spread = self._context, _TURNS[self._drawn % len(_TURNS)]
        self._drawn += 1
        choosy = self._random.random() < _CHOOSY
        choices = []
        for _ in range(_TRIES):
            point, widths = self._draw(spread)
            if self._is_excluded(point, widths):
                continue
            if not self._probing or context.limits.remaining <= 1:
                return point
            context.limits.spend(1)
            choices.append(context.evaluate(point))
            if not choosy and choices[-1].violation < np.inf:
                return point
        return min(choices, key=lambda c: c.rank).point if choices else point

    def middling(self, chance: float) -> np.ndarray:
        """A point near the middle of the box, near 1 in each variable, or near the user's start.

        Among many variables, a uniform point always has some whose values mean nothing. It is
        `fresh` unless the `chance` is met.
        """
        features, random = self._context.features, self._random
        if random.random() >= chance:
            return self.fresh()
        return _middling(features.lower, features.upper, self._origin, features.sizes, random)

    def near(self, centre: np.ndarray) -> np.ndarray:
        """A point in a smaller box round an optimum, as on the next level of CBS."""
        random = self._random
        ranges = np.where(self._bounded, self._upper - self._lower, 0.0)
        for _ in range(_TRIES):
            sizes = self._context.features.sizes(centre)
            sizes = np.maximum(sizes, ranges) if random.random() < 0.5 else sizes
            if random.random() < 0.5:
                reach = sizes * 10 ** random.uniform(-1.3, 0)
            else:  # a long step in a few variables
                share = (1 + random.geometric(0.4)) / len(centre) / 2
                chosen = random.random(len(centre)) < share
                chosen[random.integers(len(centre))] = True
                reach = np.where(chosen, 2 * sizes, 0.0)
            point, widths = self._within(centre, reach)
            if not self._is_excluded(point, widths):
                break
        return point

    def between(self, base: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """A step of differential evolution."""
        return np.clip(base + self._random.uniform(0.4, 1.0) * (a - b), self._lower, self._upper)
