"""How far the MILPs of the outer approximation can be trusted on this problem."""

from pyomo_cbs.search.core.context import Context

_MEMORY = 0.9  # what is left of a point's weight after the next one


class Reliability:
    """Get it with `context.service(Reliability)`. Unlike the master, it costs nothing to build."""

    def __init__(self, context: Context) -> None:
        self._followed = self._foreseen = 1.0

    @property
    def value(self) -> float:
        """The share of the MILPs' recent points that turned out about as they promised."""
        return self._foreseen / self._followed

    def record(self, foreseen: float) -> None:
        self._followed = _MEMORY * self._followed + 1
        self._foreseen = _MEMORY * self._foreseen + foreseen
