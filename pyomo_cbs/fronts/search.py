"""The order of the stages: the ends, a population between them, solves in the gaps, a polish."""

import math

import numpy as np

from pyomo_cbs.fronts import sampling, selection
from pyomo_cbs.fronts.dominance import distinct
from pyomo_cbs.fronts.ends import Ends
from pyomo_cbs.fronts.gaps import fill_gaps
from pyomo_cbs.fronts.scalarised import Goal
from pyomo_cbs.fronts.space import InfeasibleError
from pyomo_cbs.fronts.state import TIE_BREAK, Found, State

# The effort of the search for an end: beside a population, and in a tiny problem without one.
_LIGHT, _MODERATE = 0.05, 0.2
_TINY = 10  # variables
_ROUNDS = 6  # of all stages, if they run out of their shares of a limit
_POLISHES = 3
_SETTLED = 0.03  # of the wanted points' spacing; after a polish that gains less, none follows


class Search:
    """Whenever it is stopped, `designs` gives the best of what it has found."""

    def __init__(self, state: State) -> None:
        self._state, self._ends, self._evolution = state, Ends(state), sampling.Evolution(state)
        self._evolves = state.features.all_discrete or not state.features.equalities
        self.enumerated = False  # the archive is the whole front

    def run(self) -> None:
        """Raises InfeasibleError or UnboundedError."""
        state = self._state
        if len(logged := state.calls.logged_points(state.space.problem)):
            with state.calls.refused():
                state.try_points(logged)
        is_planned = state.calls.cap < math.inf and bool(state.space.problem.box_inputs)
        if not is_planned:  # the search on surrogates has its own start
            state.try_points(state.least_violated[None])
        if sampling.try_all_points(state):
            self.enumerated = not (state.clock.expired() or state.archive.thinned)
            if self.enumerated and not len(state.archive):
                raise InfeasibleError("each of its points has been tried")
            return
        if is_planned:
            from pyomo_cbs.fronts.simulated import spend_calls  # SciPy's optimisers load slowly

            spend_calls(state)
        for _ in range(_ROUNDS):
            state.cut_short = None
            self._round()
            if not state.cut_short or state.limits.stopped:
                break

    def _round(self) -> None:
        state, features = self._state, self._state.features
        effort = _LIGHT if state.sampled else _MODERATE if features.size <= _TINY else 1.0
        uncapped = state.calls.cap == math.inf  # an ordinary search does not count its calls
        # It spends many of them, but nothing else can show an objective to be unbounded.
        if not features.black_box or (uncapped and np.isinf(features.ranges).any()):
            self._ends.search(1.0 if features.black_box else effort)
        if features.black_box and not self._evolves:
            with state.share(0.4):
                self._ends.descend_from_samples()
        self._evolve()
        # No design, or only one, is a strong claim.
        lone = not (len(state.archive) and state.varies.any())
        if lone and uncapped and (effort < 1 or features.black_box):
            self._ends.search(1.0, warm=False)
            if len(state.archive) > 1 and state.varies.any():
                self._evolve()
        if len(state.archive):
            self._ends.sharpen()
            with state.share(0.7):
                fill_gaps(state)
            self._polish()

    def _evolve(self) -> None:
        state, features = self._state, self._state.features
        if not self._evolves:
            return
        with state.share(0.5):
            self._evolution.run()
        if features.all_discrete and not features.black_box:
            with state.share(0.3):
                sampling.try_neighbours(state)

    def _polish(self) -> None:
        """Move the chosen points onto the front. If they move far, choose again."""
        state = self._state
        for left in reversed(range(_POLISHES if state.descends else 0)):
            chosen, extent, gains = self._chosen(), state.extent, [0.0]
            for start in chosen:
                if (
                    key := start.point.tobytes()
                ) not in state.polished and not state.limits.stopped:
                    goal = Goal(TIE_BREAK / extent, 1 / extent, start.values)
                    end = state.polished[key] = state.descend(goal, start)
                    gains.append(-goal.level(end.values))
            if not left or state.limits.stopped or np.mean(gains) < _SETTLED / state.wanted:
                return
            for start in chosen:
                state.keep(state.polished[start.point.tobytes()])
            if not state.features.black_box:
                self._evolve()
            self._ends.sharpen()

    def _chosen(self) -> list[Found]:
        state, archive = self._state, self._state.archive
        state.trim()
        chosen = selection.select(archive.values, state.wanted)
        return [Found(archive.points[i], archive.values[i]) for i in chosen]

    def designs(self, count: int) -> list[Found]:
        """At most so many, none of which dominates another."""
        state = self._state
        if not len(state.archive):
            return []
        found = [state.polished.get(each.point.tobytes(), each) for each in self._chosen()]
        found = self._ends.designs + found
        values = np.array([each.values for each in found])
        resolution = state.resolution(values)
        if state.features.all_discrete:
            # Only an objective that reaches 0 is likely to be what is left of larger terms.
            cancels = (values.min(axis=0) <= 0) & (values.max(axis=0) >= 0)
            resolution = np.where(cancels, resolution, np.minimum(resolution, 1e-13 * abs(values)))
        kept = distinct(values, resolution)
        return [found[kept[i]] for i in selection.select(values[kept], count)]
