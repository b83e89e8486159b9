"""The promises of a solver in someone's process: time limits, Ctrl-C, memory and quick refusals.

python examples/benchmarks/limits.py [stopping] [memory] [refusals]
"""

import argparse
import gc
import math
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pyomo.environ as pyo
from reliability import sparse_model

from pyomo_cbs import problems
from pyomo_cbs.options import SEARCHES

ENDLESS = {"effort": math.inf, "threads": 1}
MOMENTS = (0.1, 0.5, 1.5, 3.0)  # seconds; in a large model each falls into another stage
MEMORY_CAP, TIME_CAP = 2**31, 120  # on a process that reads a runaway file
NL_HEADER = (
    "g3 1 1 0\n {} 0 1 0 0\n 0 0\n 0 0\n 0 0 0\n 0 0 0 1\n 0 0 0 0 0\n 0 0\n 0 0\n 0 0 0 0 0\n"
)
RUNAWAYS = {
    "large_set.mod": "var x {1..1e12};",
    "large_header.nl": NL_HEADER.format(2**31),
    "idle_loop.run": "repeat { };",
    "counting_loop.run": "param k default 0; repeat { let k := k + 1; } while k > 0;",
    "itself.run": "include itself.run;",
    "brackets.mod": f"var x; minimize f: {'(' * 100_000}x{')' * 100_000};",
}


def solve(model, **options):
    return pyo.SolverFactory("cbs").solve(model, **options).solver


def overrun(model, algorithm, limit):
    began = time.perf_counter()
    solve(model, algorithm=algorithm, time_limit=limit, load_solutions=False, **ENDLESS)
    return time.perf_counter() - began - limit


def delay(model, algorithm, moment):
    """From Ctrl-C to the return. Another process sends it, as a thread would wait for the GIL."""
    press = f"sleep {moment}; date +%s.%N; kill -INT {os.getpid()}"
    with subprocess.Popen(["sh", "-c", press], stdout=subprocess.PIPE) as keyboard:
        status = solve(model, algorithm=algorithm, time_limit=60, load_solutions=False, **ENDLESS)
        returned = time.time()
        assert status.status_name == "interrupted", status.message
        return returned - float(keyboard.stdout.read())


def stopping():
    models = {"40 points": problems.packing(40), "5,000 variables": sparse_model(5000)}
    print(f"\nThe worst of {len(MOMENTS)} moments, in seconds")
    print(f"| Model | Method | Past the time limit | After Ctrl-C |\n{'|---' * 4}|")
    for algorithm in SEARCHES:
        for small in (problems.get("g07"), problems.packing(5)):  # they load kernels and libraries
            solve(small, algorithm=algorithm, max_evaluations=3000)
        for name, model in models.items():
            worst = (max(f(model, algorithm, t) for t in MOMENTS) for f in (overrun, delay))
            print(f"| {name} | {algorithm}", *(f"{s:.2f}" for s in worst), sep=" | ", end=" |\n")


def variant(number):
    """No two have the same machine code."""
    model, size = pyo.ConcreteModel(), 2 + number % 5
    x = model.x = pyo.Var(range(size), bounds=(-2, 2))
    model.k = pyo.Var(domain=pyo.Integers, bounds=(0, number % 4))
    waves = sum(pyo.sin((1 + number / 999 + i) * x[i]) for i in x)
    model.cost = pyo.Objective(expr=waves - model.k * x[0] / 7)
    model.ball = pyo.Constraint(expr=sum(x[i] ** 2 for i in x) + model.k <= 2 + number / 999)
    return model


def memory():
    print(f"\n| Solves | Resident MB |\n{'|---' * 2}|")
    for number in range(2201):
        options = {"algorithm": "cbs", "max_evaluations": 6000} if number % 3 else {"effort": 0.1}
        solve(variant(number), threads=1, **options)
        if number % 500 == 200:
            gc.collect()
            print(f"| {number} | {psutil.Process().memory_info().rss / 2**20:.1f} |", flush=True)


def refusals():
    print(f"\n| File | Seconds of `cbs` | Exit status | Message |\n{'|---' * 4}|")
    with tempfile.TemporaryDirectory() as folder:
        for name, text in RUNAWAYS.items():
            Path(folder, name).write_text(text)
            began = time.perf_counter()
            done = subprocess.run(
                [sys.executable, "-m", "pyomo_cbs", name],
                cwd=folder,
                capture_output=True,
                text=True,
                timeout=TIME_CAP,
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP,) * 2),
            )
            seconds, message = time.perf_counter() - began, done.stderr.partition("\n")[0]
            print(f"| {name} | {seconds:.1f} | {done.returncode} | {message} |", flush=True)


def main():
    parts = {part.__name__: part for part in (refusals, memory, stopping)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=list(parts))
    for name in parser.parse_args().parts:
        parts[name]()


if __name__ == "__main__":
    main()
