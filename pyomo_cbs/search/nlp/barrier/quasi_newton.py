"""A limited-memory BFGS matrix, for a Hessian that is too dense to build or to factorise.

It has the compact form of Byrd, Nocedal and Schnabel, "Representations of quasi-Newton matrices and
their use in limited memory methods". So the sparse system holds only a multiple of the identity.
"""

from collections import deque
from collections.abc import Callable

import numpy as np

_PAIRS = 8
_LEAST_COSINE = 1e-8  # between a step and the change in the gradient; below it the pair is noise

Solve = Callable[[np.ndarray], np.ndarray]


class LimitedMemory:
    """scale * I - U @ inverse(M) @ U.T"""

    def __init__(self) -> None:
        self.scale = 1.0
        self._pairs: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_PAIRS)

    def learn(self, step: np.ndarray, change: np.ndarray) -> None:
        """`change` is that of the Lagrangian's gradient over the step."""
        curvature, length = step @ change, step @ step
        if curvature > _LEAST_COSINE * np.sqrt(length * (change @ change)):
            self._pairs.append((step, change))
            self.scale = float(np.clip(np.sqrt(change @ change / length), 1e-10, 1e10))
        elif length:  # the function is flat or concave here, so longer steps are safe
            self._pairs.clear()
            self.scale = max(self.scale / 4, 1e-10)

    def corrected(self, solve: Solve, size: int) -> Solve:
        """What turns a solution with the multiple of I into one with the whole matrix."""
        if not self._pairs:
            return lambda right: right
        steps, changes = (np.array(part) for part in zip(*self._pairs, strict=True))
        products = steps @ changes.T
        lower, variables = np.tril(products, -1), steps.shape[1]
        outer = np.vstack([self.scale * steps, changes])
        middle = np.block(
            [[outer[: len(steps)] @ steps.T, lower], [lower.T, -np.diag(np.diag(products))]]
        )
        solved = np.array([solve(np.pad(row, (0, size - variables))) for row in outer])
        middle -= outer @ solved[:, :variables].T
        if not np.isfinite(middle).all():
            return lambda right: right
        norms = 1 / np.sqrt(np.abs(middle).max(axis=0) + 1e-300)
        inverse = norms[:, None] * np.linalg.pinv(middle * norms * norms[:, None]) * norms
        return lambda x: x + (inverse @ (outer @ x[:variables])) @ solved
