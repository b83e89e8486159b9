"""Neighbourhoods of a good point. Each gives the variables that stay as they are."""

from collections.abc import Callable

import numpy as np

from pyomo_cbs.search.core.context import Context

# From the context, the point and the fixing rate, to a mask over the variables.
Neighbourhood = Callable[[Context, np.ndarray, float], np.ndarray]

_MARGIN = 1.5  # a window frees so many times the share of continuous variables as of discrete ones


def _fix_lowest(candidates: np.ndarray, priorities: np.ndarray, rate: float) -> np.ndarray:
    """Fix that share of the candidates, and leave free those of the highest priority."""
    indices, fixed = np.flatnonzero(candidates), candidates.copy()
    count = max(2, round((1 - rate) * len(indices)))
    fixed[indices[np.argsort(-priorities[indices], kind="stable")[:count]]] = False
    return fixed


def mutation(context: Context, centre: np.ndarray, rate: float) -> np.ndarray:
    return _fix_lowest(context.features.discrete, context.generator.random(len(centre)), rate)


def crossover(context: Context, centre: np.ndarray, rate: float) -> np.ndarray:
    """Free where another member of the pool differs."""
    random, pool = context.generator, context.solutions.pool or [context.incumbent]
    differing = centre != pool[random.integers(len(pool))].point
    return _fix_lowest(context.features.discrete, differing + random.random(len(centre)), rate)


def rins(context: Context, centre: np.ndarray, rate: float, relaxed: np.ndarray) -> np.ndarray:
    """Free where a point of the relaxation differs."""
    distances = np.minimum(np.abs(relaxed - centre), 1.0)
    priorities = distances + (distances > 0.01) + 0.5 * context.generator.random(len(centre))
    return _fix_lowest(context.features.discrete, priorities, rate)


def release(context: Context, centre: np.ndarray, rate: float) -> np.ndarray:
    """Fix only some of those that are switched on. Propagation fixes the ones that they exclude."""
    features = context.features
    switched_on = features.discrete & (centre > features.lower)
    return _fix_lowest(switched_on, context.generator.random(len(centre)), rate)


def row_graph(context: Context, centre: np.ndarray, rate: float) -> np.ndarray:
    """Free the variables nearest to one of them, where short rows count as short links."""
    return around(context, rate, _any_variables(context, 1))


def around(context: Context, rate: float, origins: np.ndarray) -> np.ndarray:
    """Free the variables nearest to some given ones."""
    return _fix_lowest(context.features.discrete, _nearness(context, origins), rate)


def row_graphs(context: Context, centre: np.ndarray, rate: float) -> np.ndarray:
    """Round a few variables, so that parts of the model can trade with each other."""
    return around(context, rate, _any_variables(context, int(context.generator.integers(2, 5))))


def window(context: Context, centre: np.ndarray, rate: float) -> np.ndarray:
    """As `row_graph`, and the far continuous variables stay too, so that the LP is small."""
    features, nearness = context.features, _nearness(context, _any_variables(context, 1))
    fixed = _fix_lowest(features.discrete, nearness, rate)
    # One in few rows may be a total, which must follow its parts.
    entangled = ~features.discrete & (context.service(_RowGraph).degrees > 2)
    return fixed | _fix_lowest(entangled, nearness, 1 - _MARGIN * (1 - rate))


class _RowGraph:
    """Variables, then rows, with a link for each entry of the constraints' Jacobian."""

    def __init__(self, context: Context) -> None:
        from scipy import sparse

        functions, size = context.fitness.functions(), context.features.size
        rows, columns = functions.rows[functions.rows > 0], functions.columns[functions.rows > 0]
        self.degrees = np.bincount(columns, minlength=size)
        lengths = np.bincount(rows)[rows] * self.degrees[columns] ** 0.5
        ends = np.r_[columns, rows + size], np.r_[rows + size, columns]
        shape = (size + len(functions.lower),) * 2
        self.links = sparse.csr_array((np.r_[lengths, lengths], ends), shape)


def _any_variables(context: Context, count: int) -> np.ndarray:
    return context.generator.integers(context.features.size, size=count)


def _nearness(context: Context, origins: np.ndarray) -> np.ndarray:
    from scipy.sparse import csgraph

    random, size = context.generator, context.features.size
    links = context.service(_RowGraph).links.copy()
    links.data *= random.uniform(0.7, 1.3, links.nnz)
    distances = csgraph.dijkstra(links, indices=origins, min_only=True)[:size]
    return random.random(size) * 1e-3 - np.minimum(distances, 1e9)
