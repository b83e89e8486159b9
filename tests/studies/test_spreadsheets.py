"""Cases from workbooks, their labels and units, and the tables that go back to a spreadsheet."""

import csv
import datetime
import math
from pathlib import Path

import openpyxl
import pandas as pd
import pyomo.environ as pyo
import pytest
from study_models import PRECISE, box

from pyomo_cbs.formats import FormatError
from pyomo_cbs.studies import Study, StudyError, write_report
from pyomo_cbs.studies.work import Work

CASES = Path(__file__).with_name("cases")
BASE = [CASES / "base.mod", CASES / "base.dat"]
EXACT = {"algorithms": "auto", "options": {"presolve": True, "polish": True}}


def graded(width=1):
    m = box()
    m.grade = pyo.Param(initialize="S235", within=pyo.Any, mutable=True)
    m.finish = pyo.Param(initialize="bare", within=pyo.Any)
    return m


def plan(models, cases):
    return Work(models, cases, "auto", 1, None, None, None, None).plan


def text_file(folder, text):
    (folder / "cases.csv").write_text(text, encoding="utf-8")
    return folder / "cases.csv"


def workbook(folder, change=lambda book: None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def table(path):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "name", ["case_names.csv", "notes_dropped.csv", "unit_header.csv", "cases.xlsx"]
)
def test_an_engineers_files_give_the_designs(run, name):
    result = run(BASE, CASES / name, **EXACT)
    page = write_report(result).read_text(encoding="utf-8")
    rows = table(result.folder / "designs.csv")
    found = [[float(row[key]) for key in ("cap", "objective", "x[a]", "x[b]")] for row in rows]
    assert found == [pytest.approx(row, abs=1e-5) for row in ([10, 26, 6, 4], [4, 12, 4, 0])]
    if name in ("case_names.csv", "notes_dropped.csv"):
        for file in ("designs.csv", "runs.csv", "summary.csv"):
            assert [row["label"] for row in table(result.folder / file)] == ["nominal", "small"]
        assert "<td>nominal</td>" in page
        assert "small: cap = 4" in page
    assert ("cap (kg)" in page) == (name == "unit_header.csv")


@pytest.mark.parametrize("kind", ["csv", "xlsx", "frame"])
def test_labels_notes_and_units_are_told_from_parameters(tmp_path, kind):
    rows = [
        ["No.", "Load case", "width (m)", "AREA [m²]", "price[2] / €", "grade", "Remarks"],
        [1, "wind", 2, 4.5, 3, "S355", "see 4.1"],
        [2, "snow", 3, 9, 1, "S235", ""],
    ]
    cases = {
        "csv": lambda: text_file(tmp_path, "\n".join(",".join(map(str, row)) for row in rows)),
        "xlsx": lambda: workbook(tmp_path, Cases=[["Boxes"], [], *rows]),
        "frame": lambda: pd.DataFrame(rows[1:], columns=rows[0]),
    }[kind]()
    found = plan(graded, cases)
    assert found.parameters == ["width", "area", "price[2]", "grade"]
    assert found.cases == [[2, 4.5, 3, "S355"], [3, 9, 1, "S235"]]
    assert found.units == ["m", "m²", "€", ""]
    assert (found.labels, found.notes) == (["wind", "snow"], ["1; see 4.1", "2"])


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("cap[kg],gain[a] [$/kg]\n4,5", ["kg", "$/kg"]),
        ("cap in t,GAIN[A]\n4,5", ["t", ""]),
        ("Case,cap,gain[a]\nUnit,sacks,-\nlow,4,5", ["sacks", ""]),
        (",cap,gain[a]\n,kN/m^2,%\n0,4,5", ["kN/m^2", "%"]),
    ],
)
def test_a_unit_is_told_from_an_index(tmp_path, text, units):
    found = plan(BASE, text_file(tmp_path, text))
    assert (found.parameters, found.cases, found.units) == (["cap", "gain[a]"], [[4, 5]], units)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("area,grde\n1,S355", "no parameter 'grde'. Did you mean 'grade'"),
        ("area,widht [m]\n1,2", "no parameter 'widht"),
        ("area,height\n1,2", "no parameter 'height'"),
        ("area,height\n1,2\n2,n/a", "no parameter 'height'"),
        ("area,finish\n1,painted", "mutable=True"),
        ("Case,material\nlow,steel", "no parameter 'material'"),
    ],
)
def test_a_column_that_was_meant_as_a_parameter_is_refused(tmp_path, text, message):
    with pytest.raises(StudyError, match=message):
        plan(graded, text_file(tmp_path, text))


def test_what_is_taken_on_trust_is_announced(tmp_path, caplog):
    found = plan(graded, text_file(tmp_path, "width,3\nSupplier,area\nAcme,1\nBolt,2\nTotal,3"))
    assert (found.labels, found.cases) == (["Acme", "Bolt"], [[1], [2]])
    assert ":1: 'width' stands above the header" in caplog.text
    assert ":5: this row of totals" in caplog.text
    assert "'Supplier' is no parameter" in caplog.text
    assert len(plan(graded, text_file(tmp_path, "Case,area\na,1\nb,2\nTotal,9")).cases) == 3


