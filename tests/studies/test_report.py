import math
import re
from html.parser import HTMLParser

import pyomo.environ as pyo
import pytest
from browser import in_chromium
from study_models import PRECISE, box, fragile

from pyomo_cbs.cli import main
from pyomo_cbs.studies import designs, plots, write_report

NAMES = ["<b>", "$x$", r"$\nosuch$", "=A1", "<script>stop()</script>", "梁"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.links = [], "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def oddly_named(**case):
    m = pyo.ConcreteModel()
    variables = [pyo.Var(bounds=(0, 10)) for _ in NAMES]
    for name, var in zip(NAMES, variables, strict=True):
        m.add_component(name, var)
    m.f = pyo.Objective(expr=sum(var**2 for var in variables))
    m.add_component("<i>limit", pyo.Constraint(expr=sum(variables) >= case["$a$"]))
    return m


def test_names_stay_text_in_chromium(run, tmp_path):
    methods = {"_$one$": {"algorithm": "de"}, "<u>two'\"": {"algorithm": "dev"}}
    result = run({"<em>model": oddly_named}, {"$a$": [6, 12]}, methods, runs=2, out=tmp_path / "s")
    report = write_report(result)
    assert all(link.startswith("#") for link in Page(report.read_text(encoding="utf-8")).links)
    seen = in_chromium(
        report,
        """return {
          marks: all('.chart svg').map((svg) => svg.querySelectorAll('path:not([class])').length),
          invalid: all('path').filter((path) => /NaN|Inf/.test(path.getAttribute('d'))).length,
          markedUp: all('u, i, em, b').length + all('script').length - 1,
          plotted: texts('svg text, figcaption, .legend span'),
          text: page.body.textContent,
        }""",
    )
    assert len(seen["marks"]) > len(NAMES) and min(seen["marks"]) >= 2
    assert (seen["invalid"], seen["markedUp"]) == (0, 0)
    names = [*result.design(), "$a$", *methods]  # Pyomo puts some of them in quotes
    assert set(names) <= set(seen["plotted"])
    assert all(name in seen["text"] for name in ("<i>limit", "<em>model"))
    assert "$x$" in [axes.get_title("left").replace("\\", "") for axes in plots.sweep(result).axes]


def test_the_page_leads_with_the_designs_and_favours_no_case(run):
    result = run(box, {"area": [9, 1, 101, 25]}, options=PRECISE)
    seen = in_chromium(
        write_report(result),
        """const first = one('table, .chart'), column = () => texts('td:nth-child(2)', first);
        const opened = () => texts('details[open] summary');
        const seen = { header: texts('th', first), given: column(), open: opened() };
        all('th', first)[2].click();
        seen.sorted = column();
        one('td a', first).click();
        const dots = all('path', one('.chart svg')).filter((path) => path.querySelector('title'));
        return { ...seen, clicked: opened(), text: page.body.textContent,
          dots: dots.map((dot) => [dot.getBBox().x, dot.getBBox().y]) }""",
    )
    assert seen["header"] == ["case", "area", "cost", "side[1]", "side[2]", "limited by"]
    assert (seen["given"], seen["sorted"]) == (["9", "1", "101", "25"], ["1", "9", "25", "101"])
    assert seen["open"] == [] and "of all cases" not in seen["text"]
    assert [text[:16] for text in seen["clicked"]] == ["Case 1: area = 1"]
    # The costs are 2, 6 and 10, and the areas span more than a factor of 100.
    (x0, y0), (x1, y1), (x2, y2) = seen["dots"]
    assert (x1 - x0) / (x2 - x0) == pytest.approx(math.log(9) / math.log(25), abs=1e-3)
    assert y0 - y1 == pytest.approx(y1 - y2, abs=0.1) and y0 > y1


def stock(need):
    """Every search ends at its start, and only `bought` depends on the case."""
    m = pyo.ConcreteModel()
    m.bought = pyo.Var(domain=pyo.Integers, bounds=(need, 9), initialize=need)
    m.spare = pyo.Var(domain=pyo.Integers, bounds=(1, 9), initialize=1)
    m.cost = pyo.Objective(expr=m.bought + m.spare)
    return m


def test_plots_with_nothing_to_see_are_left_out(run):
    def plotted(needs):
        result = run(stock, {"need": needs}, ["auto"], runs=2, options={"presolve": True})
        page = write_report(result).read_text(encoding="utf-8")
        return re.findall("<figcaption>(.*?)</figcaption>", page), Page(page).text

    captions, text = plotted([2, 3])
    assert captions == ["cost", "bought"]
    assert "The same in every case with a design: spare." in text
    captions, text = plotted([2])
    assert captions == [] and not re.search("Convergence|Spread|Across", text)


def test_many_models_share_one_table(run):
    models = {name: box(area) for name, area in zip("abcd", (1, 4, 9, 101), strict=True)}
    rows = re.findall("<tr>(.*?)</tr>", run(models, options=PRECISE)._repr_html_())
    cells = [re.findall("<td.*?>(.*?)</td>", row) for row in rows[1:]]
    assert [row[0] for row in cells] == list(models)
    assert [float(row[2]) for row in cells[:3]] == pytest.approx([2, 4, 6], rel=1e-4)
    assert cells[3][2:] == ["", "no feasible design"]


def test_a_limit_of_zero_has_the_margin_of_its_terms(run):
    m = stock(3)
    m.fits = pyo.Constraint(expr=m.bought / 4 - 1 <= 0)
    assert run(m).constraints().loc["fits", "relative_slack"] == 0.25


def test_plots_show_the_runs(run):
    result = run(box, {"area": [9, 1, 101, 4]}, runs=2, options=PRECISE)
    cost, side, _ = plots.sweep(result).axes
    x, y = cost.lines[0].get_data()
    assert (list(x[:3]), list(y[:3])) == ([1, 4, 9], pytest.approx([2, 4, 6], rel=1e-5))
    assert list(side.lines[0].get_ydata()[:3]) == pytest.approx([1, 2, 3], rel=1e-2)
    assert list(cost.lines[-1].get_xdata()) == [101]
    gaps = plots.convergence(result, case=0).axes[0].lines[0].get_ydata()
    assert sorted(gaps, reverse=True) == list(gaps)
    assert gaps[-1] < 1e-6 < gaps[0]
    assert plots.front(result)._repr_png_().startswith(b"\x89PNG")


def test_a_report_of_mixed_outcomes(run):
    result = run(fragile, {"area": [2, 4, 101]}, ["de", "dev"])
    assert "no <b>steel</b> today" in Page(write_report(result).read_text(encoding="utf-8")).text


@pytest.mark.parametrize(
    ("areas", "expected"),
    [([2], "Every run of this model failed"), ([101], "it is not a usable design")],
)
def test_reports_of_bad_outcomes(run, areas, expected):
    result = run(fragile, {"area": areas}, ["de", "dev"], options={"population": [10, 20]})
    assert expected in Page(write_report(result).read_text(encoding="utf-8")).text


def test_a_sweep_of_many_variables_shows_those_that_vary(run):
    def targets(shift):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(range(15), domain=pyo.Integers, bounds=(1, 3))
        m.total = pyo.Expression(expr=sum(m.x.values()))
        m.f = pyo.Objective(expr=m.total - m.x[14] + (m.x[14] - shift) ** 2)
        return m

    result = run(targets, {"shift": [1, 3]}, options=PRECISE)
    assert plots.sweep(result).axes[-1].get_title("left") == "x[14]"
    _, total = plots.sweep(result, variables=["total"]).axes
    assert list(total.lines[0].get_ydata()) == list(result.values("total")) == [15, 17]
    assert designs.limits(result.record(1)) == ["bound of x (15)"]


def test_long_titles_keep_to_their_panels(run):
    cases = {"allowed_deflection": [0.125, 0.25, 0.5], "allowed_stress_at_the_root": 160}
    figure = plots.spread(run(lambda **_: box(), cases))
    figure.draw_without_rendering()
    for axes in figure.axes:
        title = axes._left_title
        assert title.get_text().endswith("160")
        assert title.get_window_extent().width < figure.bbox.width / 3


def test_command(tmp_path, capsys):
    words = ["study", "pressure_vessel", "--out", str(tmp_path), "--workers", "1", "effort=0.5"]
    assert main([*words, "--set", "required_volume=1e6,1296000"]) == 0
    assert re.search(r"1296000 +auto +1 +1 +6059\.7", capsys.readouterr().out)
    text = Page((tmp_path / "report.html").read_text(encoding="utf-8")).text
    assert "shell_stress, volume" in text or "volume, shell_stress" in text

    for flags, message in [
        (["--set", "required_volume=1e6"], "holds a different study"),
        (["--set", "volume=1"], "no parameter 'volume'"),
        (["--set", "required_volume=1,"], "a value is missing"),
        (["--cases", str(tmp_path / "none.csv")], "no such file"),
    ]:
        assert main([*words, *flags]) == 2
        assert message in capsys.readouterr().err


def test_the_final_check_says_which_rows_are_violated(run):
    """A gap of at most 1 nm misses 2 nm by less than any absolute tolerance."""
    m = pyo.ConcreteModel()
    m.gap = pyo.Var(bounds=(0, 1e-9))
    m.cost = pyo.Objective(expr=m.gap)
    m.wide, m.loose = pyo.Constraint(expr=m.gap >= 2e-9), pyo.Constraint(expr=m.gap <= 1)
    study = run(m)
    assert study.record(0)["violated"] == ["wide"]
    assert write_report(study).read_text(encoding="utf-8").count(">violated<") == 1


def test_a_variable_over_names_is_a_category(run):
    """`304` is the cheapest up to a load of 2. A tie of `=Ti` costs more, and bears up to 9."""

    def tie(load):
        m = pyo.ConcreteModel()
        m.materials = pyo.Set(initialize=["=Ti", "304", "<b>"])
        m.price = pyo.Param(m.materials, initialize={"=Ti": 5, "304": 1, "<b>": 7})
        m.strength = pyo.Param(m.materials, initialize={"=Ti": 9, "304": 2, "<b>": 9})
        m.material = pyo.Var(domain=m.materials)
        m.cost = pyo.Objective(expr=1 * m.price[m.material])
        m.strong = pyo.Constraint(expr=m.strength[m.material] >= load)
        return m

    result = run(tie, {"load": [1, 3, 4, 10]}, ["auto"], options={"solutions": 3})
    assert list(result.designs()["material"][:3]) == ["304", "=Ti", "=Ti"]
    assert list(result.values("material")[:3]) == ["304", "=Ti", "=Ti"]
    assert list(result.alternatives(case=1)["material"]) == ["=Ti", "<b>"]
    assert ",'=Ti" in (result.folder / "designs.csv").read_text(encoding="utf-8")
    _, axes = plots.sweep(result).axes
    assert [label.get_text() for label in axes.get_yticklabels()] == ["304", "=Ti"]
    assert list(axes.lines[0].get_ydata()[:3]) == [0, 1, 1]
    assert axes.lines[0].get_linestyle() == "None"
    page = Page(write_report(result).read_text(encoding="utf-8"))
    assert "b" not in page.tags and "<b>" in page.text and "bound of" not in page.text
    result.load(model := tie(3), result.best(case=1))
    assert model.material.value == "=Ti"
