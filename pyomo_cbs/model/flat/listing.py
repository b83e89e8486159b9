"""Some nodes of a `Graph` in arrays, for a kernel that visits each of them once, in order."""

from collections.abc import Sequence
from itertools import chain, compress
from typing import NamedTuple

import numpy as np

from pyomo_cbs.model.graph import Graph, Node
from pyomo_cbs.model.operators import Op

WITH_NUMBER = Op.CONSTANT, Op.VARIABLE, Op.POWER_OF, Op.EXCESS


def _selector(*ops: Op) -> bytes:
    """For `bytes.translate`, which marks them in less time than NumPy takes to begin."""
    return bytes(code in ops for code in range(256))


_HAS_NUMBER, _IS_SUM, _IS_TABLE = _selector(*WITH_NUMBER), _selector(Op.SUM), _selector(Op.TABLE)


class Listing(NamedTuple):
    """`operands` and the arrays after it hold one node's entries after another's."""

    nodes: np.ndarray
    ops: np.ndarray
    counts: np.ndarray  # of operands
    operands: np.ndarray
    numbers: np.ndarray  # the data of the operators `WITH_NUMBER`
    coefficients: np.ndarray  # of the sums
    lengths: np.ndarray  # of the tables
    entries: np.ndarray  # of the tables


def listing_of(graph: Graph, nodes: Sequence[Node]) -> Listing:
    """No step of this is in Python, so it is quick."""
    ops = bytearray(map(graph.ops.__getitem__, nodes))
    operands = list(map(graph.operands.__getitem__, nodes))
    data = list(map(graph.data.__getitem__, nodes))
    tables = list(compress(data, ops.translate(_IS_TABLE)))
    return Listing(
        np.fromiter(nodes, np.int64),
        np.frombuffer(ops, np.int8),
        np.fromiter(map(len, operands), np.int64),
        np.fromiter(chain.from_iterable(operands), np.int64),
        np.fromiter(compress(data, ops.translate(_HAS_NUMBER)), float),
        np.fromiter(chain.from_iterable(compress(data, ops.translate(_IS_SUM))), float),
        np.fromiter(map(len, tables), np.int64),
        np.fromiter(chain.from_iterable(tables), float),
    )
