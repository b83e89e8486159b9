"""The shrinking box, over any base method: section 3.1 of Ramadan, "A Hybrid Global Optimization
Method Based on Genetic Algorithm and Shrinking Box"."""

import numpy as np

from pyomo_cbs.options import Options
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.search.core.genes import HALF_STEP
from pyomo_cbs.search.kernels.region import Region
from pyomo_cbs.search.methods.method import Method, RunResult, create, gains

_FEWEST_A_ROUND = 1000  # evaluations; a small budget buys fewer rounds
_CLEAR = 1e-3  # a relative gain


def shrunk(region: Region, best: np.ndarray) -> Region:
    """Each face moves halfway to the best point, and then out to the edge of a discrete cell."""
    lower, upper = region.lower / 2 + best / 2, region.upper / 2 + best / 2
    if not np.count_nonzero(region.discrete):
        return region._replace(lower=lower, upper=upper, seeds=np.array([best]))
    first, last, own = (np.floor(genes + 0.5) for genes in (lower, upper, best))
    return region._replace(
        lower=np.where(region.discrete, np.maximum(first - HALF_STEP, region.lower), lower),
        upper=np.where(region.discrete, np.minimum(last + HALF_STEP, region.upper), upper),
        seeds=np.array([np.where(region.discrete, own, best)]),
    )


class ShrinkingBox(Method):
    def __init__(self, options: Options) -> None:
        super().__init__(options)
        self._base = create(options.base, options)

    def budget(self, size: int) -> int:
        return self.options.evaluations_per_variable * size

    def run(self, context: Context, region: Region, budget: int) -> RunResult:
        """The paper descends once. What that cuts off is lost, so we descend again and again."""
        end = context.limits.evaluations + budget
        share = max(budget // self.options.rounds, _FEWEST_A_ROUND)
        share = min(share, self._base.budget(region.size))
        best = RunResult(region.lower, np.inf, np.inf)
        while True:
            before = context.limits.evaluations
            outcome = self._descend(context, region, share, end)
            context.note_optimum(*outcome)
            # A clear gain may have been stopped by the box's faces, so the next descent resumes it.
            seeds = np.array([outcome.genes]) if gains(outcome, best, _CLEAR) else region.seeds[:0]
            region = region._replace(seeds=seeds)
            best = min(best, outcome, key=lambda outcome: outcome.rank)
            if context.limits.stopped or not before < context.limits.evaluations < end:
                return best

    def _descend(self, context: Context, region: Region, share: int, end: int) -> RunResult:
        best, idle = RunResult(region.lower, np.inf, np.inf), 0
        for _ in range(self.options.rounds):
            outcome = self._base.run(context, region, min(share, end - context.limits.evaluations))
            best, idle = (outcome, 0) if outcome.rank < best.rank else (best, idle + 1)
            # The paper stops at the first round without gain, which is often mere bad luck.
            if (
                context.limits.stopped
                or context.limits.evaluations >= end
                or idle >= self.options.patience
            ):
                break
            if best.violation < np.inf:
                region = shrunk(region, best.genes)
        return best
