import runpy
import sys
from pathlib import Path

import pytest
from study_models import PRECISE

import pyomo_cbs

EXAMPLES = Path(__file__).parents[2] / "examples"


def execute(monkeypatch, script, *arguments):
    monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
    runpy.run_path(str(EXAMPLES / script), run_name="__main__")


@pytest.mark.parametrize(
    ("script", "picture", "printed"),
    [
        ("vessel_volume.py", "sweep.png", "For 750 ft³, the shell is"),
        ("cantilever_front.py", "front.png", "tip_deflection"),
    ],
)
def test_a_study_runs_on_a_small_budget(
    run, monkeypatch, tmp_path, capsys, script, picture, printed
):
    def cheaper(model, cases, runs, options=None, **more):
        fewer = {name: values[:8] for name, values in cases.items()}
        return run(model, fewer, options=PRECISE | (options or {}), **more)

    monkeypatch.setattr(pyomo_cbs, "study", cheaper, raising=False)
    execute(monkeypatch, f"studies/{script}", tmp_path)
    assert printed in capsys.readouterr().out
    assert (tmp_path / picture).read_bytes().startswith(b"\x89PNG")


def test_five_disks_lie_as_on_a_die(monkeypatch, tmp_path, capsys):
    execute(monkeypatch, "packing.py", 5, tmp_path / "disks.png")
    assert "centres are 0.70710" in capsys.readouterr().out
    assert (tmp_path / "disks.png").read_bytes().startswith(b"\x89PNG")
