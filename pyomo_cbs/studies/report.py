"""One self-contained page about a study."""

from collections.abc import Sequence
from pathlib import Path

from pyomo_cbs.reports import pages
from pyomo_cbs.reports.document import Markup, Note, Part, Section, table_of
from pyomo_cbs.studies import design_sections, method_sections
from pyomo_cbs.studies.overview import Overview
from pyomo_cbs.studies.results import Study
from pyomo_cbs.studies.store import Folder
from pyomo_cbs.studies.tables import write_tables

_FOOTER = "The study's folder has every run in runs.csv, and each case's design in designs.csv."
_NO_SCRIPT = Markup('<noscript><p class="note">The plots need JavaScript.</p></noscript>')


def write_report(study: Study) -> Path:
    """Write the CSV files and report.html into the study's folder; return the page's path."""
    write_tables(study)
    overview = Overview(study._plan, study.runs, study.record)
    sections = [
        *design_sections.for_page(study, overview),
        method_sections.comparison(study),
        method_sections.reliability(study),
        Section("Failures", overview.failures(), anchor="failures"),
        _settings(study),
    ]
    sections = [section for section in sections if section.parts]
    parts = [*overview.head(), _navigation(sections), _NO_SCRIPT, *sections]
    page = pages.as_page(overview.title, parts, _FOOTER, ("tables.js", "charts.js"))
    return Folder(study.folder).write("report.html", page)


def _navigation(sections: Sequence[Section]) -> Markup:
    links = (f'<a href="#{s.anchor}">{pages.escaped(s.title)}</a>' for s in sections)
    return Markup(f"<nav>{' '.join(links)}</nav>")


def _settings(study: Study) -> Section:
    def listed(entry: dict) -> str:
        return ", ".join(f"{name} = {value}" for name, value in entry["options"].items())

    plan = study._plan
    methods = [(method["name"], method["algorithm"], listed(method)) for method in plan.methods]
    parts: list[Part] = [table_of(("method", "algorithm", "options"), methods)]
    if models := [(model["name"], listed(model)) for model in plan.models if model["options"]]:
        parts.append(table_of(("model", "options"), models))
    seeds = f"Seeds {plan.seeds[0]} to" if plan.seeds[1:] else "Seed"
    parts.append(Note(f"{seeds} {plan.seeds[-1]}. Options that are not listed had their defaults."))
    return Section("Settings", parts, anchor="settings")
