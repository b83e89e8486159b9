"""The subsolvers of the default algorithm, in the order in which they set out."""

from pyomo_cbs.search.bounding import PROVERS
from pyomo_cbs.search.bounding.milp import Milp
from pyomo_cbs.search.core.subsolver import Subsolver
from pyomo_cbs.search.heuristics.annealing import Annealing
from pyomo_cbs.search.heuristics.block_start import BlockStart
from pyomo_cbs.search.heuristics.disjunctive import (
    BoxedMilp,
    ChoiceSearch,
    LogicBasedTree,
    PairHomotopy,
)
from pyomo_cbs.search.heuristics.diving import Diving
from pyomo_cbs.search.heuristics.enumeration import Enumeration
from pyomo_cbs.search.heuristics.evolution import Evolution
from pyomo_cbs.search.heuristics.linear_start import LinearStart
from pyomo_cbs.search.heuristics.lns import Lns
from pyomo_cbs.search.heuristics.multistart import MemeticMultistart
from pyomo_cbs.search.heuristics.nlp_lns import NlpLns
from pyomo_cbs.search.heuristics.nlp_tree import NlpTree
from pyomo_cbs.search.heuristics.outer_approximation import OuterApproximation
from pyomo_cbs.search.heuristics.packing import PackingMde
from pyomo_cbs.search.heuristics.propagation_lns import PropagationLns
from pyomo_cbs.search.heuristics.pump import FeasibilityPump
from pyomo_cbs.search.heuristics.sampling import Sampling
from pyomo_cbs.search.heuristics.tabu import Tabu
from pyomo_cbs.search.heuristics.thresholds import Thresholds

SUBSOLVERS: list[type[Subsolver]] = [
    Milp,
    Sampling,
    Annealing,
    NlpTree,
    Tabu,
    LinearStart,
    MemeticMultistart,
    BlockStart,
    PackingMde,
    Evolution,
    OuterApproximation,
    Diving,
    FeasibilityPump,
    Lns,
    NlpLns,
    PropagationLns,
    Enumeration,
    Thresholds,
    BoxedMilp,
    PairHomotopy,
    ChoiceSearch,
    LogicBasedTree,
    *PROVERS,
]
