"""Measure the time and memory to load generated scalar models, as .mod and as .nl.

    python examples/benchmarks/load_speed.py [--megabytes 1 10] [--repeats 3]

Each load has a new process. Its time is CPU time and includes importing the reader, but not Pyomo;
its memory is the whole process's peak. SCIP's reader of .nl files is the peer, if it is installed.
"""

import argparse
import importlib.util
import multiprocessing
import random
import resource
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import accumulate
from pathlib import Path
from tempfile import TemporaryDirectory


def rows(size: int) -> Iterator[tuple]:
    """For each row a x[i] x[j] + b exp(x[k]) - (x[i] - c)^2 + d x[j] <= e, its eight numbers."""
    rng = random.Random(0)
    for _ in range(size):
        yield *sorted(rng.sample(range(size), 3)), *(round(rng.uniform(1, 9), 4) for _ in range(5))


def mod_text(size: int) -> str:
    lines = [f"var x{i} >= 0, <= 10, := 1;" for i in range(size)]
    lines.append("minimize cost: " + " + ".join(f"2*x{i}" for i in range(size)) + ";")
    for row, (i, j, k, a, b, c, d, e) in enumerate(rows(size)):
        body = f"{a}*x{i}*x{j} + {b}*exp(x{k}) - (x{i} - {c})^2 + {d}*x{j}"
        lines.append(f"subject to c{row}: {body} <= {e};")
    return "\n".join(lines) + "\n"


def nl_text(size: int) -> str:
    lines = [f"g3 1 1 0|{size} {size} 1 0 0|{size} 0|0 0|{size} 0 0|0 0 0 1|0 0 0 0 0"]
    lines.append(f"{3 * size} {size}|0 0|0 0 0 0 0")
    limits, linear, entries = [], [], [0] * size
    for row, (i, j, k, a, b, c, d, e) in enumerate(rows(size)):
        lines.append(f"C{row}|o54|3|o2|o2|n{a}|v{i}|v{j}|o2|n{b}|o44|v{k}")
        lines.append(f"o16|o5|o0|v{i}|n-{c}|n2")
        limits.append(f"1 {e}")
        linear.append(f"J{row} 3|{i} 0|{j} {d}|{k} 0")
        for column in (i, j, k):
            entries[column] += 1
    lines += ["O0 0|n0", f"x{size}", *(f"{i} 1" for i in range(size))]
    lines += ["r", *limits, "b", *["0 0 10"] * size]
    lines += [f"k{size - 1}", *map(str, accumulate(entries[:-1])), *linear]
    lines += [f"G0 {size}", *(f"{i} 2" for i in range(size))]
    return "\n".join(lines).replace("|", "\n") + "\n"


def write_model(path: Path, text: Callable[[int], str], megabytes: float) -> None:
    size = 1000
    for _ in range(2):  # longer names make the first guess too large
        size = round(size * megabytes * 1e6 / len(text(size)))
    path.write_text(text(size))


def our_reader() -> Callable[[str], object]:
    import pyomo.environ  # noqa: F401

    from pyomo_cbs import load

    return load


def scip_reader() -> Callable[[str], object]:
    from pyscipopt import Model

    scip = Model()
    scip.hideOutput()
    return scip.readProblem


def measure(reader: Callable, path: Path) -> tuple[float, float]:
    read = reader()
    start = time.process_time()
    _model = read(str(path))  # held, so that freeing it is not timed
    seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def in_new_process(function: Callable, *arguments: object) -> tuple[float, float]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main(sizes: list[float], repeats: int) -> None:
    print("| File | Seconds | Against the first size | Peak MB | Against SCIP's time |")
    print("|---|---|---|---|---|")
    for extension, text in ((".mod", mod_text), (".nl", nl_text)):
        first = None
        for megabytes in sizes:
            with TemporaryDirectory() as folder:
                path = Path(folder, "model" + extension)
                in_new_process(write_model, path, text, megabytes)  # a child inherits our peak
                seconds, peak = min(
                    in_new_process(measure, our_reader, path) for _ in range(repeats)
                )
                peer = ""
                if extension == ".nl" and importlib.util.find_spec("pyscipopt"):
                    theirs, _ = min(
                        in_new_process(measure, scip_reader, path) for _ in range(repeats)
                    )
                    peer = f"{seconds / theirs:.1f}"
                name = f"{path.stat().st_size / 1e6:.1f} MB {extension}"
            first = first or seconds
            print(
                f"| {name} | {seconds:.2f} | {seconds / first:.1f} | {peak:.0f} | {peer} |",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--megabytes", type=float, nargs="+", default=[1, 10])
    parser.add_argument("--repeats", type=int, default=3, help="the fastest is reported")
    arguments = parser.parse_args()
    main(arguments.megabytes, arguments.repeats)
