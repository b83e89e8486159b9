"""One seed, from its problem to its verdict."""

import time
import traceback

from differential.judge import Verdict, judge
from differential.seeds import draw
from differential.ways import WAYS


def trial(seed):
    """A record that JSON can hold. Its time includes the reference and the judge."""
    began, status = time.process_time(), None
    problem, way = draw(seed)
    try:
        answer = WAYS[way](problem)
    except Exception:
        verdict = Verdict("traceback", traceback.format_exc(limit=-3))
    else:
        verdict, status = judge(problem, answer), answer.status
    return {
        "seed": seed,
        "family": problem.family,
        "way": way,
        "status": status,
        "verdict": verdict.kind,
        "detail": verdict.detail,
        "seconds": time.process_time() - began,
    }


def describe(record):
    return "Seed {seed}, {family} by {way}: {verdict}; {detail}".format(**record)
