import math
import random
from itertools import pairwise

import pytest
from planted import assess, planted_problem, problem_of

from pyomo_cbs.intervals import contractor
from pyomo_cbs.model.calling.external import External
from pyomo_cbs.model.checkpoints import OutOfTimeError, deadline
from pyomo_cbs.model.evaluation import evaluate
from pyomo_cbs.model.operators import JUMPS, Op
from pyomo_cbs.presolve import presolve

INF = math.inf
FREE = (-INF, INF)


def bounds(problem):
    return [end for v in problem.variables for end in (v.lower, v.upper)]


def is_delicate(problem, point):
    """Whether an error in the last digits of the point can change a value visibly."""
    rng, values = random.Random(0), evaluate(problem.graph, problem.roots, point)
    for _ in range(20):
        pairs = zip(problem.variables, point, strict=True)
        moved = [x if v.discrete else x + rng.uniform(-1e-13, 1e-13) for v, x in pairs]
        if evaluate(problem.graph, problem.roots, moved) != pytest.approx(values, abs=1e-9):
            return True
    return False


def test_the_planted_point_survives():
    eliminated = 0
    for seed in range(1200):
        problem, point = planted_problem(seed)
        objective, presolved = assess(problem, point)[0], presolve(problem)
        assert presolved.infeasible is None and presolved.bound <= objective, seed
        for reduction in (presolved.reduction, presolved.tightened):
            reduced = reduction.restrict(point)
            assert reduced == pytest.approx([point[i] for i in reduction.kept], abs=1e-12), seed
            value, feasible = assess(reduction.problem, reduced)
            if not (feasible and value == pytest.approx(objective, abs=1e-7)):
                assert is_delicate(problem, point), seed
            else:
                assert reduction.expand(reduced) == pytest.approx(point, abs=1e-7), seed
        eliminated += len(presolved.tightened.kept) - len(presolved.reduction.kept)
    assert eliminated > 100


def test_proofs_allow_for_the_tolerances():
    for seed in range(600):
        problem, point = planted_problem(seed, miss=0.99)
        presolved = presolve(problem)
        assert presolved.infeasible is None and presolved.bound <= assess(problem, point)[0], seed


def test_feasible_points_of_the_reduction_expand_to_feasible_points():
    checked = 0
    for seed in range(300):
        problem, point = planted_problem(seed)
        reduction, rng = presolve(problem).reduction, random.Random(seed)
        jumps = any(problem.graph.ops[node] in JUMPS for node in problem.nodes)
        for _ in range(10):
            reduced = reduction.restrict([x + rng.choice([0, rng.gauss(0, 2)]) for x in point])
            value, feasible = assess(reduction.problem, reduced)
            expanded = reduction.expand(reduced)
            if feasible and not (jumps and is_delicate(problem, expanded)):
                checked += 1
                assert assess(problem, expanded) == (pytest.approx(value, abs=1e-6), True), seed
    assert checked > 1000


@pytest.mark.parametrize("seed", range(60))
def test_coupled_equalities_are_eliminated_in_a_valid_order(seed):
    rng = random.Random(seed)
    point = [rng.uniform(-1, 1) for _ in range(12)]

    def build(g, *x):
        yield g.add(*x)
        for _ in range(9):
            terms = [(rng.choice([1, -1, 2]), v) for v in rng.sample(x, 3)]
            terms += [(1, g.make(Op.SIN, v)) for v in rng.sample(x, rng.randint(0, 1))]
            (value,) = evaluate(g, [body := g.sum(terms)], point)
            yield value, body, value

    reduction = presolve(problem_of([FREE] * 12, build)).reduction
    assert len(reduction.kept) < 9
    assert assess(reduction.problem, reduction.restrict(point))[1]
    assert reduction.expand(reduction.restrict(point)) == pytest.approx(point, abs=1e-9)


def test_free_variables_get_bounds_and_undefined_regions_are_cut_off():
    def build(g, x, y):
        return [g.make(Op.SQRT, x), (-INF, g.add(g.power(x, 2), g.power(y, 2)), 4)]

    presolved = presolve(problem_of([FREE, FREE], build))
    assert bounds(presolved.reduction.problem) == pytest.approx([0, 2, -2, 2], abs=1e-12)
    assert presolved.bound == 0


def test_the_box_does_not_drift_by_the_tolerance_but_the_bound_does():
    def build(g, x, y, z):
        rows = (1, x, 1), (-INF, g.scale(2, y), 6), (3, g.add(x, z), 3)
        return [g.subtract(z, y), *rows]

    presolved = presolve(problem_of([FREE] * 3, build))
    assert presolved.tightened.expand(presolved.tightened.restrict([9, 9, 9])) == [1, 3, 2]
    assert not presolved.tightened.problem.constraints
    assert presolved.bound == pytest.approx(-1 - 2.5e-6, abs=1e-12)
    assert presolved.summary(presolved.tightened) == (
        "Presolve: variables 3 -> 1 (2 fixed, 0 eliminated), constraints 3 -> 0, bounds tightened 1"
    )


def test_an_integer_that_needs_the_tolerance_is_kept():
    problem = problem_of([(0, 9, 1)], lambda g, n: [n, (1, g.scale(0.3333333, n), INF)])
    assert bounds(presolve(problem).reduction.problem) == [3, 9]


def test_a_problem_that_needs_its_tolerances_keeps_its_feasible_points():
    problem = problem_of([FREE], lambda g, x: [x, (1, x, INF), (-INF, x, 1 - 1.5e-6)])
    reduction = presolve(problem).reduction
    assert assess(reduction.problem, reduction.restrict([1 - 0.75e-6]))[1]


