"""The bound of a linear or provably convex model, from HiGHS on an outer approximation."""

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.bounding.prover import TRIAL, Attempt, Care, NoProofError, Prover, widened
from pyomo_cbs.search.core.bounds import HIGHS

_TIGHT = dict.fromkeys(
    ("mip_feasibility_tolerance", "primal_feasibility_tolerance", "dual_feasibility_tolerance"),
    1e-9,
)
_SMALL_GRAPH = 3000  # nodes
_NOT_CONVEX = "the rules of curvature do not show that the model is convex"


def _may_be_convex(features: Features) -> bool:
    """This spares most nonconvex models the lifting. A product with an integer can be exact."""
    problem, graph = features.problem, features.problem.graph
    if not features.relaxable or features.jumps:
        return False
    equalities = (row.body for row in problem.constraints if row.equality)
    terms = (n for body in equalities for n, c in graph.split_linear(body)[2].items() if c)
    return all(features.discrete[graph.support([term])].any() for term in terms)


class HighsProver(Prover):
    name, source = "highs", HIGHS
    _is_convex = False  # as far as is known

    def share(self) -> float:
        # A costly lifting that may be in vain must not keep the heuristics from their first point.
        is_small = len(self.context.problem.nodes) <= _SMALL_GRAPH
        return 40.0 if self._is_convex or is_small or self.features.linear else 1.0

    def attempt(self, care: Care) -> Attempt:
        # HiGHS and SciPy's matrices load slowly.
        from pyomo_cbs.search.bounding.convex_tree import ConvexTree
        from pyomo_cbs.search.bounding.linear_tree import LinearTree
        from pyomo_cbs.search.bounding.relaxation import Relaxation

        context, linear = self.context, self.features.linear
        if not _may_be_convex(self.features):
            raise NoProofError(_NOT_CONVEX)
        relaxation = Relaxation(context, widened(context.problem, care.widening))
        if not relaxation.outer.is_convex:
            raise NoProofError(_NOT_CONVEX)
        self._is_convex = True
        tree = (LinearTree if linear else ConvexTree)(
            context, relaxation, _TIGHT if care.tight else {}
        )
        if isinstance(tree, ConvexTree):
            yield from tree.cut_root()
        while tree.open_nodes:
            tree.solve_next()
            self._is_contradicted = tree.is_contradicted
            self.report(
                tree.bound._replace(trial=0.0 if linear else TRIAL), relaxation.outer.offset
            )
            if self.settled or context.limits.step_over:
                yield
