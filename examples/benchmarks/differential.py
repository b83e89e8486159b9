"""Seeded models with independent references: how many answers are wrong, and how many are missed.

python examples/benchmarks/differential.py --count 20000 --out differential.jsonl

The models come from tests/differential. The exit status is 1 if an answer is wrong.
"""

import argparse
import json
import logging
import os
import sys
from collections import Counter, defaultdict
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))  # this file has the package's name
from differential.judge import MISSED, WRONG
from differential.seeds import FAMILIES, draw, family_of
from differential.trial import describe, trial
from differential.writing import as_script


def parse():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("--first", type=int, default=0, help="the first seed")
    add("--count", type=int, default=2000, help="of seeds (default: %(default)s)")
    names = "run only the seeds of these: " + ", ".join(FAMILIES)
    add("--families", nargs="+", choices=FAMILIES, default=FAMILIES, metavar="NAME", help=names)
    add("--out", type=Path, help="a file with a line of JSON for each seed; a run resumes from it")
    add("--show", type=int, metavar="SEED", help="only print this seed's model, as an AMPL script")
    return parser.parse_args()


def stored(path):
    """The records of earlier runs. A last line that was cut short is removed."""
    if not path or not path.exists():
        return {}
    whole = path.read_bytes().rpartition(b"\n")[0]
    records = {record["seed"]: record for record in map(json.loads, whole.splitlines())}
    with path.open("r+b") as file:
        file.truncate(len(whole) + bool(whole))
    return records


def run(seeds, path):
    done = stored(path)
    for seed in seeds:
        record = done.get(seed) or trial(seed)
        if path and seed not in done:
            with path.open("a") as file:
                print(json.dumps(record), file=file)
        if record["verdict"] != "right":
            print(describe(record), flush=True)
        yield record


def report(records):
    counts = defaultdict(Counter)
    for record in records:
        verdict = record["verdict"]
        group = "Wrong" if verdict in WRONG else "Missed" if verdict in MISSED else "Right"
        for own in counts[record["family"]], counts["all"]:
            own.update(["Models", group, verdict])
            own["Proven"] += record["status"] in ("proven_optimal", "proven_infeasible")
            own["seconds"] += record["seconds"]
    columns = "Models", "Right", "Proven", "Missed", "Wrong"
    print("\n| Family |", " | ".join(columns), "| Mean ms |\n" + "|---" * (len(columns) + 2) + "|")
    for family in filter(counts.__contains__, (*FAMILIES, "all")):
        own = counts[family]
        cells = [family, *(own[c] for c in columns), round(1000 * own["seconds"] / own["Models"])]
        print("|", " | ".join(map(str, cells)), "|")
    for title, kinds in ("\nWrong", WRONG), ("Missed", MISSED):
        found = [f"{kind} {counts['all'][kind]}" for kind in kinds if counts["all"][kind]]
        print(f"{title}: {', '.join(found) or 'none'}")
    return counts["all"]["Wrong"]


def main():
    arguments = parse()
    if arguments.show is not None:
        problem, _ = draw(arguments.show)
        print(f"# {problem.family}, with the optimum {problem.stated(problem.optimum)!r}")
        print(as_script(problem), end="")
        return 0
    os.environ["CBS_STRICT"] = "1"  # a failure that a solve would outlive counts as a traceback
    logging.getLogger("pyomo_cbs").setLevel(logging.ERROR)
    seeds = range(arguments.first, arguments.first + arguments.count)
    seeds = [seed for seed in seeds if family_of(seed).__name__ in arguments.families]
    return int(report(run(seeds, arguments.out)) > 0)


if __name__ == "__main__":
    sys.exit(main())
