"""Values so tiny that they stand for 0, as in x * log(x) where a row forces x to 0.

The check overlooks what rows miss by them. That is sound only if the model has a limit there, so
that their sizes do not matter. A quotient of two such values has none.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from pyomo_cbs.model.problem import Variable
from pyomo_cbs.verification.evaluator import real
from pyomo_cbs.verification.linearisation import linearise
from pyomo_cbs.verification.tolerance import NOTHING, Limited

_LEAST, _DECADES = 1e-150, 20
_GOLDEN = (math.sqrt(5) - 1) / 2  # its multiples spread evenly, however many there are


def stand_ins(variables: Sequence[Variable], point: Sequence[float]) -> set[int]:
    return {i for i, x in enumerate(point) if 0 < abs(x) <= NOTHING and not variables[i].discrete}


def other_sizes(
    variables: Sequence[Variable],
    point: Sequence[float],
    limited: Sequence[Limited],
    columns: Mapping[int, int],
) -> Iterator[list[float]]:
    """The point with other ratios between its stand-ins, and the zeros that rows tie to them.

    `columns` has the place of each variable, by the id of a `Value` which stands for it.
    """
    rows_of = defaultdict[int, list[list[int]]](list)
    for value, lower, upper in limited:
        is_active = min(abs(value.number - lower), abs(value.number - upper)) <= NOTHING
        if is_active and real(value.terms) <= NOTHING:
            row = [columns[id(leaf)] for leaf, _ in linearise(value).leaves if id(leaf) in columns]
            for i in row:
                rows_of[i].append(row)
    tied = [
        i
        for i in sorted(stand_ins(variables, point))
        if i in rows_of or not variables[i].lower <= point[i] <= variables[i].upper
    ]
    seen = set(tied)
    for i in tied:  # it grows meanwhile
        for row in rows_of[i]:
            fresh = {j for j in row if j not in seen and abs(point[j]) <= NOTHING}
            seen |= fresh
            tied += sorted(fresh)
            row.clear()
    for rising in (True, False) if tied else ():
        moved = list(point)
        for rank, i in enumerate(tied):
            share = rank * _GOLDEN % 1
            sign = point[i] or (-1 if variables[i].lower < 0 == variables[i].upper else 1)
            size = _LEAST * 10 ** (_DECADES * (share if rising else 1 - share))
            moved[i] = math.copysign(size, sign)
        yield moved
