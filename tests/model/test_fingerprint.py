"""A function's fingerprint changes with what it computes, and with nothing else."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from pyomo_cbs.model.calling.fingerprint import Fingerprints

HEAD = """
import dataclasses, enum, functools, logging, math, threading, types
import numpy as np, pandas as pd, pyomo.environ as pyo
from scipy.interpolate import CubicSpline
def g(x, load): return x * load
"""
MODEL = "m = pyo.ConcreteModel(); m.p = pyo.Param([1], initialize=LOAD, mutable=True)\n"
# Each defines `f`, and says whether that holds all that its results depend on.
FORMS = {
    "constant": ("def f(x): return math.sin(x) * LOAD", True),
    "partial": ("f = functools.partial(g, load=LOAD)", True),
    "default": ("def f(x, load=LOAD): return x * load", True),
    "keyword": ("def f(x, *, load=LOAD): return x * load", True),
    "closure": ("f = (lambda load: lambda x: x * load)(LOAD)", True),
    "global": ("load = LOAD\ndef f(x): return [x * load for _ in 'a'][0]", True),
    "helper": ("def h(x): return h(x - 1) if x else LOAD\ndef f(x): return h(x)", True),
    "object": ("class F:\n def __call__(s, x): return x * s.load\nf = F(); f.load = LOAD", True),
    "method": ("class F:\n def r(s): return s.k\n k = property(lambda s: LOAD)\nf = F().r", True),
    "base": ("class B:\n @staticmethod\n def k(): return LOAD\nclass F(B): pass\nf = F", True),
    "record": ("@dataclasses.dataclass(slots=True)\nclass D: k: int\nf = [D(LOAD)]", True),
    "member": ("class E(enum.Enum): A = LOAD\ndef f(x): return E.A.value", True),
    "cached": ("@functools.cache\ndef f(x): return x * LOAD", True),
    "vectorized": ("f = np.vectorize(lambda x: x * LOAD)", True),
    "array": ("a = np.zeros(5000); a[2500] = LOAD\ndef f(x): return a @ a", True),
    "table": ("t = pd.DataFrame({'a': ['b'], 'c': [LOAD]})\ndef f(x): return t.c[0]", True),
    "spline": ("f = CubicSpline([0, 1, 2], [0, LOAD, 1])", True),
    "set": ("s = {'ab', 'cd', 'ef', LOAD}\ndef f(x): return x in s or x in {'g', 'h', 'i'}", True),
    "module": ("u = types.ModuleType('u'); u.load = LOAD\ndef f(x): return u.load", True),
    "param": (MODEL + "p = m.p\ndef f(x): return p[1].value", True),
    "model": (MODEL + "def f(x): return m.p[1].value", False),
    "lock": ("k = threading.Lock(), logging.getLogger('a')\ndef f(x): return k and LOAD", False),
    "seed": ("r = np.random.default_rng(LOAD), np.random.default_rng()\nf = lambda x: r", False),
    "noise": ("def f(x): return np.random.rand() * LOAD", False),
    "file": ("def f(x): return open('a').read() * LOAD", False),
    "loaded": ("def f(x): return np.loadtxt('a') * LOAD", False),
    "program": ("def f(x):\n import subprocess\n return subprocess.call('a') * LOAD", False),
}  # fmt: skip


def fingerprint(text, load=2):
    exec(HEAD + text.replace("LOAD", str(load)), space := {"__name__": "user"})
    fingerprints = Fingerprints()
    return fingerprints.of(space["f"]), fingerprints.complete


@pytest.mark.parametrize(("text", "complete"), FORMS.values(), ids=FORMS)
def test_a_change_shows(text, complete):
    assert fingerprint(text) == fingerprint(f"\n# moved\n{text}")
    assert fingerprint(text)[0] != fingerprint(text, 3)[0]
    assert fingerprint(text)[1] is complete


def test_another_process_agrees():
    code = (
        f"import json, runpy; n = runpy.run_path({str(Path(__file__))!r})\n"
        "print(json.dumps({k: n['fingerprint'](t)[0] for k, (t, _) in n['FORMS'].items()}))"
    )
    environment = os.environ | {"PYTHONHASHSEED": "7"}
    found = json.loads(subprocess.check_output([sys.executable, "-c", code], env=environment))
    assert found == {name: fingerprint(text)[0] for name, (text, _) in FORMS.items()}


def test_a_tally_of_calls_does_not_count():
    text = "calls = [0] * LOAD\ndef f(x): calls.append(x)"
    assert fingerprint(text, 2) == fingerprint(text, 3)
    assert fingerprint(text + "; return len(calls)", 2) != fingerprint(
        text + "; return len(calls)", 3
    )
