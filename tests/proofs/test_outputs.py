"""The command, the .sol file and a study's tables carry the bound, the gap and their source."""

import json
from pathlib import Path

import pandas as pd
import pyomo.environ as pyo
import pytest
from proof_models import facilities, facilities_optimum
from pyomo.opt import ReaderFactory

from pyomo_cbs.cli import main
from pyomo_cbs.studies import Study, study

OPTIMUM = facilities_optimum()


@pytest.fixture
def stub(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("cbs_options", raising=False)
    facilities().write("plant.nl")


def test_the_command(stub, capfd):
    assert main(["plant.nl", "gap=1e-3", "--json"]) == 0
    answer = json.loads(capfd.readouterr().out)
    assert answer["bound"] <= OPTIMUM * (1 + 1e-9) and answer["bound_source"] == "HiGHS"
    assert answer["gap"] == pytest.approx(1 - answer["bound"] / answer["objective"], abs=1e-12)
    main(["plant.nl", "gap=1e-3"])
    (line,) = (line for line in capfd.readouterr().out.splitlines() if line.startswith("Gap"))
    assert line.split()[1:] == [f"{answer['gap']:.3g},", "by", "HiGHS"]


def test_the_sol_file(stub):
    main(["plant", "-AMPL", "gap=1e-3"])
    results = ReaderFactory("sol")("plant.sol", suffixes=["bestbound", "gap"])
    suffixes = results.solution(0).objective["o0"]
    assert results.solver.id == 1 and "by HiGHS" in results.solver.message
    assert OPTIMUM * (1 - 1e-3) <= suffixes["bestbound"] <= OPTIMUM * (1 + 1e-9)
    assert suffixes["gap"] == pytest.approx(1 - suffixes["bestbound"] / OPTIMUM, abs=1e-6)
    main(["plant", "-AMPL"])
    assert "bestbound" not in Path("plant.sol").read_text(encoding="utf-8")


def spark_plug(gap):
    """The parameter has the name of a result. The optimum is gap**2 / 4, at x = gap / 2."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 10))
    m.yield_ = pyo.Objective(expr=gap * m.x - m.x**2, sense=pyo.maximize)
    return m


def test_a_studys_tables_and_report(tmp_path):
    found = study(
        spark_plug, {"gap": [2, 6]}, runs=2, options={"gap": 1e-3}, out=tmp_path, workers=1
    )
    for name in ("runs", "designs", "summary"):
        table = pd.read_csv(tmp_path / f"{name}.csv")
        assert list(table["bound"]) == pytest.approx(list(table["gap"] ** 2 / 4), rel=1e-3)
        assert (table["bound"] >= table["gap"] ** 2 / 4 - 1e-9).all()
        assert (table["result.gap"] <= 1e-3).all()
    assert set(found.runs["bound_source"]) == set(found.designs()["bound_source"]) == {"HiGHS"}
    assert "The bound of HiGHS is" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_run_of_an_earlier_release_gets_its_gap_from_its_bound():
    runs = Study(Path(__file__).parents[1] / "studies" / "version_1").runs
    expected = (runs["objective"] - runs["bound"]).abs() / runs["objective"].abs().clip(lower=1)
    assert runs["gap"].equals(expected.where(runs["feasible"])) and runs["gap"].notna().any()
    assert runs["bound_source"].isna().all()
