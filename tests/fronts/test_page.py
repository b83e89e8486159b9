"""Choosing a design on a front's page, and the margins that it shows."""

import numpy as np
import pyomo.environ as pyo
import pytest
from browser import in_chromium
from pyomo.gdp import Disjunction

from pyomo_cbs import BlackBox, front

NAMES = ["=A1", "</script><u>$x$", "梁'\"", "</template>", "$title"]
USER = """
const fire = (node, kind, more) => node.dispatchEvent(
  new (kind === 'keydown' ? KeyboardEvent : MouseEvent)(kind, { bubbles: true, ...more }));
const choose = (id, title) => {
  one(id).value = all('option', one(id)).find((option) => option.textContent === title).value;
  fire(one(id), 'change');
};
const type = (label, text) => {
  const field = one(`[aria-label="${label}"]`);
  field.value = text;
  fire(field, 'input');
};
const dot = (rank) => one(`#scatter [data-rank="${rank}"]`);
const dots = (name) => all('#designs tbody tr').map((_, rank) => dot(rank)?.getAttribute(name));
const listed = () => all('#designs tbody tr:not([hidden])').map((row) => Number(row.dataset.rank));
const shown = () => one('#design h2').textContent;
const cells = () => all('#design tbody tr').map((row) => texts('td', row));
const seen = {};
"""


def doubling():
    """Design k has n = k + 1, a cost of 2^n and a loss of 8 - n."""
    m = pyo.ConcreteModel()
    m.n = pyo.Var(domain=pyo.Integers, bounds=(1, 9))
    m.room = pyo.Param(initialize=8, mutable=True)
    m.cost, m.loss = pyo.Objective(expr=2**m.n), pyo.Objective(expr=8 - m.n)
    m.fits = pyo.Constraint([1, 2], rule=lambda m, i: m.n <= i * m.room)
    return m


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    return front(doubling()).write(tmp_path_factory.mktemp("front"))


def test_ranges_filter_the_plot_the_table_and_the_steps(page):
    script = """
    type('cost from', '8'); type('loss from', '2');
    seen.typed = [listed(), one('#matches').textContent, all('#scatter .out').length];
    fire(dot(4), 'click');
    for (const _ of [1, 2, 3]) fire(page.body, 'keydown', { key: 'ArrowRight' });
    seen.stepped = shown();
    fire(one('#filters input'), 'keydown', { key: 'ArrowLeft' });
    seen.whileTyping = shown();
    one('#zoom').click();
    seen.zoomed = dots('cx').map(Boolean);
    one('#zoom').click();
    choose('#more', 'margin of fits (%)'); type('margin of fits (%) from', '50');
    seen.margin = [listed(), shown()];
    type('cost to', '1');
    seen.none = [listed(), shown()];
    one('#clear').click();
    seen.cleared = listed();
    const beside = (rank, way) => {
      const box = dot(rank).getBoundingClientRect();
      return { clientX: box.x + box.width / 2 + way, clientY: box.y + box.height / 2 + way };
    };
    fire(one('#scatter'), 'mousedown', beside(4, -9)); fire(page.body, 'mouseup', beside(6, 9));
    seen.dragged = listed();
    one('#clear').click();
    all('#designs th')[2].click();
    fire(one('#designs tbody td'), 'click');
    return { ...seen, sorted: [listed(), shown()] };"""
    assert in_chromium(page, USER + script) == {
        "typed": [[2, 3, 4, 5], "4 of 8 designs", 4],
        "stepped": "Design 5, the knee",
        "whileTyping": "Design 5, the knee",
        "zoomed": [False, False, True, True, True, True, False, False],
        "margin": [[2, 3], "Design 3"],
        "none": [[], "No design matches the filters"],
        "cleared": list(range(8)),
        "dragged": [4, 5, 6],
        "sorted": [list(range(7, -1, -1)), "Design 7"],
    }


def test_log_axes_colours_and_margins(page):
    script = """
    seen.linear = dots('cx').map(Number);
    one('#x-log').click();
    seen.log = dots('cx').map(Number);
    seen.ticks = all('#scatter text:not([class])').map((t) => [t.textContent, t.getAttribute('x')]);
    seen.refusesZero = one('#y-log').disabled;
    seen.plain = dots('fill');
    choose('#colour', 'n');
    seen.coloured = dots('fill');
    seen.legend = one('#colours').textContent;
    fire(dot(5), 'click'); seen.loose = cells();
    fire(dot(7), 'click'); seen.tight = texts('#design .marked td');
    return seen;"""
    seen = in_chromium(page, USER + script)
    steps = np.diff(seen["linear"])
    assert steps / steps[0] == pytest.approx(2.0 ** np.arange(7), rel=1e-2)
    octave = seen["log"][1] - seen["log"][0]
    assert np.diff(seen["log"]) == pytest.approx(octave, rel=1e-3)
    values, places = np.array(seen["ticks"], float).T
    assert len(values) > 2
    assert places == pytest.approx(seen["log"][0] + octave * np.log2(values / 2), abs=0.2)
    assert seen["refusesZero"]
    assert (len(set(seen["plain"])), len(set(seen["coloured"])), seen["legend"]) == (1, 8, "n:18")
    assert seen["loose"] == [
        ["cost", "64", "2"],
        ["loss", "2", "0"],
        ["fits[1]", "6", "≤ 8", "2", "25%"],
        ["fits[2]", "6", "≤ 16", "10", "62.5%"],
        ["n", "6", "1", "9"],
    ]
    assert seen["tight"] == ["fits[1]", "8", "≤ 8", "0", "active"]


