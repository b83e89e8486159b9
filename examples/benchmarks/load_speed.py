"""Time the reading of large .nl and .mod files, and the writing of the answer.

    python examples/benchmarks/load_speed.py [--sizes 10000 200000] [--models transport ...]

Each reading has a new process. Times are of the processor, without imports, and memory is the
process's peak. The peers are the same model built in Pyomo and, if they are installed, the AMPL
Solver Library and `glpsol`.
"""

import argparse
import ctypes.util
import math
import multiprocessing
import random
import resource
import shutil
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import pyomo.environ as pyo

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from nl_files import to_binary

TRANSPORT = """
set I; set J; param supply {I}; param demand {J}; param cost {I, J};
var ship {I, J} >= 0;
minimize total: sum {i in I, j in J} cost[i,j] * ship[i,j];
s.t. sent {i in I}: sum {j in J} ship[i,j] <= supply[i];
s.t. met {j in J}: sum {i in I} ship[i,j] >= demand[j];
"""
CONTROL = """
param n; param h = 1 / n;
var x {0..n} >= -2, <= 2, := 0.1; var u {1..n} >= -9, <= 9, := 0;
minimize effort: h * sum {t in 1..n} ((x[t] - 1)^2 + 0.1 * u[t]^2);
s.t. step {t in 1..n}: x[t] - x[t-1] = h * (u[t] - sin(x[t]) - 0.5 * x[t] * x[t-1]);
"""


def transport(size):
    """Each model gives the text of its .mod and .dat files, and what builds it in Pyomo."""
    rng, side = random.Random(0), range(math.isqrt(size))
    plants, shops = [f"p{i}" for i in side], [f"s{j}" for j in side]
    cost = {(i, j): round(rng.uniform(1, 9), 3) for i in plants for j in shops}
    data = [
        f"param: I: supply := {' '.join(f'{i} 12' for i in plants)};",
        f"param: J: demand := {' '.join(f'{j} 10' for j in shops)};",
        "param cost :=",
        *(f"{i} {j} {value}" for (i, j), value in cost.items()),
        ";\n",
    ]

    def build():
        m = pyo.ConcreteModel()
        m.ship = pyo.Var(plants, shops, bounds=(0, None))
        m.total = pyo.Objective(expr=sum(value * m.ship[key] for key, value in cost.items()))
        m.sent = pyo.Constraint(plants, rule=lambda m, i: sum(m.ship[i, j] for j in shops) <= 12)
        m.met = pyo.Constraint(shops, rule=lambda m, j: sum(m.ship[i, j] for i in plants) >= 10)
        return m

    return TRANSPORT, "\n".join(data), build


def control(size):
    n = size // 2

    def step(m, t):
        x, before = m.x[t], m.x[t - 1]
        return x - before == (m.u[t] - pyo.sin(x) - 0.5 * x * before) / n

    def build():
        m, times = pyo.ConcreteModel(), range(1, n + 1)
        m.x = pyo.Var(range(n + 1), bounds=(-2, 2), initialize=0.1)
        m.u = pyo.Var(times, bounds=(-9, 9), initialize=0)
        terms = ((m.x[t] - 1) ** 2 + 0.1 * m.u[t] ** 2 for t in times)
        m.effort = pyo.Objective(expr=sum(terms) / n)
        m.step = pyo.Constraint(times, rule=step)
        return m

    return CONTROL, f"param n := {n};", build


def scalar(size):
    """Written out name by name, as converters do."""
    rng = random.Random(0)
    rows = [
        (*rng.sample(range(size), 3), *(round(rng.uniform(1, 9), 4) for _ in range(5)))
        for _ in range(size)
    ]
    lines = [f"var x{i} >= 0, <= 10, := 1;" for i in range(size)]
    lines.append("minimize cost: " + " + ".join(f"2*x{i}" for i in range(size)) + ";")
    for row, (i, j, k, a, b, c, d, e) in enumerate(rows):
        body = f"{a}*x{i}*x{j} + {b}*exp(x{k}) - (x{i} - {c})^2 + {d}*x{j}"
        lines.append(f"subject to c{row}: {body} <= {e};")

    def build():
        m, x = pyo.ConcreteModel(), [pyo.Var(bounds=(0, 10), initialize=1) for _ in range(size)]
        for i, variable in enumerate(x):
            m.add_component(f"x{i}", variable)
        m.cost = pyo.Objective(expr=sum(2 * variable for variable in x))
        for row, (i, j, k, a, b, c, d, e) in enumerate(rows):
            body = a * x[i] * x[j] + b * pyo.exp(x[k]) - (x[i] - c) ** 2 + d * x[j]
            m.add_component(f"c{row}", pyo.Constraint(expr=body <= e))
        return m

    return "\n".join(lines) + "\n", "", build


