"""What decides where the black boxes are called."""

from pyomo_cbs.search.surrogate.batch import Batch
from pyomo_cbs.search.surrogate.samples import Samples


class Strategy:
    def __init__(self, samples: Samples) -> None:
        self._samples = samples

    def choose(self, batch: Batch, left: float) -> str | None:
        """Add a point to a batch, and name its kind. `left` points may be tried in all."""
        raise NotImplementedError

    def learn(self, rows: range) -> None:
        """From the new samples of a batch, or of a log."""
        raise NotImplementedError

    def optima(self) -> list[int]:
        """The samples at which local searches have settled."""
        return []
