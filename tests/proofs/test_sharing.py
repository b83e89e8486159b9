"""How SCIP and the heuristics share a time limit."""

import pytest
from contexts import context_for
from proof_models import charges

from pyomo_cbs.search.bounding.scip.prover import ScipProver
from pyomo_cbs.search.core.bounds import SCIP, DualBound
from pyomo_cbs.search.nlp import local_search


def credit_after(gaps, time_limit):
    """SCIP's seconds for each of the heuristics', once its gap has been so at each second."""
    context = context_for(charges(), gap=1e-4)
    context.clock.limit = time_limit
    while not context.incumbent.feasible:
        local_search(context, context.generator.uniform(-1, 1, context.features.size))
    prover = ScipProver(context)
    for seconds, gap in enumerate(gaps, 1):
        context.update_dual_bound(DualBound(context.incumbent.objective - gap, source=SCIP))
        prover.note_progress(seconds)
    return prover.ratio()


@pytest.mark.parametrize("unit", [1e-2, 1, 1e6])
def test_a_bound_that_hardly_moves_leaves_most_of_the_time_to_the_heuristics(unit):
    crawling, closing = ([unit * rate**k for k in range(4)] for rate in (0.97, 0.5))
    assert credit_after(crawling, 60) < 1 < credit_after(closing, 60)


def test_without_a_time_limit_scip_keeps_its_share():
    assert credit_after([9, 9, 9, 9], float("inf")) > 1
