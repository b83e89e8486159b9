"""Values that are names, and values that differ only in their last digits."""

import pytest
from browser import in_chromium

from pyomo_cbs.reports.document import Section, Table
from pyomo_cbs.reports.explorer import SCRIPTS, column_of, explorer
from pyomo_cbs.reports.pages import as_page

MATERIALS = ["steel", "<b>Ti", "304", "steel", "1e3"]


def test_names_are_categories_and_close_values_stay_apart(tmp_path):
    columns = [
        column_of("cost", "Objectives", [1e9 + k / 8 for k in range(5)], "minimize"),
        column_of("mass", "Objectives", [-1e-12 * k for k in range(5)], "minimize"),
        column_of("material", "Variables", MATERIALS),
    ]
    designs = [Section(f"Design {k}", []) for k in range(5)]
    table = Section("", [Table(["material"], [[name] for name in MATERIALS])], anchor="designs")
    page = tmp_path / "page.html"
    page.write_text(as_page("", [explorer(columns, designs, 0), table], "", SCRIPTS), "utf-8")
    seen = in_chromium(
        page,
        """const dots = (name) => [0, 1, 2, 3, 4].map(
          (rank) => one(`#scatter [data-rank="${rank}"]`).getAttribute(name));
        const seen = { across: dots('cx').map(Number), up: dots('cy').map(Number) };
        for (const id of ['#colour', '#y', '#more']) {
          one(id).value = 2;
          one(id).dispatchEvent(new Event('change'));
        }
        Object.assign(seen, { fills: dots('fill'), rows: dots('cy'), ticks: texts('#scatter .end'),
          legend: texts('#colours > span'), canBeLog: !one('#y-log').disabled });
        all('#filters label').find((label) => label.textContent === 'steel').click();
        return { ...seen, left: texts('#designs tr:not([hidden]) td') };""",
    )
    for first, *_, middle, _, last in (seen["across"], seen["up"]):
        assert first < last and middle == pytest.approx((first + last) / 2, abs=0.1)
    for marks in (seen["fills"], seen["rows"]):
        assert [marks.index(mark) for mark in marks] == [0, 1, 2, 0, 4]
    assert seen["ticks"] == seen["legend"][1:] == sorted(set(MATERIALS))
    assert not seen["canBeLog"]
    assert seen["left"] == ["<b>Ti", "304", "1e3"]
