"""The costs before a search: the first run, a warm start, and compiling models of growing size.

python examples/benchmarks/startup.py
"""

import compileall
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time

import pyomo.environ as pyo

import pyomo_cbs

DESIGNS = ("coil_spring", "pressure_vessel", "speed_reducer", "cantilever")
IMPORT = "import pyomo.environ"
SOLVE = """
import resource, pyomo.environ as pyo, pyomo_cbs
results = pyo.SolverFactory("cbs").solve(pyomo_cbs.problems.get({name!r}), algorithm={algorithm!r})
pyo.assert_optimal_termination(results)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
"""
COMMAND = """
import sys, pyomo_cbs.cli
sys.argv = ["cbs", "speed_reducer"]
sys.stdout = sys.stderr
sys.exit(pyomo_cbs.cli.main())
"""
COMPILE = """
import resource, time, startup, pyomo_cbs
pyomo_cbs.compile_model(startup.chain(100))
before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
model = startup.chain({operations})
began = time.perf_counter()
pyomo_cbs.compile_model(model)
seconds = time.perf_counter() - began
print(seconds, (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024)
"""


def process(code, **environment):
    """A new process's seconds, the numbers that it prints, and its standard error."""
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        cwd=os.path.dirname(os.path.abspath(__file__)),
        capture_output=True,
        text=True,
        check=True,
    )
    return time.perf_counter() - began, list(map(float, done.stdout.split())), done.stderr.strip()


def chain(operations):
    """A model with about this many operations, ten to a constraint."""
    model, size = pyo.ConcreteModel(), operations // 10
    x = model.x = pyo.Var(range(size + 2), bounds=(1, 2))
    model.rows = pyo.ConstraintList()
    for i in range(size):
        body = x[i] * x[i + 1] + pyo.exp(x[i] / x[i + 2]) - (x[i + 1] - math.sin(i)) ** 2
        model.rows.add(body + math.cos(i) * x[i + 2] + x[i] <= 9)
    return model


def main():
    compileall.compile_dir(os.path.dirname(pyomo_cbs.__file__), quiet=1)  # as pip does
    with tempfile.TemporaryDirectory() as cache:
        first = process(COMMAND, NUMBA_CACHE_DIR=cache)[0]
        pairs = [(process(COMMAND, NUMBA_CACHE_DIR=cache)[0], process(IMPORT)[0]) for _ in range(7)]
    later, unit = map(statistics.median, zip(*pairs, strict=True))
    for which, seconds in (("The first", first), ("A later", later)):
        print(f"{which} `cbs speed_reducer`: {seconds:.2f} s, or {seconds / unit:.1f} imports.")
    for algorithm in ("auto", "cbs"):
        with tempfile.TemporaryDirectory() as cache:
            code = SOLVE.format(name="speed_reducer", algorithm=algorithm)
            seconds, _, notice = process(code, NUMBA_CACHE_DIR=cache)
            print(f"{algorithm}, the very first solve: {seconds:.1f} s. It said: {notice}")
            pairs = [(process(code, NUMBA_CACHE_DIR=cache), process(IMPORT)) for _ in range(5)]
        runs, unit = [run for run, _ in pairs], statistics.median(run[0] for _, run in pairs)
        print(f"Importing Pyomo takes {unit:.2f} s, so that is {seconds / unit:.1f} imports.")
        seconds = statistics.median(run[0] for run in runs)
        megabytes = max(run[1][0] for run in runs)
        print(f"{algorithm}, a warm process, start to finish: {seconds:.2f} s, {megabytes:.0f} MB")
        print(f"That is {seconds / unit:.1f} imports.")
    for name in DESIGNS:
        times = []
        for repeat in range(11):
            model = pyomo_cbs.problems.get(name)
            objective = next(model.component_data_objects(pyo.Objective))
            objective.expr = (2 + repeat) * objective.expr  # so that no earlier code can be reused
            began = time.perf_counter()
            pyomo_cbs.compile_model(model)
            times.append(time.perf_counter() - began)
        print(f"Translating and compiling {name}: {1e3 * statistics.median(times):.1f} ms")
    small, large = (
        min(process(COMPILE.format(operations=n))[1] for _ in range(2)) for n in (10_000, 100_000)
    )
    for what, unit, a, b in zip(("Time", "Memory"), ("s", "MB"), small, large, strict=True):
        print(
            f"{what}, 10,000 and 100,000 operations: {a:.2f} and {b:.2f} {unit}, {b / a:.1f} times"
        )


if __name__ == "__main__":
    main()
