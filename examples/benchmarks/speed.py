"""The speed of the search and of the compiled model, each beside a peer in the same run.

    python examples/benchmarks/speed.py [search] [scipy] [gradient] [wide] [threads] [--cec FOLDER]

It needs the extra [bench]; `wide` also needs gcc. `wide` and `threads` need the CEC data.
"""

import argparse
import ctypes
import functools
import math
import os
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import cec_suites
import numpy as np
import pygmo
import pyomo.environ as pyo
from scipy import optimize

import pyomo_cbs
from pyomo_cbs.codegen.program import Program, Runner
from pyomo_cbs.model.derivatives import Differentiator
from pyomo_cbs.translation.translate import translate

PROBLEMS = ("g01", "g04", "g07", "g09", "g10", "g13")
BARE = {"presolve": False, "polish": False, "feasibility_tolerance": 0, "equality_tolerance": 1e-4}


def fastest(function, repeats=3):
    """The least seconds of some calls, divided by what a call returns: its count of evaluations."""
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        count = function()
        times.append((time.perf_counter() - began) / count)
    return min(times)


def ours(model, algorithm, evaluations, threads=1):
    """A whole solve, with translation, compilation and the final check."""
    options = {"effort": math.inf, "max_evaluations": evaluations, "threads": threads, **BARE}
    solver = pyo.SolverFactory("cbs")
    return solver.solve(
        model, algorithm=algorithm, load_solutions=False, **options
    ).solver.evaluations


def pygmo_de(name):
    problem = pygmo.unconstrain(pygmo.cec2006(int(name[1:])), method="kuri")
    population = pygmo.population(problem, 50, seed=1)
    evolved = pygmo.algorithm(pygmo.de(gen=8000, ftol=0, xtol=0, seed=1)).evolve(population)
    return evolved.problem.get_fevals()


def table(header, rows):
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for name, *numbers in rows:
        cells = (f"{x:.3g}" if x < 999 else f"{x:.0f}" for x in numbers)
        print("| " + " | ".join([name, *cells]) + " |")


def search(arguments):
    """The methods take turns on each problem, so that a slow spell of the machine hits them all."""
    times = {name: [] for name in ("pygmo's DE", *arguments.algorithms)}
    for name in PROBLEMS:
        model = pyomo_cbs.problems.get(name)
        runs = [functools.partial(pygmo_de, name)]
        runs += [
            functools.partial(ours, model, a, arguments.evaluations) for a in arguments.algorithms
        ]
        turns = [[fastest(run, 1) for run in runs] for _ in range(3)]
        for seconds, least in zip(times.values(), np.min(turns, axis=0), strict=True):
            seconds.append(least)
    peer = np.array(times["pygmo's DE"])
    rows = [
        [name, *(1e9 * np.array(own)), statistics.geometric_mean(peer / own)]
        for name, own in times.items()
    ]
    table(["ns an evaluation", *PROBLEMS, "Times as fast"], rows)


def scipy_de(compiled):
    """SciPy's vectorised DE, given our compiled model so that only the search is compared."""
    count = 0

    def bodies(x):
        nonlocal count
        count += x.size // len(x)
        return compiled.evaluate(x.T).constraints.T

    slack = 1e-4 * (compiled.constraint_lower == compiled.constraint_upper)
    optimize.differential_evolution(
        lambda x: compiled.evaluate(x.T).objective,
        optimize.Bounds(compiled.lower, compiled.upper),
        constraints=optimize.NonlinearConstraint(
            bodies, compiled.constraint_lower - slack, compiled.constraint_upper + slack
        ),
        strategy="rand1bin",
        maxiter=200,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=1,
    )
    return count


def scipy(arguments):
    models = list(map(pyomo_cbs.problems.get, PROBLEMS))
    peer = [fastest(lambda c=c: scipy_de(c), 2) for c in map(pyomo_cbs.compile_model, models)]
    own = [fastest(lambda m=m: ours(m, "de", arguments.evaluations)) for m in models]
    ratio = statistics.geometric_mean(p / o for p, o in zip(peer, own, strict=True))
    rows = [["SciPy's DE", *(1e9 * s for s in peer), 1.0], ["`de`", *(1e9 * s for s in own), ratio]]
    table(["ns an evaluation", *PROBLEMS, "Times as fast"], rows)


def sample(compiled, count):
    return np.random.default_rng(0).uniform(
        compiled.lower, compiled.upper, (count, len(compiled.lower))
    )


