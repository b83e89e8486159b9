"""Families of mixed-integer problems with big-Ms and penalties, solved by enumeration."""

import itertools

import numpy as np

from differential.exact import solve_lp
from differential.problem import INF, Row
from differential.terms import dot


def sequencing(p, power=1):
    count = p.whole(3, 5)
    time, weight = p.whole(1, 9, 2, count)
    start = p.reals(count)
    for i, j in itertools.combinations(range(count), 2):
        (before,) = p.integers(1)
        p.at_most(start[i] + time[i], start[j] + p.big_m * (1 - before))
        p.at_most(start[j] + time[j], start[i] + p.big_m * before)

    def cost(order):
        ends = itertools.accumulate(time[i] for i in order)
        return sum(weight[i] * end**power for i, end in zip(order, ends, strict=True))

    objective = sum(w * (s + t) ** power for w, s, t in zip(weight, start, time, strict=True))
    return objective, min(map(cost, itertools.permutations(range(count))))


def knapsack(p):
    count = p.whole(6, 12)
    weights, values = np.array(p.whole(10, 99, 2, count)), p.whole(10, 99, count)
    room, take = weights.sum(axis=1) // 2, p.integers(count)
    (excess,) = p.reals(1, upper=p.random.choice([1000, INF]))
    for row, limit in zip(weights.tolist(), room.tolist(), strict=True):
        p.at_most(sum(w * x for w, x in zip(row, take, strict=True)), limit + excess)
    choices = np.array(list(itertools.product((0, 1), repeat=count)))
    excesses = (choices @ weights.T - room).max(axis=1).clip(0)
    objective = p.penalty * excess - sum(v * x for v, x in zip(values, take, strict=True))
    return objective, (p.penalty * excesses - choices @ values).min()


def fixed_charge(p):
    count = p.whole(3, 7)
    (fixed, capacity), price = p.whole(10, 60, 2, count), p.whole(1, 9, count)
    demand, used, made = sum(capacity) // 2, p.integers(count), p.reals(count)
    (unmet,) = p.reals(1)
    p.at_most(demand, sum(made) + unmet)
    for i in range(count):
        p.at_most(made[i], p.big_m * used[i])
        p.at_most(made[i], capacity[i])

    def cost(chosen):
        total, left = sum(fixed[i] for i in chosen), demand
        for i in sorted(chosen, key=price.__getitem__):
            total, left = total + price[i] * min(left, capacity[i]), max(left - capacity[i], 0)
        return total + p.penalty * left

    terms = (fixed[i] * used[i] + price[i] * made[i] for i in range(count))
    return sum(terms) + p.penalty * unmet, min(map(cost, subsets(count)))


def either_or(p):
    """Pairs of random rows, of which one must hold. The origin meets the first of each."""
    size, count = p.whole(2, 4), p.whole(2, 4)
    x, costs, choice = p.reals(size, -10, 10), p.whole(-9, 9, size), p.integers(count)
    rows, limits = np.array(p.whole(-9, 9, count, 2, size)), np.array(p.whole(1, 20, count, 2))
    rows[:, :, 0] += rows[:, :, 0] == 0
    limits[:, 1] -= 15
    sides = [[], []]
    for k, side in itertools.product(range(count), (0, 1)):
        body, limit = dot(rows[k, side].tolist(), x), int(limits[k, side])
        p.at_most(body, limit + p.big_m * (1 - choice[k] if side else choice[k]))
        sides[side].append(Row(-INF, body, limit))
    objective = sum(c * v for c, v in zip(costs, x, strict=True))
    picks = itertools.product(*zip(*sides, strict=True))
    return objective, min(solve_lp(objective, pick, [(-10, 10)] * size)[0] for pick in picks)


def covering(p):
    """General integers, with a costly one that is needed only if the rest fall short."""
    count = p.whole(2, 4)
    x, (extra,), costs = p.integers(count, 0, 5), p.integers(1, 0, 200), p.whole(1, 30, count)
    rows, needs = np.array(p.whole(1, 9, 2, count)), np.array(p.whole(10, 60, 2))
    for row, need in zip(rows.tolist(), needs.tolist(), strict=True):
        p.at_most(need, sum(a * v for a, v in zip(row, x, strict=True)) + extra)
    choices = np.array(list(itertools.product(range(6), repeat=count)))
    extras = (needs - choices @ rows.T).max(axis=1).clip(0)
    objective = sum(c * v for c, v in zip(costs, x, strict=True)) + p.penalty * extra
    return objective, (choices @ costs + p.penalty * extras).min()


def squared_sequencing(p):
    return sequencing(p, power=2)


def dispatch(p):
    """Running units share the load in inverse proportion to their losses."""
    count, load = p.whole(3, 6), p.whole(5, 20)
    fixed, loss = p.whole(3, 40, count), p.random.uniform(0.2, 2, count).tolist()
    running, flow = p.integers(count), p.reals(count, upper=p.random.choice([100, INF]))
    p.at_most(load, sum(flow))
    for i in range(count):
        p.at_most(flow[i], p.big_m * running[i])

    def cost(chosen):
        return sum(fixed[i] for i in chosen) + load**2 / sum(1 / loss[i] for i in chosen)

    objective = sum(fixed[i] * running[i] + loss[i] * flow[i] ** 2 for i in range(count))
    return objective, min(map(cost, filter(None, subsets(count))))


def ribs(p):
    """Height is cheapest, so it is at its limit, and the width follows from the count."""
    (count,), (width,), (height,) = p.integers(1, 1, 8), p.reals(1, 0.01, 50), p.reals(1, 0.2, 4)
    stiffness, fee, price = p.whole(100, 600), p.whole(2, 20), p.whole(1, 9)
    p.at_most(stiffness, count**2 * width * height**3)
    costs = (fee * n + price * n * 4 * stiffness / (n**2 * 64) for n in range(1, 9))
    return fee * count + price * count * width * height, min(costs)


def subsets(count):
    sizes = range(count + 1)
    return (chosen for size in sizes for chosen in itertools.combinations(range(count), size))


LINEAR = sequencing, knapsack, fixed_charge, either_or, covering
NONLINEAR = squared_sequencing, dispatch, ribs
