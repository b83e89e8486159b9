"""The contractor's kernel: generalised arc consistency (GAC) on a ternary network.

Rules wait in a queue, which is served in sweeps: images upward from the variables, then inverses
downward. In first-come order, a long sum would be revised once for each of its terms.
"""

from typing import Any

import numpy as np

from pyomo_cbs.intervals.arithmetic import INF, Interval, Pair, least, most
from pyomo_cbs.intervals.projections import SUM, image, inverse, sum_image, sum_inverse
from pyomo_cbs.intervals.unions import GAPS, LOWER, UPPER, include, piece, store
from pyomo_cbs.jit import inline_kernel, kernel, kernel_helper
from pyomo_cbs.model.operators import Op

CONSTANT, VARIABLE, CALL = map(int, (Op.CONSTANT, Op.VARIABLE, Op.CALL))
SELECT, TABLE = int(Op.SELECT), int(Op.TABLE)
IMAGE, INVERSE = 1, 2  # what a rule waits for, as bits of the queue
CONSISTENT = -1
HEAD, LEFT, RIGHT, GIVEN = range(4)  # the place in a rule that is narrowed


@kernel_helper
def _catalogue_members(
    entries: np.ndarray, first: int, last: int, lower: float, upper: float
) -> Interval:
    start, stop = first, last
    while start < stop:
        middle = (start + stop) >> 1
        if entries[middle] < lower:
            start = middle + 1
        else:
            stop = middle
    first, stop = start, last
    while start < stop:
        middle = (start + stop) >> 1
        if entries[middle] <= upper:
            start = middle + 1
        else:
            stop = middle
    return (entries[first], entries[stop - 1]) if first < stop else (INF, -INF)


@inline_kernel
def members(slot: np.void, entries: np.ndarray, lower: float, upper: float) -> Interval:
    """The hull of the values in an interval that a slot can take."""
    if slot["integral"]:
        return np.ceil(lower), np.floor(upper)
    if slot["op"] == VARIABLE and slot["last"]:
        return _catalogue_members(entries, slot["first"], slot["last"], lower, upper)
    return lower, upper


@kernel_helper
def _table(rule: np.void, entries: np.ndarray, place: int, z: Interval, a: Interval) -> Pair:
    first = rule["first"]
    start, stop = most(np.ceil(a[0]), 0.0), least(a[1] + 1.0, float(rule["last"] - first))
    lower, upper = INF, -INF
    for index in range(int(least(start, 1e18)), int(most(stop, 0.0))):
        entry = entries[first + index]
        if z[0] <= entry and entry <= z[1]:
            value = entry if place == HEAD else float(index)
            lower, upper = least(lower, value), most(upper, value)
    return lower, upper, INF, -INF


@kernel_helper
def _selection(
    place: int, step: float, z: Interval, a: Interval, then: Interval, other: Interval
) -> Pair:
    true = (a[0] < 0.0) | (a[1] > 0.0)
    true &= (then[0] <= z[1]) & (then[1] >= z[0])
    false = (a[0] <= 0.0) & (a[1] >= 0.0) & (other[0] <= z[1]) & (other[1] >= z[0])
    if place == HEAD:
        return then[0] if true else INF, then[1], other[0] if false else INF, other[1]
    if place == RIGHT:
        return -INF, INF, INF, -INF
    if true and not false:  # only an integer condition can be kept away from zero
        return -INF, -step, step, INF
    return a[0] if true else INF, a[1], 0.0 if false else INF, 0.0


@kernel_helper
def revise(
    slots: np.ndarray,
    entries: np.ndarray,
    domains: np.ndarray,
    ends: np.ndarray,
    head: int,
    place: int,
    given: Interval,
) -> tuple[int, bool]:
    """Narrow one place of a rule, piece by piece, unless nothing would be left.

    Returns the number of pieces left, and whether the rule alone would have allowed more.
    """
    rule = slots[head]
    op, p, q, left, right = rule["op"], rule["p"], rule["q"], rule["left"], rule["right"]
    if place == GIVEN:
        left = right = head
    target = left if place == LEFT else right if place == RIGHT else head
    count: Any = np.int64(0)  # a Python int would get its own copy of `include`
    i, j, k, cut = count, count, count, False
    while i <= domains[head, GAPS]:
        z, a, b = piece(domains, head, i), piece(domains, left, j), piece(domains, right, k)
        if place == GIVEN:
            lower, upper, l2, h2 = given[0], given[1], INF, -INF
        elif op == TABLE:
            lower, upper, l2, h2 = _table(rule, entries, place, z, a)
        elif op == SELECT:
            other = domains[rule["first"], LOWER], domains[rule["first"], UPPER]
            lower, upper, l2, h2 = _selection(place, p, z, a, b, other)
        elif place == HEAD:
            lower, upper, l2, h2 = image(op, p, q, a[0], a[1], b[0], b[1])
        else:
            lower, upper, l2, h2 = inverse(op, p, q, place == LEFT, z, a, b)
        own = a if place == LEFT else b if place == RIGHT else z
        while lower <= upper or l2 <= h2:
            cut |= (lower < own[0]) | (upper > own[1])
            lower, upper = members(
                slots[target], entries, most(lower, own[0]), least(upper, own[1])
            )
            if lower <= upper:
                count = include(ends, count, lower, upper)
            lower, upper, l2, h2 = l2, h2, INF, -INF
        # The next combination of pieces. Nested loops are slower to compile.
        k += 1
        if k > domains[right, GAPS]:
            j, k = j + 1, 0
            if j > domains[left, GAPS]:
                i, j = i + 1, 0
    if count:
        store(domains, target, ends, count)
    return int(count), cut


