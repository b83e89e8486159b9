import csv

import pytest

from pyomo_cbs import load
from pyomo_cbs.presolve import presolve
from pyomo_cbs.presolve.definitions import objective_variable
from pyomo_cbs.translation.translate import translate


@pytest.mark.parametrize(("library", "suffix"), [("coconut1", "mod"), ("minlplib", "nl")])
def test_no_proof_contradicts_a_best_known_value(benchmark_data, library, suffix):
    with open(benchmark_data / "corpus" / "best_known.csv", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["set"] == library and row["best"]]
    assert len(rows) > 80
    for row in rows:
        translation = translate(
            load(benchmark_data / "corpus" / library / f"{row['name']}.{suffix}")
        )
        best, presolved = translation.sense * float(row["best"]), presolve(translation.problem)
        assert presolved.infeasible is None, row["name"]
        assert presolved.bound <= best + 1e-6 * max(1, abs(best)), row["name"]
        if library == "minlplib":
            defined = objective_variable(translation.problem)
            assert defined is not None and defined not in presolved.tightened.kept, row["name"]
