"""The ends of a front: the best design in each objective."""

import numpy as np

from pyomo_cbs.fronts.evolution import Population
from pyomo_cbs.fronts.scalarised import Goal
from pyomo_cbs.fronts.space import InfeasibleError
from pyomo_cbs.fronts.state import TIE_BREAK, Found, State
from pyomo_cbs.status import Status

_SHARE = 0.4  # of the remaining time, for all of the ordinary searches
_LEAST_UNIT = 1e-10  # samples may all miss a deep well, which must not then look unbounded
_STARTS = 4  # for each objective


class UnboundedError(Exception):
    """The arguments are the objective's number, and the evidence."""


class Ends:
    def __init__(self, state: State) -> None:
        self._state = state
        self._anchors: dict[int, Found] = {}  # what the ordinary search found for each objective
        self.designs: list[Found] = []

    def search(self, effort: float, warm: bool = True) -> None:
        """Minimise each objective alone, which also shows an infeasible or unbounded model."""
        state, archive, count = self._state, self._state.archive, self._state.space.count
        for k, weights in enumerate(np.eye(count)):
            if state.limits.stopped or (k and not len(archive)):
                break
            start = archive.points[archive.values[:, k].argmin()] if warm and len(archive) else None
            # Until a point is feasible, nothing is worth saving time for.
            with state.share(1.0):
                point, result = state.scalariser.search(
                    Goal.weighted(weights / np.maximum(state.units, _LEAST_UNIT)),
                    start,
                    effort * state.effort,
                    on_feasible=lambda: state.shorten(_SHARE / count),
                )
            if result.status is Status.UNBOUNDED:
                raise UnboundedError(k, result.reason)
            if result.status is Status.PROVEN_INFEASIBLE and not len(archive):
                raise InfeasibleError(result.reason)
            if found := state.found(point):
                self._anchors[k] = found
                state.keep(found)
            elif result.history:
                state.try_points(
                    np.array([result.expand(result.history[-1].point.tolist())], float)
                )
        if len(archive):
            state.set_typical(np.abs(archive.values).max(axis=0))

    def descend_from_samples(self) -> None:
        """For black boxes among equalities, which only a local search can meet."""
        state, count = self._state, self._state.space.count
        seeds = state.least_violated[None]
        starts = Population(state.space, _STARTS * count, seeds, state.generator).first
        state.set_units(state.space.objectives_at(starts[: min(state.limits.remaining, 3)]))
        for number, start in enumerate(starts):
            if state.limits.stopped:
                break
            goal = Goal.weighted(np.eye(count)[number % count] / state.typical)
            state.try_points(state.scalariser.descend(goal, start, np.zeros(count))[0][None])
        if len(state.archive):
            state.set_typical(np.abs(state.archive.values).max(axis=0))

    def sharpen(self) -> None:
        """Improve the other objectives at each end, as far as that costs nothing of its own."""
        state, archive = self._state, self._state.archive
        state.trim()
        extent, ends = state.extent, []
        for k, own in enumerate(np.eye(state.space.count)):
            best = int(archive.values[:, k].argmin())
            starts = [Found(archive.points[best], archive.values[best])]
            # The front may have a long tail, along which little is gained beside its extent.
            fine, anchor = extent.copy(), self._anchors.get(k, starts[0])
            fine[k] = min(
                extent[k], max(abs(anchor.values[k]), min(state.typical[k], state.units[k]))
            )
            if anchor.values[k] < starts[0].values[k] - 1e-6 * fine[k]:
                starts.append(anchor)
            for end in starts:
                for weight, scale in ((TIE_BREAK, extent), (TIE_BREAK**2, fine)):
                    end = state.descend(Goal.weighted(np.maximum(own, weight) / scale), end)
                ends.append(end)
        self.designs = ends
        for end in ends:
            state.keep(end)
