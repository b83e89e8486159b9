"""The calls that bring a large simulation within 1% of its best known cost, beside four peers.

A peer stops once it has made as many calls as a better one needed, or after `--seconds` of CPU
time. Only NOMAD keeps to a catalogue; the others may use any size between its ends. Each run is
added to a file as it ends, and is not made again. Set OMP_NUM_THREADS=1.
"""

import argparse
import contextlib
import functools
import itertools
import json
import math
import multiprocessing
import resource
import statistics
import time
import warnings
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from engineering_problems import DESIGNS
from simulation_problems import TOLERANCE, BudgetSpent

import pyomo_cbs

CLOSE = 1.01
CALLS_AN_INPUT = 20  # our max_calls; a peer may make ten times as many


class Run:
    """Counts distinct points, and notes each better feasible one. It ends a run that is close."""

    def __init__(self, design, most, seconds, close=CLOSE):
        self.design, self.most, self._close = design, most, close
        self.known, self.trace, self.inside = {}, [], 0.0
        self.seconds, self._end = seconds, time.process_time() + seconds
        first = design.simulate(design.start)
        self.scale, self.outputs = first[0], len(first)

    def __call__(self, point):
        point = np.clip(point, self.design.lower, self.design.upper)
        if (key := point.tobytes()) not in self.known:
            if self.is_over:
                raise BudgetSpent
            began = time.process_time()
            values = self.known[key] = self.design.simulate(point)
            self.inside += time.process_time() - began
            if self.rows(values).max() <= TOLERANCE and values[0] < self.cost:
                self.trace.append((len(self.known), values[0]))
        return self.known[key]

    @property
    def cost(self):
        return self.trace[-1][1] if self.trace else math.inf

    @property
    def is_over(self):
        is_close = self.cost <= self._close * self.design.best
        is_late = time.process_time() > self._end
        return is_close or is_late or len(self.known) >= self.most

    def rows(self, values):
        """They hold at 0 and below."""
        return (np.abs(values[1:]) if self.design.signed else values[1:]) - 1


def cbs(run, seed, parallel_calls=1):
    design, model = run.design, pyo.ConcreteModel()
    model.sizes = pyo.Set(initialize=design.sizes)
    model.x = pyo.Var(
        range(len(design.start)),
        domain=model.sizes if design.sizes else pyo.Reals,
        bounds=lambda _, i: (design.lower[i], design.upper[i]),
        initialize=dict(enumerate(design.start.tolist())),
    )
    model.box = pyomo_cbs.BlackBox(run, outputs={"cost": 1, "ratios": run.outputs - 1})
    cost, ratios = model.box(model.x)
    model.cost = pyo.Objective(expr=cost)
    least = -1 if design.signed else None
    model.limits = pyo.Constraint(range(len(ratios)), rule=lambda _, i: (least, ratios[i], 1))
    options = {"seed": seed, "threads": 1, "parallel_calls": parallel_calls}
    pyo.SolverFactory("cbs").solve(model, max_calls=run.most, **options)


def from_scipy(run, _, method, **options):
    """In the unit cube, with the cost scaled to 1 at the start."""
    from scipy.optimize import Bounds, NonlinearConstraint, minimize

    design = run.design

    def at(shares):
        return run(design.lower + shares * (design.upper - design.lower))

    minimize(
        lambda u: at(u)[0] / run.scale,
        (design.start - design.lower) / (design.upper - design.lower),
        method=method,
        bounds=Bounds(np.zeros(len(design.start)), 1),
        constraints=NonlinearConstraint(lambda u: at(u)[1:], -1 if design.signed else -np.inf, 1),
        options={"maxiter": 10**6, **options},
    )


def nomad(run, seed):
    """NOMAD may think for minutes and cannot be stopped, so it gets a process of its own."""
    context = multiprocessing.get_context("fork")
    own, other = context.Pipe()
    child = context.Process(target=_nomad, args=(run, seed, other))
    child.start()
    other.close()
    try:
        with contextlib.suppress(EOFError, ConnectionError):
            while True:
                own.send(run(own.recv()))
    finally:
        child.kill()
        child.join()


