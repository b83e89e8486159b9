"""The processor time of translating 100,000 operations, beside that of another copy of the package.

    git archive RELEASE | tar -x -C OTHER
    python examples/benchmarks/translation.py OTHER

The two take turns, so that a busy machine slows both alike. Each model is timed with Python's
garbage collector running, as a program has it, and again with the collector off for both.
"""

import argparse
import gc
import math
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import pyomo.environ as pyo
from startup import chain

from pyomo_cbs.translation.translate import translate


def nonlinear_sum(operations):
    """The energy of all pairs of some points in the plane: seven operations a pair."""
    model, size = pyo.ConcreteModel(), math.isqrt(2 * operations // 7) + 1
    x = model.x = pyo.Var(range(size), bounds=(0, 1), initialize=0.5)
    y = model.y = pyo.Var(range(size), bounds=(0, 1), initialize=0.5)
    pairs = ((i, j) for i in range(size) for j in range(i))
    terms = (pyo.sqrt((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2) for i, j in pairs)
    model.energy = pyo.Objective(expr=sum(terms))
    return model


def linear_rows(operations):
    """Ten terms a row, each a product and a sum, and as many variables as rows."""
    model, size = pyo.ConcreteModel(), operations // 20
    x = model.x = pyo.Var(range(size), within=pyo.NonNegativeReals)

    def row(_, i):
        return sum(math.cos(i + k) * x[(i + k * k) % size] for k in range(10)) <= i

    model.rows = pyo.Constraint(range(size), rule=row)
    return model


def deep_expression(operations):
    """A recurrence, written out: four operations a step."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(100), bounds=(0, 1))
    state = x[0]
    for step in range(operations // 4):
        state = pyo.sin(0.9 * state * x[step % 100] + x[(7 * step) % 100])
    model.end = pyo.Objective(expr=state)
    return model


MODELS = {
    "Small nonlinear rows": chain,
    "A sum of nonlinear terms": nonlinear_sum,
    "Linear rows": linear_rows,
    "A deep expression": deep_expression,
}


def serve(name, operations):
    """Translate once for each line that is read, which says whether the collector runs."""
    translate(MODELS[name](100))
    model = MODELS[name](operations)
    for line in sys.stdin:
        gc.collect()
        (gc.enable if line.strip() == "True" else gc.disable)()
        began = time.process_time()
        translation = translate(model)
        if gc.isenabled():
            gc.collect(0)  # a collection that was only put off counts too
        print(time.process_time() - began, flush=True)
        del translation


def start_worker(root, name, operations):
    code = f"import translation; translation.serve({name!r}, {operations})"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(root)}
    folder = Path(__file__).resolve().parent
    return subprocess.Popen([sys.executable, "-c", code], cwd=folder, env=environment, **pipes)


def seconds(worker, collecting):
    print(collecting, file=worker.stdin, flush=True)
    return float(worker.stdout.readline() or sys.exit("a model was not translated"))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("other", type=Path, help="the folder that holds the other `pyomo_cbs`")
    parser.add_argument("--operations", type=int, default=100_000)
    parser.add_argument("--turns", type=int, default=7)
    arguments = parser.parse_args()
    if not (arguments.other / "pyomo_cbs").is_dir():
        parser.error(f"{arguments.other} holds no pyomo_cbs")
    roots = Path(__file__).resolve().parents[2], arguments.other.resolve()
    print("| Model | Ours, ms | Other, ms | Ratio | With no collector |\n" + "|---" * 5 + "|")
    for name in MODELS:
        own, peer = (start_worker(root, name, arguments.operations) for root in roots)
        with own, peer:
            usual, bare = (
                [(seconds(own, on), seconds(peer, on)) for _ in range(arguments.turns)]
                for on in (True, False)
            )
        times = (f"{1e3 * statistics.median(column):.0f}" for column in zip(*usual, strict=True))
        ratios = (f"{statistics.median(a / b for a, b in pairs):.2f}" for pairs in (usual, bare))
        print("| " + " | ".join([name, *times, *ratios]) + " |", flush=True)


if __name__ == "__main__":
    main()
