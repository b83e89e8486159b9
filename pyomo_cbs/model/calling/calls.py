"""The one gate through which a model's black boxes are called, and their calls counted."""

import contextlib
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from pyomo_cbs.model.calling.dispatch import Request, dispatch
from pyomo_cbs.model.calling.outcome import Outcome
from pyomo_cbs.model.calling.simulation import Design, Key, Record, Simulation, key_of
from pyomo_cbs.model.errors import UnsupportedModelError

_JACOBIANS = 8  # that a box remembers, as each may be large


def _never() -> bool:
    return False


class Calls:
    """Each box counts the distinct arguments that it has had; the busiest one's count is spent."""

    def __init__(self) -> None:
        self.simulations: list[Simulation] = []
        self.cap: float = math.inf
        self.parallel = 1
        self.frugal = False  # calls are scarce, so none is made only to describe a failure
        self.refusals = 0  # requests that got no outcome
        self.interrupted: Callable[[], bool] = _never
        self._expired: Callable[[], bool] = _never
        self._refusing = self._halted = False
        self._wanted: dict[tuple[Simulation, Key], Request] | None = None
        self._design: Design | None = None

    def allow(self, cap: int | None, parallel: int) -> None:
        if self.simulations:
            self.cap, self.parallel = cap or math.inf, parallel
            self.frugal = cap is not None or parallel > 1
        for simulation in self.simulations:
            simulation.forgets &= not self.frugal
            simulation.confirm(self.cap)

    def resume(self) -> None:
        """Read the boxes' logs."""
        writers: dict[Path, Simulation] = {}
        for box in self.simulations:
            if box.journal and writers.setdefault(path := box.journal.path.resolve(), box) != box:
                raise UnsupportedModelError(
                    f"The BlackBoxes '{writers[path].name}' and '{box.name}' both have the log "
                    f"{path}; give each a file of its own."
                )
        for box in self.simulations:
            box.resume()

    def halt(self) -> None:
        """After an error no box is called again, and the final check takes what they remember."""
        self._halted = self.frugal = True

    @property
    def count(self) -> int:
        return max((simulation.count for simulation in self.simulations), default=0)

    @property
    def remaining(self) -> float:
        return max(self.cap - self.count, 0)

    @contextlib.contextmanager
    def watching(self, expired: Callable[[], bool]) -> Iterator[None]:
        """Within this, a search gets no new call once `expired` says so. A check still does."""
        before, self._expired = self._expired, expired
        try:
            yield
        finally:
            self._expired = before

    @contextlib.contextmanager
    def refused(self) -> Iterator[None]:
        """Within this, a black box gives only the values that it remembers, and otherwise NaN."""
        before, self._refusing = self._refusing, True
        try:
            yield
        finally:
            self._refusing = before

    def outcome(
        self, simulation: Simulation, arguments: list[Any], checking: bool = False
    ) -> Outcome | None:
        """None if the call is not known, and may not be made now."""
        if not (simulation.confirmed or self._refusing):
            simulation.confirm(self.cap)
        key = key_of(arguments)
        if record := simulation.recall(key, self.frugal):
            return record.outcome
        expired = _never if checking else self._expired
        if not (self._halted or self._refusing or simulation.count >= self.cap or expired()):
            request = Request(simulation, key, arguments, self._design)
            if self._wanted is not None:
                self._wanted.setdefault((simulation, key), request)
                return None
            if simulation.executor is None:
                self._keep(request, simulation.run(arguments))
            else:
                dispatch([request], 1, self._keep, expired)
            if record := simulation.recall(key):
                return record.outcome
        self.refusals += 1
        return None

    def outcomes(self, simulation: Simulation, keys: Sequence[Key]) -> list[Outcome | None]:
        """As `outcome` for each, by one call of a vectorized box."""
        if self._wanted is not None or self._refusing or not simulation.confirmed:
            return [self.outcome(simulation, list(key)) for key in keys]
        records = [simulation.recall(key, self.frugal) for key in keys]
        new = dict.fromkeys(key for key, record in zip(keys, records, strict=True) if not record)
        made = self._run_together(simulation, list(new), [None] * len(new))
        return [r.outcome if r else made.get(key) for key, r in zip(keys, records, strict=True)]

    def _run_together(
        self, simulation: Simulation, keys: list[Key], designs: Sequence[Design | None]
    ) -> dict[Key, Outcome]:
        assert simulation.run_many
        room = 0 if self._halted or self._expired() else max(self.cap - simulation.count, 0)
        allowed = keys[: int(min(room, len(keys)))]
        self.refusals += len(keys) - len(allowed)
        outcomes = simulation.execute(simulation.run_many, allowed) if allowed else []
        for record in map(Record, allowed, outcomes, designs):
            self._add(simulation, record)
        return dict(zip(allowed, outcomes, strict=True))

    def slopes(self, simulation: Simulation, arguments: list[Any]) -> Any:
        """The Jacobian at a call, or None. A declared gradient runs only when it is needed."""
        outcome, known = self.outcome(simulation, arguments), simulation.jacobians
        if outcome is None or outcome.failed or simulation.gradient is None:
            return outcome and outcome.slopes
        if (key := key_of(arguments)) not in known:
            if self._halted or self._refusing or self._expired():
                return None
            known[key] = simulation.execute(simulation.gradient, arguments)
            if len(known) > _JACOBIANS:
                del known[next(iter(known))]
        return known[key]

    def make(self, evaluate: Callable[[int], object], designs: Sequence[Design | None]) -> None:
        """Make the calls that `evaluate(i)` needs for each design, side by side.

        A dry run shows which those are. One box may feed another, so dry runs are repeated.
        """
        while requests := self._dry_run(evaluate, designs):
            before = sum(simulation.count for simulation in self.simulations)
            for box in self.simulations:
                if box.run_many and (own := [r for r in requests if r.simulation is box]):
                    self._run_together(box, [r.key for r in own], [r.design for r in own])
            single = [request for request in requests if not request.simulation.run_many]
            dispatch(single, self.parallel, self._keep, self._expired)
            for simulation, key, *_ in requests:  # so that their order is not the workers'
                if key in simulation.records:
                    simulation.records[key] = simulation.records.pop(key)
            if before == sum(simulation.count for simulation in self.simulations):
                return

    def _dry_run(
        self, evaluate: Callable[[int], object], designs: Sequence[Design | None]
    ) -> list[Request]:
        wanted = self._wanted = {}
        try:
            for place, self._design in enumerate(designs):
                evaluate(place)
        finally:
            self._wanted = self._design = None
        requests, asked = [], Counter[Simulation]()
        for request in wanted.values():
            asked[request.simulation] += 1
            if request.simulation.count + asked[request.simulation] <= self.cap:
                requests.append(request)
        return requests

    def _keep(self, request: Request, outcome: Outcome) -> None:
        self._add(request.simulation, Record(request.key, outcome, request.design))

    def _add(self, simulation: Simulation, record: Record) -> None:
        # Ctrl-C also kills a program that the box has started, which is no fault of the design.
        if not (record.outcome.error and self.interrupted()):
            simulation.add(record)
            if simulation.journal and simulation.count >= self.cap:
                simulation.journal.settle()

    def failures(self) -> str:
        """A sentence on each box that has failed."""
        sentences = []
        for box in self.simulations:
            if box.failures:
                share = (
                    "Every call" if box.failures == box.count else f"{box.failures} of the calls"
                )
                how = f"the first error was {box.first_error}" if box.first_error else "it gave NaN"
                logged = f", counting {box.resumed} from its log" if box.resumed else ""
                sentences.append(f"{share} of '{box.name}' failed{logged}; {how.rstrip('.')}.")
        return " ".join(sentences)
