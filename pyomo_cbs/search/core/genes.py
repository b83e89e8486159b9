"""Points as the methods see them: a real gene for each variable, in rows padded to whole lanes.

An integer is its gene rounded, and a catalogue size is found at its gene rounded. The genes of
discrete variables reach half a step past the ends, so that every member is as likely as another.
"""

import math
from collections.abc import Sequence

import numpy as np

from pyomo_cbs.codegen.program import aligned, padded
from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op
from pyomo_cbs.model.problem import Variable

HALF_STEP = 0.5 - 1e-9
FARTHEST = 8e307  # the width of a box out to here is still finite


class Genes:
    """The genes of a standard problem's variables. Their bounds may be infinite."""

    def __init__(self, variables: Sequence[Variable]) -> None:
        self.variables = variables
        self.size = len(variables)
        self.stride = padded(self.size)
        self._catalogues = {
            i: np.array(v.catalogue) for i, v in enumerate(variables) if v.catalogue
        }
        self._least = np.array([variable.lower for variable in variables], float)
        self._most = np.array([variable.upper for variable in variables], float)
        self.discrete = self.row([variable.discrete for variable in variables])  # 1.0 or 0.0
        self.first, self.last = self.encode(self._least), self.encode(self._most)
        self.lower = self.row(self.first - HALF_STEP * self.discrete)
        self.upper = self.row(self.last + HALF_STEP * self.discrete)

    def row(self, values: Sequence[float] | np.ndarray = ()) -> np.ndarray:
        row = aligned(self.stride)
        row[: len(values)] = values
        return row

    def rows(self, count: int) -> np.ndarray:
        return aligned(count, self.stride)

    def encode(self, point: Sequence[float] | np.ndarray) -> np.ndarray:
        return self.row(self.places(np.array([point]))[0])

    def decode(self, genes: np.ndarray) -> np.ndarray:
        point = np.where(self.discrete, np.floor(genes + 0.5), genes)
        point = np.minimum(np.maximum(point, self.first), self.last)[: self.size]
        for i, catalogue in self._catalogues.items():
            point[i] = catalogue[int(point[i])]
        return point

    def members(self, genes: np.ndarray) -> np.ndarray:
        """Points from rows without padding, in which the genes of discrete variables are whole."""
        points = genes.copy()
        for i, catalogue in self._catalogues.items():
            points[:, i] = catalogue[genes[:, i].astype(int)]
        return points

    def places(self, points: np.ndarray) -> np.ndarray:
        """The reverse of `members`."""
        genes = np.array(points, float)
        for i, catalogue in self._catalogues.items():
            genes[:, i] = np.abs(genes[:, i, None] - catalogue).argmin(axis=1)
        return genes

    def decoders(self, graph: Graph) -> list[Node]:
        """Each variable as a node over the genes."""
        nodes = []
        for i, variable in enumerate(self.variables):
            node = graph.variable(i)
            if variable.discrete:
                node = graph.make(Op.FLOOR, graph.scale(1, node, 0.5))
                last = self.last[i]
                if math.floor(min(self.upper[i], 1e300) + 0.5) > last:  # lost to rounding
                    node = graph.make(Op.MIN, node, graph.constant(last))
            if variable.catalogue:
                node = graph.make(Op.TABLE, node, data=variable.catalogue)
            nodes.append(node)
        return nodes
