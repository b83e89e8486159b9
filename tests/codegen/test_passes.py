"""The passes over a graph give the same arrays as Python, while they wait to be compiled."""

import numpy as np
import pytest
from random_expressions import random_rows

from pyomo_cbs import jit
from pyomo_cbs.codegen import tape
from pyomo_cbs.intervals import network
from pyomo_cbs.translation.translate import translate


class Uncompiled:
    def __init__(self, kernel):
        self.py_func = kernel.py_func

    def __call__(self, *_):
        raise jit.NotCompiledError(None)


@pytest.mark.parametrize("seed", range(3))
def test_a_pass_that_is_not_yet_compiled_runs_as_python(seed, monkeypatch):
    problem = translate(random_rows(seed, 40, depth=3)[0]).problem

    def arrays():
        program, rules = tape.Tape(problem.graph, problem.roots), network.Network(problem)
        return program.code, program.initial, program.outputs, rules.slots.tolist(), rules.bodies

    compiled = arrays()
    monkeypatch.setattr(tape, "_lower", Uncompiled(tape._lower))
    monkeypatch.setattr(network, "_decompose", Uncompiled(network._decompose))
    np.testing.assert_equal(arrays(), compiled)
