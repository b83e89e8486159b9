"""The processor time of `load`, beside that of another copy of the package.

    python examples/benchmarks/load_beside.py OTHER FOLDER ...

OTHER holds the other copy's `pyomo_cbs`. The two take turns, file by file, so that a busy machine
slows both alike.
"""

import os
import statistics
import subprocess
import sys
from pathlib import Path

WORKER = """
import gc, logging, sys, time
import pyomo.environ
from pyomo_cbs import load

logging.disable(logging.WARNING)
gc.freeze()
for line in sys.stdin:
    gc.collect()
    began = time.process_time()
    model = load(line.strip())
    print(time.process_time() - began, flush=True)
    del model
"""


def start_worker(root: Path) -> subprocess.Popen:
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    environment = os.environ | {"PYTHONPATH": str(root)}
    return subprocess.Popen([sys.executable, "-c", WORKER], cwd=root, env=environment, **pipes)


def seconds(worker: subprocess.Popen, path: Path) -> float:
    print(path, file=worker.stdin, flush=True)
    return float(worker.stdout.readline() or sys.exit(f"{path} did not load"))


if __name__ == "__main__":
    other, *folders = (Path(word).resolve() for word in sys.argv[1:])
    with start_worker(Path(__file__).resolve().parents[2]) as own, start_worker(other) as peer:
        for folder in folders:
            times = {own: [], peer: []}
            for number, path in enumerate(sorted(folder.glob("*.mod"))):
                for worker in (own, peer) if number % 2 else (peer, own):
                    times[worker].append(seconds(worker, path))
            ratio = statistics.median(a / b for a, b in zip(*times.values(), strict=True))
            totals = " and ".join(f"{sum(column):.1f}" for column in times.values())
            print(f"{folder.name}: {number + 1} files, {totals} s, median ratio {ratio:.2f}")
