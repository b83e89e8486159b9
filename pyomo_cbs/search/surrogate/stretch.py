"""Powers and logarithms of the coordinates that are positive, as sizes are."""

import numpy as np

_LEAST_OFFSET = 1e-3  # a coordinate that comes nearer to 0 is shifted
_FLOOR = 0.5  # below this share of its least value, a coordinate goes on in a straight line


class Stretch:
    """A coordinate is positive if adding its finite offset gives its value over its range.

    Such a one becomes a power of its ratio to the anchor's, or with the exponent 0 a logarithm.
    Near the anchor all exponents agree, and a unit is the whole range on a logarithmic scale.
    """

    def __init__(self, offsets: np.ndarray, anchor: np.ndarray, exponent: int = 0) -> None:
        self._anchor, self._exponent = anchor, exponent
        self._positive = positive = np.flatnonzero(np.isfinite(offsets))
        self._offsets = np.maximum(offsets[positive], _LEAST_OFFSET)
        self._spans = np.log1p(1 / self._offsets)
        self._sizes = np.maximum(anchor[positive] + self._offsets, _FLOOR * self._offsets)

    def of(self, units: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The stretched offsets from the anchor, and their slopes."""
        moves, slopes, power = units - self._anchor, np.ones(units.shape), self._exponent
        shares = moves[..., self._positive] / self._sizes
        held = np.maximum(shares, _FLOOR * self._offsets / self._sizes - 1)
        logs = np.log1p(held)
        own = np.exp((power - 1) * logs)
        bent = np.expm1(power * logs) / power if power else logs
        moves[..., self._positive] = (bent + own * (shares - held)) / self._spans
        slopes[..., self._positive] = own / (self._spans * self._sizes)
        return moves, slopes

    def back(self, moves: np.ndarray) -> np.ndarray:
        """The reverse of `of`, for the exponent 0."""
        moves = np.array(moves, float)
        moves[..., self._positive] = self._sizes * np.expm1(
            moves[..., self._positive] * self._spans
        )
        return self._anchor + moves
