"""Large neighbourhood search on the nonlinear problem itself, by small trees of local solves."""

from pyomo_cbs.model.features import Features
from pyomo_cbs.search.core.subsolver import Steps, Subsolver
from pyomo_cbs.search.tree import neighbourhoods
from pyomo_cbs.search.tree.engine import Tree, is_premature

_NODES = 60  # of one tree
_NOISE = 0.3  # in the choice of branches
_NEIGHBOURHOODS = neighbourhoods.crossover, neighbourhoods.row_graph, neighbourhoods.mutation
_CHANCES = 0.3, 0.5, 0.2


class NlpLns(Subsolver):
    name = "nlp lns"
    is_shared = True

    @classmethod
    def applies(cls, features: Features) -> bool:
        return features.relaxable and features.discrete_count > 3 and not features.linear

    def ready(self) -> bool:
        return bool(self.context.solutions.pool) and not is_premature(self.context)

    def share(self) -> float:
        return 1.0 if self.context.incumbent.feasible else 0.5

    def patience(self) -> float:
        """In nodes."""
        return min(12 * self.features.discrete_count, 600)

    def steps(self) -> Steps:
        context, features, random = self.context, self.features, self.context.generator
        tree, free = Tree(context), min(0.4, 40 / features.discrete_count)
        while True:
            centre = context.solutions.draw_member(random, bias=4).point
            neighbourhood = _NEIGHBOURHOODS[random.choice(len(_CHANCES), p=_CHANCES)]
            fixed = neighbourhood(context, centre, 1 - free)
            lower, upper = features.box_at(centre, fixed)
            nodes = 0
            for nodes, _ in enumerate(tree.explore(lower, upper, centre, _NOISE), 1):
                yield None
                if nodes == _NODES:
                    break
            # Aim for trees that can be finished, but are not trivial.
            if nodes == _NODES:
                free = max(0.85 * free, 0.01)
            elif nodes < _NODES // 4:
                free = min(1.1 * free, 0.9)
