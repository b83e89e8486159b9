"""Solving again: a controller beside Ipopt and CasADi, designs, a study, and memory.

python examples/benchmarks/resolves.py [controller] [designs] [study] [memory] [--scale 0.1]

Times are CPU times, with those of child processes. `controller` needs the program `ipopt`.
For the study on another release, put that release first on PYTHONPATH.
"""

import argparse
import gc
import math
import random
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import psutil
import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_cbs
from pyomo_cbs import problems

SAMPLE, HORIZON = 0.05, 2.0  # minutes
COLDEST, HOTTEST = 285.0, 315.0  # of the coolant, in K
SMALL, MIDDLE, LARGE = 33, 67, 667  # elements, of 15 variables each
WARM = {"algorithm": "local", "warmstart": True}
DESIGNS = {
    "pressure_vessel": "required_volume",
    "coil_spring": "max_load",
    "speed_reducer": "allowed_stress[1]",
    "cantilever": "tip_load",
}


def cpu_seconds() -> float:
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def timed(function: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[float, Any]:
    began = cpu_seconds()
    result = function(*arguments, **keywords)
    return cpu_seconds() - began, result


def rates(concentration: Any, temperature: Any, coolant: Any, exp: Any) -> tuple[Any, Any]:
    """Of a stirred tank with an exothermic reaction, which runs away unless it is cooled."""
    reaction = 7.2e10 * exp(-8750 / temperature) * concentration
    heating = 350 - temperature + 209 * reaction + 2.09 * (coolant - temperature)
    return 1 - concentration - reaction, heating


def stage_cost(temperature: Any, coolant: Any, setpoint: Any) -> Any:
    return (temperature - setpoint) ** 2 + 0.05 * (coolant - 300) ** 2


def reactor(elements: int) -> Any:
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, HORIZON))
    m.measured_c = pyo.Param(mutable=True, initialize=0.87)
    m.measured_T = pyo.Param(mutable=True, initialize=324.0)
    m.setpoint = pyo.Param(mutable=True, initialize=335.0)
    m.c = pyo.Var(m.t, bounds=(0, 1), initialize=0.87)
    m.T = pyo.Var(m.t, bounds=(280, 400), initialize=324)
    m.coolant = pyo.Var(m.t, bounds=(COLDEST, HOTTEST), initialize=300)
    m.dc, m.dT = DerivativeVar(m.c, initialize=0), DerivativeVar(m.T, initialize=0)

    @m.Constraint(m.t)
    def mass(m: Any, t: float) -> Any:
        if t == 0:
            return m.c[0] == m.measured_c
        return m.dc[t] == rates(m.c[t], m.T[t], m.coolant[t], pyo.exp)[0]

    @m.Constraint(m.t)
    def energy(m: Any, t: float) -> Any:
        if t == 0:
            return m.T[0] == m.measured_T
        return m.dT[t] == rates(m.c[t], m.T[t], m.coolant[t], pyo.exp)[1]

    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=elements, ncp=3)
    times = list(m.t)
    steps = zip(times[1:], np.diff(times).tolist(), strict=True)
    m.cost = pyo.Objective(
        expr=sum(h * stage_cost(m.T[t], m.coolant[t], m.setpoint) for t, h in steps)
    )
    return m