def test_a_unit_other_than_the_declared_one_is_announced(tmp_path, caplog):
    pytest.importorskip("pint")
    m = box()
    m.weight = pyo.Param(initialize=1, mutable=True, units=pyo.units.kg)
    plan(m, text_file(tmp_path, "weight [kg]\n1"))
    assert not caplog.text
    plan(m, text_file(tmp_path, "weight [t]\n1"))
    assert "'weight' in t, and box declares it in kg" in caplog.text


def test_a_workbooks_cells_keep_their_types(tmp_path, caplog):
    def change(book):
        sheet = book["Cases"]
        sheet.merge_cells("B2:B3")
        sheet["C2"].number_format = "0%"
        sheet["XFD1048576"].number_format = "0.00"
        sheet.row_dimensions[3].hidden = True

    rows = [
        ["Name", "width", "area", "grade", "price[1]"],
        [datetime.datetime(2030, 1, 2), 1.125, 0.1 + 0.15, "007", "2,5"],
        ["late", None, 1 / 3, "304", 1.125],
    ]
    found = plan(graded, workbook(tmp_path, change, Cases=rows))
    assert found.cases == [[1.125, 0.25, "007", 2.5], [1.125, 1 / 3, "304", 1.125]]
    assert found.labels == ["2030-01-02", "late"]
    assert ":3: hidden rows are cases too" in caplog.text


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        ("=A2*2", "formula with no stored result"),
        ("#REF!", "the spreadsheet's error"),
        (datetime.date(2030, 5, 1), "stored as a date"),
        ("many", "is not a number"),
    ],
)
def test_a_cell_that_holds_no_value_is_refused_by_its_row(tmp_path, cell, message):
    with pytest.raises(FormatError, match=f"book.xlsx:3: .*{message}"):
        plan(BASE, workbook(tmp_path, Cases=[["cap"], [4], [cell]]))


def test_the_sheet_of_cases_is_found_or_named(tmp_path):
    def hide(book):
        book["Old"].sheet_state = "hidden"

    legend = [["cap", "the room"], ["gain[a]", "a price"]]
    sheets = {"Cover": [["Plant"]], "Legend": legend, "Old": [["cap"], [1]], "New": [["cap"], [2]]}
    assert plan(BASE, workbook(tmp_path, hide, Empty=[], **sheets)).cases == [[2]]
    path = workbook(tmp_path, **sheets)
    with pytest.raises(FormatError, match="'Old' and 'New' may each hold the cases"):
        plan(BASE, path)
    assert plan(BASE, f"{path}#old").cases == [[1]]
    with pytest.raises(FormatError, match="no such sheet; there are 'Cover'"):
        plan(BASE, f"{path}#Newer")


def test_designs_are_each_cases_best_and_text_stays_text(run):
    def build(area):
        m = box(area, pyo.maximize)
        m.status = pyo.Var(bounds=(2, 2))
        m.used = pyo.Constraint(expr=m.status >= 1)
        return m

    cases = pd.DataFrame({"area": [4, 101, 9, 1]}, ["=1+1", "Größe", "007", "1-2"])
    result = run(build, cases, runs=3, options=PRECISE)
    assert (result.folder / "designs.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    rows = table(result.folder / "designs.csv")
    assert [row["label"] for row in rows] == ["'=1+1", "Größe", "'007", "'1-2"]
    assert [rows[1][key] for key in ("feasible", "objective", "side[1]")] == ["False", "", ""]
    for case in (0, 2, 3):
        row, runs = rows[case], result.select(case=case)
        assert float(row["objective"]) == runs["objective"].max()
        assert float(row["side[1]"]) == result.design(int(row["run"]))["side[1]"]
        assert float(row["side[2]"]) == pytest.approx(math.sqrt(float(row["area"])), rel=1e-2)
        assert float(row["var.status"]) == 2


def test_a_table_that_is_open_elsewhere_is_written_beside_it(run, tmp_path, monkeypatch, caplog):
    replace = Path.replace

    def as_on_windows(path, target):
        if target.name == "designs.csv":
            raise PermissionError(13, "Access is denied")
        return replace(path, target)

    run(box, {"area": [1]}, out=tmp_path)
    monkeypatch.setattr(Path, "replace", as_on_windows)
    run(box, {"area": [1, 2]}, out=tmp_path)
    assert "the new one is designs.new.csv" in caplog.text
    assert [len(table(tmp_path / name)) for name in ("designs.csv", "designs.new.csv")] == [1, 2]
    assert len(Study(tmp_path).runs) == 2
    assert not list(tmp_path.glob(".*.partial"))
