"""The part of a page in which designs are filtered, plotted and picked, by assets/explorer.js."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pyomo_cbs.reports.charts import COLOURS, categories, has_text
from pyomo_cbs.reports.document import Markup, Section
from pyomo_cbs.reports.formatting import number
from pyomo_cbs.reports.pages import as_html, data_attribute

SCRIPTS = ("tables.js", "charts.js", "explorer.js")
_DIGITS, _MOST_DIGITS = 7, 15
_OF_RANGE = 3  # the digits of an objective's range that are shown, however large its values are


@dataclass(frozen=True)
class Column:
    """A quantity that can be plotted, coloured and filtered by."""

    title: str
    group: str  # its heading in the menus
    texts: Sequence[str]  # for each design; empty where it has no value
    labels: Sequence[str] = ()  # the categories, if its values are names
    sense: str = ""  # of an objective


def column_of(title: str, group: str, values: Sequence[Any], sense: str = "") -> Column:
    if has_text(values):
        return Column(title, group, [number(x, 12) for x in values], sorted(categories(values)))
    digits = _DIGITS
    if sense and (spread := max(values) - min(values)):
        needed = _OF_RANGE + math.ceil(math.log10(max(map(abs, values)) / spread))
        digits = min(max(digits, needed), _MOST_DIGITS)
    return Column(title, group, [number(value, digits) for value in values], (), sense)


def explorer(columns: Sequence[Column], designs: Sequence[Section], knee: int) -> Markup:
    """`designs` has the details of each. The page needs a table of them, with the id `designs`."""
    data = {"columns": columns, "knee": knee, "colours": COLOURS}
    details = [as_html([design]) for design in designs]
    templates = (f'<template id="design-{k}">{text}</template>' for k, text in enumerate(details))
    parallel = """\
<svg id="parallel" viewBox="0 0 720 280" role="img" aria-label="Parallel coordinates"></svg>
<p class="note">Each line is a design, and lower is better on every axis. The knee is dashed.</p>"""
    return Markup(f"""\
<noscript><p class="note">The plots and the filters need JavaScript.</p></noscript>
<div id="explorer" {data_attribute("front", data)}>
<div id="tools" hidden>
<div id="axes">{_menu("x", "Across")}{_menu("y", "Up")}{_menu("colour", "Colour", "none")}</div>
<svg id="scatter" viewBox="0 0 720 400" role="img" aria-label="The designs"></svg>
<p class="legend" id="colours"></p>
<p class="note">Click a design, or step with the ← and → keys. Drag a box to filter.</p>
<div id="filter-tools"><span id="matches" aria-live="polite"></span>
<select id="more" aria-label="Add a filter"><option value="" hidden>Add a filter…</option></select>
<button id="clear">Clear filters</button>
<label><input type="checkbox" id="zoom">Zoom to the matches</label></div>
<div id="filters"></div>
{parallel * (sum(bool(column.sense) for column in columns) > 2)}
<div class="chart" id="pairs"></div>
</div>
<div id="design">{details[knee]}</div>
</div>
<template id="no-design"><h2>No design matches the filters</h2></template>
{"".join(templates)}""")


def _menu(role: str, label: str, nothing: str = "") -> str:
    option = nothing and f'<option value="">{nothing}</option>'
    return (
        f'<span><label>{label} <select id="{role}">{option}</select></label> '
        f'<label><input type="checkbox" id="{role}-log">log</label></span>'
    )
