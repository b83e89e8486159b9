import base64
import re
import shutil
import subprocess
from html.parser import HTMLParser
from xml.etree import ElementTree

import pyomo.environ as pyo
import pytest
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

    def plotted_text(self):
        images = [link.partition("base64,")[2] for link in self.links if link.startswith("data:")]
        drawings = [ElementTree.fromstring(base64.b64decode(image)) for image in images]
        return "\n".join(text for drawing in drawings for text in drawing.itertext())


def oddly_named(**case):
    m = pyo.ConcreteModel()
    variables = [pyo.Var(bounds=(0, 10)) for _ in NAMES]
    for name, var in zip(NAMES, variables, strict=True):
        m.add_component(name, var)
    m.f = pyo.Objective(expr=sum(var**2 for var in variables))
    m.add_component("<i>limit", pyo.Constraint(expr=sum(variables) >= case["$a$"]))
    return m


def test_names_stay_text_in_chromium(run, tmp_path):
    methods = {"_$one$": {"algorithm": "de"}, "<u>two": {"algorithm": "dev"}}
    result = run({"<em>model": oddly_named}, {"$a$": [6, 12]}, methods, runs=2, out=tmp_path / "s")
    report = write_report(result)
    page = Page(report.read_text(encoding="utf-8"))
    assert all(link.startswith(("#", "data:")) for link in page.links)
    drawn = page.plotted_text()
    names = [*result.design(), "$a$", *methods]  # Pyomo puts some of them in quotes
    assert set(names) <= set(map(str.strip, drawn.splitlines()))

    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser"))), None)
    if browser is None:
        pytest.skip("needs Chromium")
    # The frame may run scripts, which the report may not: it tells whether each plot was drawn.
    frame = tmp_path / "frame.html"
    frame.write_text(
        f'<iframe src="{report.as_uri()}" onload="const page = this.contentDocument;'
        "document.body.textContent = 'drawn: ' + [...page.images].map(i => i.naturalWidth > 0)"
        " + '; marked up: ' + page.querySelectorAll('script, u, i, em, td b').length"
        " + '; ' + page.body.textContent\"></iframe>"
    )
    flags = ["--headless", "--no-sandbox", "--disable-gpu", "--allow-file-access-from-files"]
    flags += ["--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND"]
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    dom = subprocess.run([*command, frame.as_uri()], capture_output=True, check=True, timeout=120)
    text = Page(dom.stdout.decode()).text
    assert "drawn: true,true,true,true; marked up: 0;" in text
    assert all(name in text for name in (*names, "<i>limit", "<em>model"))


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
def test_reports_of_bad_outcomes(run, undrawn, areas, expected):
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


def test_command(tmp_path, capsys, undrawn):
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


def test_the_final_check_says_which_rows_are_violated(run, undrawn):
    """A gap of at most 1 nm misses 2 nm by less than any absolute tolerance."""
    m = pyo.ConcreteModel()
    m.gap = pyo.Var(bounds=(0, 1e-9))
    m.cost = pyo.Objective(expr=m.gap)
    m.wide, m.loose = pyo.Constraint(expr=m.gap >= 2e-9), pyo.Constraint(expr=m.gap <= 1)
    study = run(m)
    assert study.record(0)["violated"] == ["wide"]
    assert write_report(study).read_text(encoding="utf-8").count(">violated<") == 1
