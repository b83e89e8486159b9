"""Uses an installation without extras as a newcomer would. Its argument is the source's folder."""

import json
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo

import pyomo_cbs
from pyomo_cbs.backends import highs, ldl, scipy_solvers, uno

project = Path(sys.argv[1])
source, installed = project / "pyomo_cbs", Path(pyomo_cbs.__file__).parent


def cbs(*words):
    command = [Path(sys.executable).with_name("cbs"), *words]
    return subprocess.run(command, capture_output=True, text=True, timeout=600)


assert installed.is_relative_to(sys.prefix), f"{installed} is not the installed package"
for path in source.rglob("*.*"):
    if "__pycache__" not in path.parts:
        assert (installed / path.relative_to(source)).exists(), f"{path} is not in the wheel"
assert (installed / "py.typed").exists()

for library in (highs.HIGHS, ldl.FERAL, scipy_solvers.SCIPY, uno.UNO):
    assert library.is_on(), library.name
assert ldl.QDLDL.is_on() or sys.version_info >= (3, 15)

model = pyomo_cbs.problems.get("pressure_vessel")
results = pyo.SolverFactory("cbs").solve(model)
pyo.assert_optimal_termination(results)
assert abs(results.solver.objective / 6059.714335 - 1) < 1e-6, results.solver.objective

shaft = cbs(project / "examples/shaft.mod", project / "examples/shaft.dat", "--json")
assert shaft.returncode == 0 and json.loads(shaft.stdout)["feasible"], shaft

study = cbs("study", "g08", "--out", "study")
assert "pyomo-cbs[study]" in study.stderr and "Traceback" not in study.stderr, study
print("The installation solves a design and an AMPL model, and names a missing extra.")