def closed_loop(model: Any, steps: int) -> Iterator[tuple[float, float, float]]:
    """The plant's state and the setpoint, which jumps. The caller solves the model in between."""
    state, noise = np.array([0.87, 324.0]), random.Random(0)
    for step in range(steps):
        yield *state.tolist(), (335.0, 320.0)[step // 20 % 2]
        coolant = model.coolant[model.t.at(2)].value
        for _ in range(20):
            state += SAMPLE / 20 * np.array(rates(*state, coolant, math.exp))
        state[1] += noise.gauss(0, 0.2)


def with_data(model: Any, data: tuple[float, float, float]) -> Any:
    model.measured_c, model.measured_T, model.setpoint = data
    return model


def casadi_controller(model: Any) -> Callable[[Any], float]:
    """The same problem in SX, with Ipopt started from the last point and multipliers."""
    import casadi

    times, slopes = np.array(model.t), np.array(model.t.get_discretization_info()["adot"]).T
    size, data = len(times), casadi.SX.sym("data", 3)
    c, T = casadi.SX.sym("c", size), casadi.SX.sym("T", size)
    coolant, dc, dT = (casadi.SX.sym(name, size - 1) for name in ("coolant", "dc", "dT"))
    mass, energy = rates(c[1:], T[1:], coolant, casadi.exp)
    rows = [c[0] - data[0], T[0] - data[1], dc - mass, dT - energy]
    for at in range(0, size - 1, 3):
        matrix = casadi.DM(slopes[1:] / (times[at + 3] - times[at]))
        rows += [d[at : at + 3] - matrix @ x[at : at + 4] for x, d in ((c, dc), (T, dT))]
    cost = casadi.dot(np.diff(times), stage_cost(T[1:], coolant, data[2]))
    x, g = casadi.vertcat(c, T, coolant, dc, dT), casadi.vertcat(*rows)
    warm = {"warm_start_init_point": "yes", "mu_init": 1e-4, "print_level": 0, "sb": "yes"}
    solver = casadi.nlpsol(
        "controller",
        "ipopt",
        {"x": x, "p": data, "f": cost, "g": g},
        {"ipopt": warm, "print_time": False},
    )
    columns = [(0, 1, 0.87), (280, 400, 324), (COLDEST, HOTTEST, 300), (-np.inf, np.inf, 0)]
    lower, upper, start = np.repeat(columns, [size, size, size - 1, 2 * size - 2], axis=0).T
    given = {"x0": start, "lbx": casadi.DM(lower), "ubx": casadi.DM(upper), "lbg": 0, "ubg": 0}

    def solve(values: Any) -> float:
        found = solver(p=values, **given)
        given.update(x0=found["x"], lam_x0=found["lam_x"], lam_g0=found["lam_g"])
        return float(found["f"])

    return solve


def controller(scale: float) -> None:
    for elements in (SMALL, LARGE):
        model, twin = reactor(elements), reactor(elements)
        cbs, ipopt = pyo.SolverFactory("cbs"), pyo.SolverFactory("ipopt")
        nlpsol, seconds, error, saturated = casadi_controller(model), [], 0.0, 0
        for data in closed_loop(model, 1 + round(100 * scale)):
            ours, results = timed(cbs.solve, with_data(model, data), **WARM)
            theirs, other = timed(ipopt.solve, with_data(twin, data))
            compiled, objective = timed(nlpsol, data)
            for each in (results, other):
                pyo.assert_optimal_termination(each)
            seconds.append((ours, theirs, compiled))
            for peer in (twin.cost(), objective):
                error = max(error, abs(model.cost() / peer - 1))
            first = model.coolant[model.t.at(2)].value
            saturated += min(first - COLDEST, HOTTEST - first) < 1e-3
        ours, theirs, compiled = np.median(seconds[1:], axis=0)
        print(
            f"{results.problem.number_of_variables} variables: {1000 * ours:.1f} ms, "
            f"{ours / theirs:.2f} of Ipopt's {1000 * theirs:.1f} ms, "
            f"{ours / compiled:.2f} of CasADi's {1000 * compiled:.1f} ms; "
            f"slowest {1000 * max(each[0] for each in seconds[1:]):.0f} ms; the input saturates in "
            f"{saturated} of {len(seconds)} steps; objectives differ by at most {error:.0e}"
        )


def designs(scale: float, change: float) -> None:
    """Each step moves a Param up or down, and compares with a new solver on a new model."""
    for name, parameter in DESIGNS.items():
        model, solver, walk = problems.get(name), pyo.SolverFactory("cbs"), random.Random(0)
        solver.solve(model, threads=1)
        usual, power = model.find_component(parameter).value, 0
        seconds, excesses = [], []
        for seed in range(round(100 * scale)):
            power += walk.choice(
                [step for step in (-1, 1) if (1 + change) ** abs(power + step) < 1.5]
            )
            fresh, options = problems.get(name), {"seed": seed, "threads": 1}
            for each in (model, fresh):
                each.find_component(parameter).set_value(usual * (1 + change) ** power)
            warm, again = timed(solver.solve, model, warmstart=True, **options)
            cold, first = timed(pyo.SolverFactory("cbs").solve, fresh, **options)
            seconds.append((warm, cold))
            ours, theirs = (
                each.solver.objective if pyo.check_optimal_termination(each) else 1e30
                for each in (again, first)
            )
            excesses.append(ours / theirs - 1)
        warm, cold = np.median(seconds, axis=0)
        print(
            f"{name}: {1000 * warm:.0f} ms, {warm / cold:.2f} of a first solve's "
            f"{1000 * cold:.0f} ms; of {len(excesses)}, {sum(e > 1e-6 for e in excesses)} "
            f"are worse and {sum(e < -1e-6 for e in excesses)} better"
        )


def study(scale: float) -> None:
    cases = {"setpoint": np.linspace(320, 335, round(200 * scale)).tolist()}
    with tempfile.TemporaryDirectory() as folder:
        given = {"cases": cases, "workers": 1, "out": folder, "progress": False}
        seconds, found = timed(pyomo_cbs.study, reactor(MIDDLE), **given)
    runs = found.runs
    print(
        f"{len(runs)} cases, {runs['feasible'].sum()} feasible: {seconds:.1f} s with the report, "
        f"{seconds / len(runs):.3f} s a case; the mean objective is {runs['objective'].mean():.6f}"
    )


def memory(scale: float) -> None:
    model, solver, steps = reactor(SMALL), pyo.SolverFactory("cbs"), round(10_000 * scale)
    for step, data in enumerate(closed_loop(model, steps), 1):
        solver.solve(with_data(model, data), **WARM)
        if step in (steps // 100, steps // 10, steps // 2, steps):
            gc.collect()
            print(f"After {step} solves: {psutil.Process().memory_info().rss / 1e6:.1f} MB")


if __name__ == "__main__":
    parts = ("controller", "designs", "study", "memory")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--scale", type=float, default=1.0, help="the share of the solves to make")
    parser.add_argument("--change", type=float, default=0.02, help="of a design's Param")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no such part: {unknown.pop()}")
    for name in arguments.parts or parts:
        globals()[name](arguments.scale, *[arguments.change] * (name == "designs"))
