"""The solver's own time and memory under `max_calls`, and the gain from parallel calls."""

import argparse
import resource
import time

import numpy as np
import pyomo.environ as pyo

import pyomo_cbs


def rippled(*inputs):
    """An objective with many local minima, and three constraints that bind."""
    x = np.array(inputs)
    cost = np.sum((x - 1) ** 2 - np.cos(3 * x)) + np.sum(x[1:] * x[:-1]) / 4
    return cost, np.sum(np.cosh(x / 2)) - 1.1 * len(x), x[0] * x[1] - 0.2, np.sin(x[2]) + x[3] - 1


def solve(size, outputs, sleep=0.0, **options):
    """The seconds of wall time and of CPU, and the calls."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(-4, 5))
    model.box = pyomo_cbs.BlackBox(lambda *x: time.sleep(sleep) or rippled(*x)[:outputs], outputs)
    cost, *rows = model.box(*model.x.values())
    model.cost = pyo.Objective(expr=cost)
    model.rows = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i] <= 0)
    wall, cpu = time.perf_counter(), time.process_time()
    calls = pyo.SolverFactory("cbs").solve(model, **options).solver.calls
    return time.perf_counter() - wall, time.process_time() - cpu, calls


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--calls", type=int, nargs="*", default=[200, 2000])
    parser.add_argument("--outputs", type=int, nargs="*", default=[1, 4])
    parser.add_argument("--sleep", type=float, default=0.5, help="seconds a call; 0 to skip")
    parser.add_argument("--parallel", type=int, default=1, help="calls at once, for the own time")
    given = parser.parse_args()
    solve(4, 4, max_calls=30)  # loads the kernels
    for cap in given.calls:
        for outputs in given.outputs:
            wall, cpu, calls = solve(10, outputs, max_calls=cap, parallel_calls=given.parallel)
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # kB on Linux
            print(
                f"10 variables, {outputs} outputs, {calls} calls: {1e3 * cpu / calls:.0f} ms of "
                f"CPU and {1e3 * wall / calls:.0f} ms of wall time a call; peak {peak:.0f} MB",
                flush=True,
            )
    for count in (1, 4) if given.sleep else ():
        wall, _, calls = solve(5, 4, given.sleep, max_calls=100, parallel_calls=count)
        print(f"{calls} calls of {given.sleep} s, {count} at once: {wall:.1f} s of wall time")


if __name__ == "__main__":
    main()