@inline_kernel
def project_sum(rule: np.void, domains: np.ndarray, head: int, place: int) -> Interval:
    p, q, left, right = rule["p"], rule["q"], rule["left"], rule["right"]
    if place == RIGHT:
        p, q, right = q, p, left
    bl, bh = domains[right, LOWER], domains[right, UPPER]
    if place == HEAD:
        return sum_image(p, domains[left, LOWER], domains[left, UPPER], q, bl, bh)
    return sum_inverse(p, domains[head, LOWER], domains[head, UPPER], q, bl, bh)


@inline_kernel
def _wake_users(slot: np.void, users: np.ndarray, queue: np.ndarray) -> None:
    for i in range(slot["first_user"], slot["last_user"]):
        queue[users[i]] |= IMAGE


@inline_kernel
def _worth_passing_on(old: Interval, lower: float, upper: float, ratio: float) -> bool:
    width = old[1] - old[0]
    if width < INF:
        return upper - lower < (1.0 - ratio) * width
    return (lower - old[0] > ratio * abs(lower)) | (old[1] - upper > ratio * abs(upper))


@kernel
def contract(
    slots: np.ndarray,
    users: np.ndarray,
    entries: np.ndarray,
    domains: np.ndarray,
    queue: np.ndarray,
    ends: np.ndarray,
    targets: np.ndarray,
    lowers: np.ndarray,
    uppers: np.ndarray,
    ratio: float,
    cap: int,
) -> int:
    """Narrow the target slots to the given intervals, and propagate.

    An operand wakes its users if it loses more than `ratio` of its width. No new sweep starts
    after `cap` revisions. Returns CONSISTENT, or the slot of the rule or target that failed.
    """
    for i in range(len(targets)):
        target, given = targets[i], (lowers[i], uppers[i])
        if given[0] > domains[target, LOWER] or given[1] < domains[target, UPPER]:
            if not revise(slots, entries, domains, ends, target, np.int64(GIVEN), given)[0]:
                return target
            _wake_users(slots[target], users, queue)
            queue[target] |= IMAGE
    size, sweep, waiting = len(slots), 0, True
    while waiting or sweep < 2:
        upward, waiting = sweep % 2 == 0, False
        task = IMAGE if upward else INVERSE
        cap -= size >> 4  # the scan itself
        for step in range(size):
            head = step if upward else size - 1 - step
            if not queue[head] & task:
                continue
            queue[head] ^= task
            rule = slots[head]
            op, left, right = rule["op"], rule["left"], rule["right"]
            has_no_rule = (op == CONSTANT) | (op == VARIABLE) | (op == CALL)
            if has_no_rule | (not (upward | rule["required"])):
                continue
            cap -= 1
            for place in range(HEAD if upward else LEFT, LEFT if upward else GIVEN):
                target = left if place == LEFT else right if place == RIGHT else head
                slot = slots[target]
                if slot["frozen"] & (not upward):
                    continue
                old, gaps = (domains[target, LOWER], domains[target, UPPER]), domains[target, GAPS]
                split = domains[head, GAPS] + domains[left, GAPS] + domains[right, GAPS]
                if (op == SUM) & (split == 0.0):  # most revisions, so they skip the pieces
                    lower, upper = project_sum(rule, domains, head, place)
                    cut = (lower < old[0]) | (upper > old[1])
                    lower, upper = members(slot, entries, most(lower, old[0]), least(upper, old[1]))
                    count = int(lower <= upper)
                    if count:
                        domains[target, LOWER], domains[target, UPPER] = lower, upper
                else:
                    count, cut = revise(slots, entries, domains, ends, head, place, old)
                    lower, upper = domains[target, LOWER], domains[target, UPPER]
                if count == 0:
                    if rule["required"]:
                        return head
                    continue
                if upward & (cut | rule["partial"]):
                    queue[head] |= INVERSE
                    waiting = True
                if (lower > old[0]) | (upper < old[1]) | (count - 1 != gaps):
                    if not upward:
                        queue[target] |= INVERSE
                    if upward or count - 1 > gaps or _worth_passing_on(old, lower, upper, ratio):
                        _wake_users(slot, users, queue)
                        waiting |= not upward
        if upward and cap <= 0:
            break
        sweep += 1
    return CONSISTENT