def _nomad(run, seed, pipe):
    """Constraints go to the progressive barrier, and a catalogue is searched by its index."""
    import PyNomad

    resource.setrlimit(resource.RLIMIT_CPU, [math.ceil(run.seconds)] * 2)
    design, sizes = run.design, np.array(run.design.sizes)
    ends = design.start, design.lower, design.upper

    def evaluate(point):
        x = np.array([point.get_coord(i) for i in range(point.size())])
        pipe.send(sizes[x.round().astype(int)] if design.sizes else x)
        values = pipe.recv()
        point.setBBO(" ".join(map(str, [values[0], *run.rows(values)])).encode())
        return 1

    parameters = [
        "BB_OUTPUT_TYPE OBJ" + " PB" * (run.outputs - 1),
        f"BB_INPUT_TYPE * {'I' if design.sizes else 'R'}",
        f"SEED {seed}",
        "DISPLAY_DEGREE 0",
    ]
    given = ((sizes.searchsorted(x) if design.sizes else x).tolist() for x in ends)
    PyNomad.optimize(evaluate, *given, parameters)


PEERS = {
    "slsqp": functools.partial(from_scipy, method="SLSQP", ftol=1e-10),
    "cobyla": functools.partial(from_scipy, method="COBYLA", rhobeg=0.2, tol=1e-8),
    "cobyqa": functools.partial(from_scipy, method="COBYQA", initial_tr_radius=0.2, maxfev=10**6),
    "nomad": nomad,
}
SOLVERS = {"cbs": cbs, "cbs-4": functools.partial(cbs, parallel_calls=4), **PEERS}


def measure(solver, design, seed, most, seconds, close=CLOSE):
    run, began = Run(design, most, seconds, close), time.process_time()
    with contextlib.suppress(BudgetSpent), warnings.catch_warnings(action="ignore"):
        SOLVERS[solver](run, seed)
    return {
        "calls": len(run.known),
        "trace": run.trace,
        "own_seconds": time.process_time() - began - run.inside,
        "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,  # kB on Linux
    }


def needed(row, design):
    return next((calls for calls, cost in row["trace"] if cost <= CLOSE * design.best), math.inf)


def spend(names, calls, seeds):
    for name, seed in itertools.product(names, seeds):
        row = measure("cbs", DESIGNS[name](), seed, calls, math.inf, close=0.0)
        print(
            f"{name:14} cost {row['trace'][-1][1]:.7g}, {1e3 * row['own_seconds'] / calls:.0f} ms "
            f"a call, peak {row['peak_mb']:.0f} MB",
            flush=True,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=["cbs", *PEERS])
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[1], help="of our runs")
    parser.add_argument("--seconds", type=float, default=600, help="for each run of a peer")
    parser.add_argument("--out", type=Path, default=Path("engineering.jsonl"))
    parser.add_argument("--spend", type=int, help="make so many calls; show our time and memory")
    given = parser.parse_args()
    if given.spend:
        return spend(given.designs, given.spend, given.seeds)
    lines = given.out.read_text().splitlines() if given.out.exists() else []
    done, ratios = {tuple(row["run"]): row for row in map(json.loads, lines)}, []
    for name in given.designs:
        design, counts, cells = DESIGNS[name](), {}, []
        ours = CALLS_AN_INPUT * len(design.start)
        for solver in given.solvers:
            is_peer, rows = solver in PEERS, []
            most = min([10 * ours, *(counts[s] for s in counts if s in PEERS)]) if is_peer else ours
            for seed in [1] if is_peer else given.seeds:
                if (key := (solver, name, seed)) not in done:
                    seconds = given.seconds if is_peer else math.inf
                    done[key] = {"run": key, **measure(solver, design, seed, most, seconds)}
                    with given.out.open("a") as file:
                        print(json.dumps(done[key]), file=file)
                rows.append(done[key])
            count = counts[solver] = statistics.median(needed(row, design) for row in rows)
            made = sum(row["calls"] for row in rows)
            shown = f"{count:g}" if count < math.inf else f">{made // len(rows)}"
            own = f" ({1e3 * sum(row['own_seconds'] for row in rows) / made:.0f} ms a call)"
            cells.append(f"{solver} {shown}{'' if is_peer else own}")
        print(f"{name:14}", ", ".join(cells), flush=True)
        if "cbs" in counts and (peers := [counts[s] for s in counts if s in PEERS]):
            ratios.append(counts["cbs"] / min(*peers, 10 * ours))
    if ratios:
        print(f"Our calls over the best peer's: {math.exp(np.log(ratios).mean()):.2f}")


if __name__ == "__main__":
    main()