@pytest.mark.parametrize(("count", "plots"), [(3, 5), (5, 2)])
def test_odd_names_stay_text_in_every_plot(tmp_path, count, plots):
    m = pyo.ConcreteModel("<em>model")
    m.add_component("<i>n", n := pyo.Var(domain=pyo.Integers, bounds=(1, 6)))
    m.add_component("<b>limit", pyo.Constraint(expr=n**2 <= 99))
    for k, name in enumerate(NAMES[:count]):
        m.add_component(name, pyo.Objective(expr=n ** (k + 1), sense=(1, -1)[k % 2], doc="<b>"))
    found = front(m)
    script = """
    seen.first = shown();
    fire(one('#parallel [data-rank="4"]'), 'click');
    const heights = [...one('#parallel [data-rank="0"]').points].map((point) => point.y);
    return { ...seen, value: cells().at(-1)[1], chosen: all('svg .chosen').length, heights,
      markedUp: all('u, i, em, b').length, text: page.body.innerText };"""
    seen = in_chromium(found.write(tmp_path), USER + script)
    assert (seen["first"], seen["value"]) == (f"Design {found.knee}, the knee", "5")
    assert (seen["chosen"], seen["markedUp"]) == (plots, 0)
    assert seen["heights"][0] == seen["heights"][2] > seen["heights"][1]  # best is at the bottom
    assert all(name in seen["text"] for name in (*found.names, "<i>n", "<b>limit", "<em>model"))


def test_margins_are_those_of_the_model_as_it_was_solved():
    pytest.importorskip("pandas")
    m = doubling()
    m.tiny = pyo.Constraint(expr=1e-9 * m.n >= 0.5e-9)
    m.normalised = pyo.Constraint(expr=m.n / 10 - 1 <= 0)
    m.unscaled = pyo.Constraint(expr=pyo.log(m.n / 20) <= 0)
    m.either = Disjunction(expr=[[m.n <= 3], [m.n >= 4]])
    found = front(m)
    m.room = 100
    table = found.constraints(4)  # n = 5
    low, high = (each.constraint[1].name for each in m.either.disjuncts)
    margins = {high: 0.2, "fits[1]": 3 / 8, "normalised": 0.5, "fits[2]": 11 / 16, "tiny": 0.9}
    assert list(table.index) == [*margins, "unscaled"]
    assert list(table["relative_slack"]) == pytest.approx([*margins.values(), np.nan], nan_ok=True)
    assert table.loc["unscaled", "slack"] == pytest.approx(np.log(4))
    assert not table["active"].any()
    assert list(found.constraints(2).query("active").index) == [low]
    with pytest.raises(IndexError, match="from 0 to 7"):
        found.constraints(8)


def test_margins_cost_no_call_and_a_long_list_keeps_the_tightest(tmp_path):
    calls = []

    def simulate(n):
        calls.append(n)
        return [n * k for k in range(1, 151)]

    m = doubling()
    m.box = BlackBox(simulate, outputs=150)
    out = m.box(m.n)
    m.stress = pyo.Constraint(range(150), rule=lambda m, k: out[k] <= 1200)
    text = front(m).write(tmp_path).read_text(encoding="utf-8")
    assert len(calls) == len(set(calls))
    assert "stress[149]" in text and "stress[0]" not in text and "52 more" in text


def test_a_variable_over_names_has_no_bounds_and_stays_text(tmp_path):
    m = pyo.ConcreteModel()
    m.materials = pyo.Set(initialize=["=Ti", "304"])
    m.price = pyo.Param(m.materials, initialize={"=Ti": 5, "304": 1})
    m.material = pyo.Var(domain=m.materials)
    m.cost = pyo.Objective(expr=1 * m.price[m.material])
    m.mass = pyo.Objective(expr=10 / m.price[m.material])
    script = "choose('#colour', 'material'); return [texts('#colours > span'), cells().at(-1)]"
    legend, row = in_chromium(front(m).write(tmp_path), USER + script)
    assert legend == ["material:", "304", "=Ti"] and row[2:] == ["", ""]
    assert (tmp_path / "front.csv").read_text(encoding="utf-8").endswith(",'=Ti\n")