MODELS = {model.__name__: model for model in (transport, control, scalar)}


def timed(function, *arguments):
    began = time.process_time()
    result = function(*arguments)
    return time.process_time() - began, result


def write_files(name, size, folder):
    """Gives the time that Pyomo takes to build the model."""
    model, data, build = MODELS[name](size)
    seconds, built = timed(build)
    built.write(str(folder / "text.nl"), io_options={"linear_presolve": False})
    (folder / "binary.nl").write_bytes(to_binary((folder / "text.nl").read_text(), "<"))
    (folder / "model.mod").write_text(model)
    (folder / "model.dat").write_text(data)
    return seconds


def peak():
    most = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return most / (2**20 if sys.platform == "darwin" else 2**10)


def read_mod(path):
    from pyomo_cbs.ampl.loading import read_script

    return timed(read_script, path, path.with_suffix(".dat"))[0], peak(), None


def read_and_answer_nl(path):
    from pyomo_cbs.formats.nl import read_nl, write_sol
    from pyomo_cbs.formats.nl.sol import values_in_order

    seconds, nl = timed(read_nl, path)
    memory = peak()
    found = {variable.name: 1 / (k + 3) for k, variable in enumerate(nl.variables)}

    def answer():
        values = values_in_order(nl.variables, found)
        write_sol(path.with_suffix(".sol"), nl.header, "", 0, values, values[: len(nl.constraints)])

    return seconds, memory, timed(answer)[0]


def read_by_the_asl(path):
    library, stub = ctypes.CDLL(ctypes.util.find_library("amplsolver")), bytes(path)
    library.ASL_alloc.restype = library.jac0dim_ASL.restype = ctypes.c_void_p
    asl = ctypes.c_void_p(library.ASL_alloc(2))  # ASL_read_fg
    file = ctypes.c_void_p(library.jac0dim_ASL(asl, stub, len(stub)))
    return timed(library.fg_read_ASL, asl, file, 0)[0]


def read_by_glpsol(path):
    command = ["glpsol", "--check", "-m", path, "-d", path.with_suffix(".dat")]
    subprocess.run(command, check=True, capture_output=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main(models, sizes):
    print("| Model | Variables | File | MB | Seconds | Peak MB | Pyomo | ASL or glpsol | .sol |")
    print("|---|---|---|---|---|---|---|---|---|")
    for name, size in ((name, size) for name in models for size in sizes):
        with TemporaryDirectory() as scratch:
            folder = Path(scratch)
            built = in_new_process(write_files, name, size, folder)
            for file in ("model.mod", "text.nl", "binary.nl"):
                path, peer = folder / file, None
                read = read_mod if file == "model.mod" else read_and_answer_nl
                megabytes = sum(p.stat().st_size for p in folder.glob(f"{path.stem}.*")) / 1e6
                seconds, memory, answer = in_new_process(read, path)
                if read is not read_mod and ctypes.util.find_library("amplsolver"):
                    peer = in_new_process(read_by_the_asl, path)
                elif read is read_mod and name == "transport" and shutil.which("glpsol"):
                    peer = in_new_process(read_by_glpsol, path)
                others = " | ".join("" if x is None else f"{x:.2f}" for x in (built, peer, answer))
                ours = f"{megabytes:.1f} | {seconds:.2f} | {memory:.0f}"
                print(f"| {name} | {size:,} | {file} | {ours} | {others} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--sizes", type=int, nargs="+", default=[10_000, 200_000])
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    arguments = parser.parse_args()
    main(arguments.models, arguments.sizes)
