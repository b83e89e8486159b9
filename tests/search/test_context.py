"""What the searches share: restrictions, bounds, the pool, and the scheduler."""

import math
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from contexts import context_for

from pyomo_cbs.model.problem import Reduction
from pyomo_cbs.search.auto import Scheduler
from pyomo_cbs.search.core.bounds import HIGHS, DualBound
from pyomo_cbs.search.core.context import Restriction
from pyomo_cbs.search.core.fitness import Fitness
from pyomo_cbs.search.core.solutions import Solution
from pyomo_cbs.search.core.subsolver import Subsolver
from pyomo_cbs.search.nlp import solve_assignment
from pyomo_cbs.search.nlp.nlp_solver import SOLVERS
from pyomo_cbs.search.tree import engine
from pyomo_cbs.status import Status


def line(size=1, **options):
    """The least x[0] on [0, 10]; any further variables are integers that do not matter."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(
        range(size), bounds=(0, 10), domain=lambda _, i: pyo.Integers if i else pyo.Reals
    )
    model.cost = pyo.Objective(expr=model.x[0])
    if size > 1:
        model.row = pyo.Constraint(expr=sum(model.x.values()) <= 10 * size)
    return context_for(model, **options)


def test_a_restrictions_points_and_work_come_back_but_not_its_proofs():
    context = line()
    upper_half = replace(
        context.problem, variables=[replace(context.problem.variables[0], lower=5)]
    )
    fork = context.fork(
        context.spawn_seeds(), Restriction(Reduction(upper_half, list), Fitness(upper_half))
    )
    fork.try_solution([5.0])
    fork.prove_by_intervals(5.0)
    fork.limits.charge(3.0)
    assert fork.limits.status is Status.PROVEN_OPTIMAL
    context.merge(fork)
    assert (context.incumbent.objective, context.limits.evaluations) == (5, 1)
    assert context.limits.work >= 3
    assert context.limits.status is None and context.bounds.best.value == -math.inf


def test_a_fork_of_the_same_problem_brings_its_bound():
    context = line()
    fork = context.fork(context.spawn_seeds())
    fork.try_solution([0.0])
    fork.prove_by_intervals(0.0)
    context.merge(fork)
    assert context.limits.status is Status.PROVEN_OPTIMAL


def test_a_checked_point_that_beats_the_bound_of_highs_drops_it():
    context = line(solutions=2)
    context.try_solution([6.0])
    context.prove_by_intervals(0.0)
    context.update_dual_bound(DualBound(6.0, 1e-6, HIGHS))
    assert context.bounds.best.value == 6
    context.try_solution([4.0])
    context.conclude()
    assert context.bounds.best.value == 0 and context.limits.status is None


def test_refined_copies_of_an_optimum_do_not_tighten_the_cutoff():
    context = line(solutions=2)
    for x in (5.0, 4.99, 4.98):
        context.solutions.add_to_pool(context.try_solution([x]))
    assert context.solutions.cutoff == math.inf
    context.solutions.add_to_pool(context.try_solution([8.0]))
    assert context.solutions.cutoff == 8


def test_the_pool_keeps_other_integers_with_the_same_objective():
    context = line(2)
    for point in ([1, 3], [1, 4], [1, 3]):
        context.solutions.add_to_pool(context.try_solution(point))
    assert [member.point.tolist() for member in context.solutions.pool] == [[1, 3], [1, 4]]


def subsolver(label, step, share=1.0, patience=math.inf):
    class Scripted(Subsolver):
        name = label
        applies = classmethod(lambda cls, features: True)

        def steps(self):
            while True:
                yield step(self.context)

    Scripted.share, Scripted.patience = lambda _: share, lambda _: patience
    return Scripted


def run(context, *kinds, is_unbounded=lambda: False):
    context.try_solution(context.features.upper)
    scheduler = Scheduler(context, is_unbounded, kinds)
    scheduler.run()
    return scheduler.statistics


def idle(context):
    context.limits.charge(0.01)


def test_a_larger_share_gets_more_of_the_work():
    statistics = run(line(), subsolver("much", idle, share=4), subsolver("little", idle))
    assert 1.5 < statistics["much"].work / statistics["little"].work < 4.1


def test_there_is_no_cap_on_the_work_while_the_search_improves():
    def descend(context):
        context.limits.charge(1.5)
        context.try_solution([max(context.incumbent.objective - 0.2, 0.0)])

    context = line()
    run(context, subsolver("slow", descend))
    assert context.incumbent.objective == 0 and context.limits.work > 75


def test_the_stall_grows_with_the_model():
    small, large = (run(line(size), subsolver("idle", idle))["idle"].work for size in (5, 2000))
    assert large > 5 * small


def test_each_subsolver_gets_a_turn_however_long_the_first_takes():
    hog = subsolver("hog", lambda context: context.limits.charge(100))
    assert run(line(), hog, subsolver("late", idle))["late"].turns == 1


def test_the_work_limit_doubles_for_a_subsolver_that_reaches_it():
    limits = []

    def use_all(context):
        limits.append(context.limits.step_work)
        context.limits.charge(limits[-1] + 1e-9)

    run(line(), subsolver("long", use_all))
    assert len(limits) > 2 and np.divide(limits[1:], limits[:-1]) == pytest.approx(2)


def test_unboundedness_is_tested_once_for_each_incumbent():
    def refine(context):
        idle(context)
        context.try_solution([9.999])

    asked = []
    run(line(), subsolver("refine", refine), is_unbounded=lambda: asked.append(1))
    assert len(asked) == 1


def test_a_tree_that_drops_nodes_does_not_count_as_complete(monkeypatch):
    def explore():
        model = pyo.ConcreteModel()
        model.x = pyo.Var(range(6), domain=pyo.Binary)
        model.cost = pyo.Objective(expr=sum((x - 0.45) ** 2 for x in model.x.values()))
        context = context_for(model)
        box = context.features.lower, context.features.upper
        nodes = engine.Tree(context).explore(*box, np.zeros(6), 0.0)
        with pytest.raises(StopIteration) as end:
            while True:
                next(nodes)
        return end.value.value

    assert explore()
    monkeypatch.setattr(engine, "_MOST_OPEN_VALUES", 12)
    assert not explore()


def test_a_large_model_with_a_black_box_never_gets_the_dense_solver(monkeypatch):
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(400), bounds=(-5, 5))
    model.box = pyo.ExternalFunction(lambda a, b: (a - b) ** 2)
    model.cost = pyo.Objective(expr=model.box(x[0], x[1]) + sum((v - 1) ** 2 for v in x.values()))
    monkeypatch.delitem(SOLVERS, "slsqp")
    assert solve_assignment(context_for(model), np.zeros(400)).objective == pytest.approx(
        0, abs=1e-6
    )


@pytest.mark.parametrize(("gain", "goes_on"), [(1e-11, False), (1e-6, True)])
def test_mirror_images_that_differ_by_rounding_do_not_prolong_a_search(gain, goes_on):
    def mirror(context):
        context.limits.charge(0.01)
        if context.limits.work < 1:
            objective = min(context.incumbent.objective, 5.0) - gain
            context.add_solution(Solution(-context.incumbent.point, objective, 0.0))

    statistics = run(line(), subsolver("mirror", mirror, patience=10))
    assert (statistics["mirror"].turns > 100) == goes_on