def gradient(_):
    """Scalar machine code for the values, the objective's gradient, and the whole Jacobian."""
    rows = [["Gradient"], ["Gradient and Jacobian"]]
    for model in map(pyomo_cbs.problems.get, PROBLEMS):
        problem, points = translate(model).problem, sample(pyomo_cbs.compile_model(model), 20_000)
        graph = problem.graph
        differentiator = Differentiator(graph, range(len(problem.variables)))
        slopes = [list(differentiator.gradient(root).values()) for root in problem.roots]
        varying = [node for nodes in slopes for node in nodes if not graph.is_constant(node)]
        runners = [Runner(Program(graph, r), 1) for r in (problem.roots, slopes[0], varying)]
        values, *others = [fastest(lambda r=r, x=points: len(r.evaluate(x)), 20) for r in runners]
        for row, seconds in zip(rows, others, strict=True):
            row.append(seconds / values)
    table(["Cost in evaluations", *PROBLEMS], rows)


def c_source(compiled):
    """The model's graph as one C function, called for each row of points."""
    lines = []
    for node, (op, operands, data) in enumerate(compiled.graph):
        a = [f"v{n}" for n in operands]
        if op in ("constant", "variable"):
            text = f"x[{data}]" if op == "variable" else repr(data)
        elif op == "sum":
            text = " + ".join(f"{c!r} * {term}" for c, term in zip(data, a, strict=True))
        elif op in ("multiply", "divide"):
            text = (" * " if op == "multiply" else " / ").join(a)
        elif op == "power_of":
            text = " * ".join(a * int(data)) if data in (2, 3, 4) else f"pow({a[0]}, {data})"
        else:
            text = f"{'f' * (op in ('abs', 'min', 'max'))}{op}({', '.join(a)})"
        lines.append(f"double v{node} = {text};")
    lines += [f"out[{k}] = v{root};" for k, root in enumerate(compiled.roots)]
    inputs, outputs = len(compiled.names), len(compiled.roots)
    return f"""#include <math.h>
        __attribute__((noinline)) static void model(const double *x, double *out) {{
            {" ".join(lines)}
        }}
        void rows(const double *x, double *out, long count) {{
            for (long p = 0; p < count; p++) model(x + p * {inputs}, out + p * {outputs});
        }}"""


def wide(arguments):
    rows = []
    for kind, number in (("algebraic", 3), ("trigonometric", 14), ("algebraic, rotated", 8)):
        compiled = pyomo_cbs.compile_model(cec_suites.build(2010, number, 30, arguments.cec))
        points, out = sample(compiled, 2000), np.zeros((2000, len(compiled.roots)))
        with tempfile.TemporaryDirectory() as folder:
            source, library = Path(folder, "model.c"), Path(folder, "model.so")
            source.write_text(c_source(compiled))
            flags = "-O3", "-march=native", "-shared", "-fPIC"
            subprocess.run(["gcc", *flags, source, "-o", library, "-lm"], check=True)
            in_c = ctypes.CDLL(str(library)).rows
        in_c.argtypes, in_c.restype = [ctypes.c_int64] * 3, None
        call = points.ctypes.data, out.ctypes.data, len(points)
        peer = fastest(lambda f=in_c, call=call: f(*call) or call[2], 200)
        own = fastest(lambda c=compiled, x=points: len(c.evaluate(x).objective), 200)
        np.testing.assert_allclose(np.column_stack(compiled.evaluate(points)), out, 1e-8, 1e-8)
        rows.append([f"C{number:02}, {kind}", 1e9 * peer, 1e9 * own, peer / own])
    table(["CEC 2010, D = 30", "Scalar C, ns", "Wide, ns", "Times as fast"], rows)


def threads(arguments):
    model = cec_suites.build(2010, 14, 30, arguments.cec)
    # In turns, so that a slow spell of the machine falls on both.
    solves = [functools.partial(ours, model, "cbs", 50_000_000, n) for n in (1, 2)]
    pairs = [[fastest(solve, 1) for solve in solves] for _ in range(5)]
    rows = [["ns an evaluation", 1e9 * one, 1e9 * two, one / two] for one, two in pairs]
    rows.append(["Median", *np.median([row[1:] for row in rows], axis=0)])
    table(["`cbs` on CEC 2010 C14, D = 30", "One thread", "Two", "Times as fast"], rows)


def main():
    parts = {part.__name__: part for part in (search, scipy, gradient, wide, threads)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--cec", type=Path, help="the folder of the CEC data")
    parser.add_argument("--algorithms", nargs="+", default=["dev", "de", "mcde", "bbde", "sbpga"])
    parser.add_argument("--evaluations", type=int, default=10_000_000)
    arguments = parser.parse_args()
    for name in arguments.parts or list(parts)[: 5 if arguments.cec else 3]:
        parts[name](arguments)


if __name__ == "__main__":
    main()
