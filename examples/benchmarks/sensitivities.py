"""The derivatives of `explain` beside finite differences of solves, and their cost on a grid.

python examples/benchmarks/sensitivities.py [bundled] [random] [grid] [--buses N]
"""

import argparse
import cmath
import sys
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

import pyomo_cbs

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from parametric_models import bundled_model, data_of, differences, error, outputs_of, random_model

TOLERANCE = 1e-4
LONG_STEP = 3e-3
KINK = 1e-2  # slopes to the left and right that differ by more are two slopes
MOST_VARIABLES = 25


def compare(name, model):
    """Counts the pairs of an output and a datum by their outcome, and prints those that differ."""
    report, counts, worst = pyomo_cbs.explain(model, {"threads": 1}), Counter(), 0.0
    if not report.results.solver.number_of_solutions:
        return Counter({"models without a point": 1}), worst
    outputs = outputs_of(model)
    for by in data_of(model):
        for of, left, right in zip(
            outputs, *differences(model, by, outputs, effort=0.1), strict=True
        ):
            is_smooth = error(left, right, of, by) < KINK
            try:
                derivative = report.derivative(of, by)
            except ValueError:
                counts["refused, two-sided" if is_smooth else "refused, one-sided"] += 1
                continue
            miss = error(derivative, (left + right) / 2, of, by)
            outcome = "agree"
            if not miss <= TOLERANCE:  # a short step magnifies the error of the solves
                (left,), (right,) = differences(model, by, [of], LONG_STEP, effort=0.1)
                miss = error(derivative, (left + right) / 2, of, by)
                outcome = "agree over the long step"
            counts[outcome if miss <= TOLERANCE else "differ"] += 1
            worst = max(worst, miss)
            if not miss <= TOLERANCE:
                print(f"  {name}: {of.name} by {by.name} is {derivative}, not {left} / {right}")
    if refused := counts["refused, two-sided"]:
        print(f"  {name}: {refused} refused that have one slope")
    return counts, worst


def table(title, models):
    total, worst, count = Counter(), 0.0, 0
    for name, model in models:
        counts, miss = compare(name, model)
        total, worst, count = total + counts, max(worst, miss), count + 1
    print(f"{title}, {count} models: {dict(total)}; the largest error is {worst:.1e}", flush=True)


def bundled():
    models = ((name, bundled_model(name)) for name in pyomo_cbs.problems.names())
    table("Bundled", (pair for pair in models if len(outputs_of(pair[1])) <= MOST_VARIABLES + 1))


def random():
    for spread in (0, 6):
        models = ((f"seed {seed}", random_model(seed, spread)) for seed in range(50))
        table(f"Random, units within 1e{spread}", models)


def power_grid(buses, seed=0):
    """AC optimal power flow on a lattice with a generator at every fifth bus."""
    draw, m, width = np.random.default_rng(seed).uniform, pyo.ConcreteModel(), round(buses**0.5)
    every, plants = range(buses), range(0, buses, 5)
    m.demand = pyo.Param(every, initialize=lambda *_: draw(0.1, 0.5), mutable=True)
    m.voltage, m.angle = (
        pyo.Var(every, bounds=(0.94, 1.06), initialize=1),
        pyo.Var(every, initialize=0),
    )
    m.power = pyo.Var(plants, bounds=lambda *_: (0, draw(1.5, 3.5)), initialize=1.5)
    m.reactive = pyo.Var(plants, bounds=(-1.5, 1.5), initialize=0)
    real, imaginary = ([[] for _ in every] for _ in range(2))
    lines = [(i, i + 1) for i in every[:-1] if (i + 1) % width]
    lines += [(i, i + width) for i in every[:-width] if draw() < 0.5 or not i % width]
    for ends in lines:
        y = 1 / cmath.rect(draw(0.02, 0.06), draw(1.25, 1.45))
        for i, j in (ends, ends[::-1]):
            both, turn = m.voltage[i] * m.voltage[j], m.angle[i] - m.angle[j]
            along, across = m.voltage[i] ** 2 - both * pyo.cos(turn), both * pyo.sin(turn)
            real[i].append(y.real * along - y.imag * across)
            imaginary[i].append(-y.imag * along - y.real * across)
    m.reference = pyo.Constraint(expr=m.angle[0] == 0)
    m.balance = pyo.Constraint(
        every, rule=lambda m, i: (0 if i % 5 else m.power[i]) - sum(real[i]) == m.demand[i]
    )
    m.reactive_balance = pyo.Constraint(
        every,
        rule=lambda m, i: (0 if i % 5 else m.reactive[i]) - sum(imaginary[i]) == 0.3 * m.demand[i],
    )
    m.cost = pyo.Objective(expr=sum(draw(1, 5) * p**2 + draw(15, 30) * p for p in m.power.values()))
    return m


def grid(buses):
    pyomo_cbs.explain(power_grid(100), {"threads": 1}).to_dict()  # so that no import is timed
    model, began = power_grid(buses), time.process_time()
    report = pyomo_cbs.explain(model, {"threads": 1, "time_limit": 120})
    solve = time.process_time() - began
    print(f"{buses} buses: the solve takes {solve:.1f} s of CPU. {report.results.solver.message}")
    slopes = {}
    for of in (model.cost, model.voltage[buses // 2 + 1]):
        began = time.process_time()
        slopes[of.name] = [report.derivative(of, demand) for demand in model.demand.values()]
        seconds = time.process_time() - began
        print(f"  {of.name} by every load: {seconds:.1f} s, or {seconds / solve:.2f} solves")
    began, by, outputs = time.process_time(), model.demand[buses // 2], [model.cost, of]
    for of, *sides in zip(outputs, *differences(model, by, outputs, effort=0.01), strict=True):
        found = slopes[of.name][buses // 2]
        print(f"  {of.name} by {by.name}: {found:.7g}, and {np.mean(sides):.7g} by differences")
    print(f"  Those two solves, from near the optimum, took {time.process_time() - began:.1f} s.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["bundled", "random", "grid"])
    parser.add_argument("--buses", type=int, default=2000)
    arguments = parser.parse_args()
    for part in arguments.parts:
        {"bundled": bundled, "random": random, "grid": lambda: grid(arguments.buses)}[part]()
