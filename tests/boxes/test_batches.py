"""What the further points of a batch are worth, judged by the boxes' own formulas."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from box_models import Spy, solve

from pyomo_cbs import BlackBox
from pyomo_cbs.search.surrogate.batch import Batch
from pyomo_cbs.search.surrogate.hedges import Hedges
from pyomo_cbs.search.surrogate.probes import Probes

LOWER, UPPER = -2, 3


def valley(*x):
    """Rosenbrock's function, whose least value is 0."""
    return sum(100 * (b - a * a) ** 2 + (1 - a) ** 2 for a, b in itertools.pairwise(x))


def excess(*x):
    """Where this is at most 0, the greatest sum of the inputs is 0, by Jensen's inequality."""
    return np.exp(x).sum(axis=0) - len(x)


def run(function, size, calls, seed=0):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(size), bounds=(LOWER, UPPER))
    model.box = BlackBox(spy := Spy(function))
    output = model.box(*model.x.values())
    model.cost = pyo.Objective(expr=output if function is valley else -sum(model.x.values()))
    if function is excess:
        model.limit = pyo.Constraint(expr=output <= 0)
    assert solve(model, max_calls=calls, parallel_calls=4, seed=seed).objective < 1e-2
    assert spy.count == calls and LOWER <= np.min(spy.calls) <= np.max(spy.calls) <= UPPER


def watch(monkeypatch, owner, name, note):
    """A list that gets what `note` makes of each result of a method and of its arguments."""
    method, notes = getattr(owner, name), []

    def watched(*arguments):
        result = method(*arguments)
        if (noted := note(result, *arguments)) is not None:
            notes.append(noted)
        return result

    monkeypatch.setattr(owner, name, watched)
    return notes


def at(function, units):
    return function(*(LOWER + (UPPER - LOWER) * units).T)


def beside_the_step(function):
    def note(added, _, batch, trial, *rest):
        return (function(*batch.points[-1]), at(function, trial.end)) if added else None

    return note


@pytest.mark.parametrize("kind", ["rescaled", "close", "onward"])
def test_each_further_step_sometimes_beats_the_first_in_a_curved_valley(kind, monkeypatch):
    pairs = watch(monkeypatch, Hedges, kind, beside_the_step(valley))
    for seed in (0, 1):
        run(valley, 3, 120, seed)
    assert any(further < first for further, first in pairs)


def test_the_safer_step_meets_a_curved_limit_where_the_first_misses_it(monkeypatch):
    pairs = watch(monkeypatch, Hedges, "safer", beside_the_step(excess))
    run(excess, 4, 60)
    assert any(safer <= 0 < first for safer, first in pairs)


def test_half_of_the_probes_keep_to_an_active_limit(monkeypatch):
    def note(candidates, _, end, length, surrogates, active):
        return np.abs(at(excess, candidates) - at(excess, end)) if len(active) else None

    gaps = watch(monkeypatch, Probes, "round_step", note)
    run(excess, 4, 60)
    assert np.median([np.median(gap[::2]) / np.median(gap[1::2]) for gap in gaps]) < 0.2


def test_a_pending_point_adds_nothing_to_its_batch_however_good_it_is(monkeypatch):
    further = Batch.further_improvements

    def note(_, batch, surrogates, merit, level, candidates):
        alone = batch.improvements(surrogates, merit, level, batch.pending).max()
        again = further(batch, surrogates, merit, level, batch.pending).max()
        return again / alone if alone > 0 else None

    shares = watch(monkeypatch, Batch, "further_improvements", note)
    run(valley, 2, 60)
    assert np.median(shares) < 0.05
