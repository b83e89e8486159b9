"""Load every .mod and .nl file in some folders, and list those that are refused, fail or are slow.

    python examples/benchmarks/load_folder.py FOLDER ... [--seconds 60]

A .mod file is read with the .dat file of the same name, if there is one. The exit status is 1 if a
file crashed the reader or ran out of time.
"""

import argparse
import multiprocessing
import statistics
import sys
import time
from collections import Counter
from pathlib import Path

from pyomo_cbs import load
from pyomo_cbs.formats import FormatError


def timed_load(path: Path) -> float:
    data = path.with_suffix(".dat")
    start = time.process_time()
    load(path, *([data] if path.suffix.lower() == ".mod" and data.is_file() else []))
    return time.process_time() - start


def start_worker() -> "multiprocessing.pool.Pool":
    """A process of its own, which can be stopped when a file takes too long."""
    pool = multiprocessing.Pool(1, __import__, ("pyomo.environ",))
    pool.apply(time.process_time)  # its start is not counted against the first file
    return pool


def load_folder(folder: Path, limit: float) -> Counter:
    paths = sorted(path for path in folder.rglob("*") if path.suffix.lower() in (".mod", ".nl"))
    if not paths:
        sys.exit(f"{folder} has no .mod or .nl file")
    seconds, faults = {}, Counter()
    pool = start_worker()
    for path in paths:
        try:
            seconds[path] = pool.apply_async(timed_load, (path,)).get(limit)
            continue
        except FormatError as error:
            fault, reason = "refused", str(error)
        except multiprocessing.TimeoutError:
            fault, reason = "too slow", f"{path}: over {limit:g} s"
            pool.terminate()
            pool = start_worker()
        except Exception as error:
            fault, reason = "crashed", f"{path}: {error!r}"
        faults[fault] += 1
        print(f"  {fault}: {reason}", flush=True)
    pool.terminate()

    parts = [f"{len(seconds)} of {len(paths)} loaded ({len(seconds) / len(paths):.1%})"]
    parts += [f"{count} {fault}" for fault, count in faults.items()]
    if seconds:
        slowest = max(seconds, key=seconds.get)
        parts.append(f"median {statistics.median(seconds.values()):.3f} s of CPU")
        parts.append(f"slowest {seconds[slowest]:.2f} s ({slowest.name})")
    print(f"{folder.name}: {', '.join(parts)}", flush=True)
    return faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--seconds", type=float, default=60, help="the time allowed for a file")
    arguments = parser.parse_args()
    total = sum((load_folder(path, arguments.seconds) for path in arguments.folders), Counter())
    sys.exit(bool(total["too slow"] or total["crashed"]))
