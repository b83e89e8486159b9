"""What later releases must keep: the folders of each version, and the public names.

Never write version_1/ again: it stands for the folders on users' disks. It has two models, a
maximum among them, in three cases by two methods by two seeds. Run 4 failed and was retried,
runs 8 to 11 are infeasible, runs 16 to 19 failed, and a kill cut off run 23.

The same holds for version_2/. It began with the areas 9 and 1, one method and one seed, and
grew twice: by the area 4 between the two, and then by a second population and a second seed.
"""

import inspect
import json
import math
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from study_models import box

from pyomo_cbs import problems, studies
from pyomo_cbs.studies import Study, comparison, plots, summaries, variance, write_report

VERSION_1 = Path(__file__).with_name("version_1")
VERSION_2 = Path(__file__).with_name("version_2")
DOCS = Path(__file__).parents[2] / "docs" / "reference"


def stored(folder):
    """The plan and the records, read as the manual says and without our reader."""
    *lines, _unfinished = (folder / "runs.jsonl").read_bytes().split(b"\n")
    records = {record["run"]: record for record in map(json.loads, lines)}
    return json.loads((folder / "study.json").read_bytes()), records


def keys(folder):
    plan, records = stored(folder)
    parts = {"plan": [plan], "record": records.values()}
    parts |= {"model": plan["models"], "method": plan["methods"]}
    return {(part, key) for part, entries in parts.items() for entry in entries for key in entry}


def quoted_words(page):
    quotes = re.findall("`([^`\n]+)`", (DOCS / page).read_text(encoding="utf-8"))
    return set(re.findall(r"\w+", " ".join(quotes)))


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(VERSION_1, tmp_path / "study")


def test_every_stored_value_comes_back(folder):
    study, (_, records) = Study(folder), stored(folder)
    assert list(study.runs.index) == sorted(records) == list(range(23))
    for run, record in records.items():
        assert record.items() <= study.record(run).items()
        row = study.runs.loc[run]
        for name, value in (record | record["parameters"]).items():
            if name in row:
                assert pd.isna(row[name]) if value is None else row[name] == value


def test_the_stored_values_keep_their_meaning(folder):
    study = Study(folder)
    assert study.cases.to_dict("list") == {"area": [4, 2, 101], "grade": ["Stål", "=A1", "a,b"]}
    assert list(study.failures.index) == [16, 17, 18, 19]
    assert study.constraints(0)["active"].to_dict() == {"enough": True, "squat": False}
    assert study.constraints(0).loc["enough", "upper"] == math.inf
    assert list(study.front(model="plate")["covered"]) == pytest.approx([4, 2], rel=1e-5)
    assert list(study.alternatives("wells")["x"]) == pytest.approx([2, -2], abs=0.01)
    assert list(study.anova("plate").index) == [("default", "effort"), ("default", "residual")]
    study.load(model := box(), 4)
    assert (model.area.value, model.side[1].value) == pytest.approx((2, math.sqrt(2)), rel=1e-5)


def test_the_tables_and_the_report_are_made_again(folder):
    for name in ("runs.csv", "summary.csv"):
        (folder / name).unlink()
    page = write_report(Study(folder)).read_text(encoding="utf-8")
    for text in ("1 of its 24 runs are missing", "€", "Trade-off with covered", "6.8001565"):
        assert text in page
    for name in ("runs.csv", "summary.csv"):
        before, now = pd.read_csv(VERSION_1 / name), pd.read_csv(folder / name)
        pd.testing.assert_frame_equal(now[before.columns], before)


def test_a_grown_folder_gives_each_run_its_place():
    study = Study(VERSION_2)
    assert list(study.runs.index) == list(range(12))
    assert list(study.designs()["label"]) == ["large", "middle", "small"]
    lines = (VERSION_2 / "runs.jsonl").read_bytes().splitlines()
    for record in map(json.loads, lines):
        (row,) = study.runs[study.runs["seconds"] == record["seconds"]].itertuples()
        assert (row.area, row.seed) == (record["parameters"]["area"], record["seed"])
        assert row.population == (30 if record["method"].endswith("30") else 20)
        assert study.design(row.Index) == record["variables"]


def test_keys_of_later_releases_are_ignored(folder):
    for name, key in [("study.json", "name"), ("study.json", "seeds"), ("runs.jsonl", "status")]:
        content = (folder / name).read_text(encoding="utf-8")
        later = content.replace(f'"{key}":', f'"later": [1], "{key}":')
        (folder / name).write_text(later, encoding="utf-8")
    pd.testing.assert_frame_equal(Study(folder).runs, Study(VERSION_1).runs)


def test_a_new_folder_has_the_keys_of_version_1_and_the_manual_has_them_all(run):
    result = run(box, {"area": [4, -1]})
    assert keys(result.folder) >= keys(VERSION_1)
    assert {key for _, key in keys(result.folder)} <= quoted_words("study-folder.md")
    assert len({frozenset(record) for record in stored(result.folder)[1].values()}) == 1


def test_the_manual_has_every_public_name():
    study = Study(VERSION_1)
    names = {name for name in dir(study) if not name.startswith("_")}
    names |= {*inspect.signature(studies.study).parameters, *study.summary()}
    for module in (studies, plots, summaries, comparison, variance):
        names |= set(module.__all__)
    assert names - set(study.cases) - quoted_words("studies.md") == set()
    assert set(problems.__all__) - quoted_words("problems.md") == set()
