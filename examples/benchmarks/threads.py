"""What a second core gains the default algorithm on mid-size models, when it stops by its own rule.

    python examples/benchmarks/threads.py FOLDER

FOLDER is as for corpus.py. Each solve has a process of its own. With `--alone`, a third run has one
thread and no partner, which shows what the partner costs where it has no core.
"""

import argparse
import math
import multiprocessing
import statistics
import time
from pathlib import Path

import corpus  # first, since it limits the libraries to one thread
import library
import pyomo.environ as pyo

import pyomo_cbs
from pyomo_cbs.search.auto import team


def solve(path, threads):
    """No threads stands for one thread and no partner."""
    if not threads:
        team.FEWEST = math.inf
    model, began = pyomo_cbs.load(path), time.perf_counter()
    results = pyo.SolverFactory("cbs").solve(model, threads=threads or 1).solver
    return time.perf_counter() - began, (results.objective, results.evaluations)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help=library.HELP)
    parser.add_argument("--variables", type=int, default=1000, help="skip larger instances")
    parser.add_argument("--every", type=int, default=4, help="only each such instance")
    parser.add_argument("--alone", action="store_true")
    arguments = parser.parse_args()
    corpus.compile_default()
    instances = library.instances(arguments.folder, ["large"], math.inf)
    chosen = [each for each in instances if each.variables <= arguments.variables]
    counts, seconds = [1, 2, *[0] * arguments.alone], []
    print(f"| Instance | One thread, s | Two | Same answer | Alone |\n{'|---' * 5}|")
    with multiprocessing.get_context("fork").Pool(1, maxtasksperchild=1) as pool:
        for instance in chosen[:: arguments.every]:
            times, answers = zip(
                *(pool.apply(solve, (instance.path, count)) for count in counts), strict=True
            )
            cells = [f"{value:.1f}" for value in times]
            cells.insert(2, "yes" if answers[0] == answers[1] else "NO")
            print(f"| {instance.name} | {' | '.join(cells)} |", flush=True)
            seconds.append(times)
    for label, column in (("one thread", 0), ("one thread with no partner", 2))[: len(counts) - 1]:
        gain = statistics.geometric_mean(times[column] / times[1] for times in seconds)
        print(f"\nTwo threads are {gain:.2f} times as fast as {label}, in the geometric mean.")


if __name__ == "__main__":
    main()