def test_a_widened_equality_stays():
    problem = problem_of([FREE, (0, 1)], lambda g, x, y: [x, (0, g.subtract(x, y), 0)], 1e-4)
    reduced = presolve(problem).reduction.problem
    assert reduced.constraints == problem.constraints
    assert bounds(reduced) == pytest.approx([-1e-4, 1 + 1e-4, 0, 1], abs=1e-12)


@pytest.mark.parametrize(
    ("build", "reason"),
    [
        (lambda g, x, y: [x, (0, x, 1), (30, g.add(x, y), INF)], "constraint c1 cannot be met"),
        (lambda g, x, y: [x, (2, x, INF), (0, y, 1), (-INF, x, 1)], "c0 and c2 contradict"),
        (lambda g, x, y: [x, (0, g.make(Op.LOG, g.scale(1, x, -20)), 1)], "c0 is undefined"),
        (lambda g, x, y: [g.constant(math.nan)], "the objective is undefined"),
        (lambda g, x, y: [x, (0, x, 1), (20, g.multiply(x, y), 30)], "constraint c1 cannot"),
    ],
)
def test_a_proof_of_infeasibility_names_the_constraint(build, reason):
    assert reason in presolve(problem_of([(0, 10), (0, 10)], build)).infeasible


def test_a_constraint_stays_if_it_can_be_undefined():
    def build(g, x, y):
        roots = g.make(Op.SQRT, g.subtract(x, y)), g.make(Op.SQRT, g.add(x, y))
        return [x, *((-INF, root, 100) for root in roots)]

    reduced = presolve(problem_of([(0, 1), (0, 1)], build)).reduction.problem
    assert [c.name for c in reduced.constraints] == ["c0"]


def test_an_unused_definition_still_has_to_be_defined():
    def build(g, x, y, z):
        return [x, (0, g.subtract(z, g.make(Op.LOG, g.subtract(x, y))), 0)]

    reduced = presolve(problem_of([(0, 1), (0, 1), FREE], build)).reduction.problem
    assert [assess(reduced, point)[1] for point in ([0.7, 0.2], [0.2, 0.7])] == [True, False]


def test_only_the_objective_variable_leaves_the_tightened_problem():
    def build(g, f, x, y):
        return [f, (0, g.subtract(f, g.multiply(x, y)), 0), (1, g.add(x, y), 1)]

    presolved = presolve(problem_of([FREE, (0, 1), (0, 1)], build))
    assert (presolved.tightened.kept, presolved.reduction.kept) == ([1, 2], [2])
    assert presolved.reduction.expand([0.25]) == [0.1875, 0.75, 0.25]


def test_dependent_linear_rows_all_go_and_bounds_hold_exactly():
    def build(g, a, b, c, d):
        pairs = (a, b, 3), (c, d, 4), (a, c, 5), (b, d, 2)
        return [g.multiply(a, d), *((total, g.add(u, v), total) for u, v, total in pairs)]

    reduction = presolve(problem_of([(0, INF)] * 4, build)).reduction
    assert len(reduction.kept) == 1
    assert not any(c.equality for c in reduction.problem.constraints)
    assert all(min(reduction.expand([x])) >= 0 for x in bounds(reduction.problem))


def test_integers_tiny_pivots_and_arguments_of_black_boxes_stay():
    box = External(sum, [None], {0: False})

    def build(g, n, tiny, argument, x, y, z):
        terms = (1, n, x), (1e-9, tiny, y), (1, argument, z)
        rows = [(4, g.sum([(c, v), (1, g.power(w, 2))]), 4) for c, v, w in terms]
        return [g.make(Op.CALL, argument, data=box), *rows]

    problem = problem_of([(0, 9, 1), FREE, (0, 1), FREE, FREE, FREE], build)
    assert len(presolve(problem).reduction.kept) == 6


def test_expanding_calls_no_black_box_in_a_branch_that_is_not_taken():
    calls = []
    box = External(lambda arguments: calls.append(arguments) or arguments[0], [None], {0: False})

    def build(g, x, y):
        choice = g.make(Op.SELECT, g.make(Op.LESS, g.zero, x), g.make(Op.CALL, x, data=box), g.one)
        return [y, (0, g.subtract(y, choice), 0)]

    reduction = presolve(problem_of([(-1, 1), FREE], build)).reduction
    assert (reduction.expand([-0.5]), calls) == ([-0.5, 1], [])
    assert (reduction.expand([0.5]), calls) == ([0.5, 0.5], [[0.5]])


@pytest.mark.parametrize("factor", [0.5, 1.0, 3.0])
def test_a_long_chain_shrinks_without_magnifying_errors(factor):
    def build(g, *x):
        rows = [(1, g.sum([(1, b), (-factor, a)]), 1) for a, b in pairwise(x)]
        return [g.add(*(g.power(v, 2) for v in x)), *rows]

    problem = problem_of([FREE] * 2000, build)
    reduction = presolve(problem).reduction
    assert len(reduction.kept) < 150
    assert len(reduction.problem.nodes) < 2 * len(problem.nodes)
    assert max(map(abs, reduction.expand([1.0] * len(reduction.kept)))) < 1e8


def test_a_long_contraction_looks_at_the_deadline_and_loses_nothing_by_it(monkeypatch):
    def build(g, *x):
        return [x[0], *((1, g.subtract(b, a), INF) for a, b in pairwise(x))]

    monkeypatch.setattr(contractor, "_REVISIONS_AT_ONCE", 1)
    problem = problem_of([(0, 100)] * 20, build)
    expected = [end for i in range(20) for end in (i, 81 + i)]
    assert bounds(presolve(problem).tightened.problem) == pytest.approx(expected)
    with deadline(lambda: True), pytest.raises(OutOfTimeError):
        presolve(problem)
