"""One self-contained page about a study."""

import base64
import io
import math
import numbers
import warnings
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from pyomo_cbs.studies import designs, plots, summaries
from pyomo_cbs.studies.errors import StudyError
from pyomo_cbs.studies.results import Study
from pyomo_cbs.studies.store import Folder
from pyomo_cbs.studies.tables import write_tables
from pyomo_cbs.version import __version__

# The page stays small enough to send, however large the study. The folder has the rest.
_MAX_ROWS = 300
_MAX_LISTED = 60  # variables or constraints of a design
_MAX_COLUMNS = 5  # with more variables, the table of cases leaves them to the details
_MAX_LIMITS = 6  # named for a case
_MAX_ALTERNATIVES = 6
_MAX_DESIGNS = 60  # in all; each model has at least one
_MAX_SWEEP_PLOTS = 8
_MAX_ANALYSES = 30
_LEVEL = 0.05  # of significance


class _Table(NamedTuple):
    header: Sequence[str]
    rows: list[Sequence[Any]]
    omitted: int = 0
    marked: Sequence[bool] = ()


def write_report(study: Study) -> Path:
    """Write the CSV files and report.html into the study's folder; return the page's path."""
    write_tables(study)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["shown"] = _shown
    plan, runs = study._plan, study.runs
    models = list(dict.fromkeys(runs["model"]))
    solved = bool(runs["feasible"].any())
    page = environment.get_template("report.html").render(
        version=__version__,
        plan=plan,
        title=", ".join(models) if 0 < len(models) <= 3 else f"{len(plan.models)} models",
        finished=len(runs),
        feasible=int(runs["feasible"].sum()),
        seconds=float(runs["seconds"].sum()),
        comparison=_comparison(study) if runs["method"].nunique() > 1 else None,
        models=[_model(study, name, len(models)) for name in models],
        convergence=_image(plots.convergence(study)) if solved else None,
        spread=_image(plots.spread(study)) if solved and len(plan.seeds) > 1 else None,
        panels=plots.MAX_PROBLEMS,
        traces=plots.MAX_TRACES,
        variable_panels=plots.MAX_VARIABLES,
        summary=_summary(study),
        tolerance=summaries.SUCCESS_TOLERANCE,
        failed=len(study.failures),
        failures=_failures(study),
        methods=_table(
            ("method", "algorithm", "options"),
            [(m["name"], m["algorithm"], _pairs(m["options"])) for m in plan.methods],
        ),
        model_options=_table(
            ("model", "options"),
            [(m["name"], _pairs(m["options"])) for m in plan.models if m["options"]],
        ),
    )
    return Folder(study.folder).write("report.html", page)


def _model(study: Study, name: str, model_count: int) -> dict[str, Any]:
    plan = study._plan
    ordered = summaries.best_first(study.select(name))
    leaders = ordered.drop_duplicates("case")
    with_point = leaders[leaders["feasible"] | (leaders["status"] != "failed")]
    first, rest = with_point.index[:1], sorted(with_point.index[1:])
    rest = rest[: max(_MAX_DESIGNS // model_count - 1, 0)]
    solved = bool(leaders["feasible"].any())
    swept = [
        parameter
        for parameter, column in zip(plan.parameters, plan.columns, strict=True)
        if solved and leaders[column].nunique() > 1
    ]
    return {
        "name": name,
        "designs": [_design(study, name, run, ordered) for run in (*first, *rest)],
        "undetailed": len(with_point) - len(first) - len(rest),
        "cases": _cases(study, leaders.sort_index()) if len(plan.cases) > 1 else None,
        "sweeps": [
            (parameter, _image(plots.sweep(study, parameter, name)))
            for parameter in swept[: _MAX_SWEEP_PLOTS // model_count]
        ],
        "front": _front(study, name, model_count) if swept else None,
    }


def _design(study: Study, model: str, run: int, ordered: pd.DataFrame) -> dict[str, Any]:
    record, case = study.record(run), study._plan.position(run).case
    peers = ordered[ordered["case"] == case]
    variables = designs.settings(record)
    constraints, violated = designs.slacks(record), designs.violated(record)
    is_priced = any(row.price == row.price for row in constraints)
    gap = study.runs.loc[run, study._plan.proof_columns[0]]

    def note(name: str | None) -> str:
        return record["notes"].get((name or "").partition("[")[0], "")

    return {
        "record": record,
        "case": study._plan.case_label(case),
        "note": note(record["objective_name"]),
        "runs": len(peers),
        "gap": gap if study._plan.asks_for_gap and gap < math.inf else None,
        "variable_count": len(variables),
        "agreeing": int(summaries.successes(peers.drop(columns="best_known")).sum()),
        "best_known": None if peers["best_known"].isna().all() else peers["best_known"].iloc[0],
        "variables": _table(
            ("variable", "value", "", "lower", "upper"),
            [(name, value, note(name), lower, upper) for name, value, lower, upper, _ in variables],
            _MAX_LISTED,
            marked=[row.on_bound for row in variables],
        ),
        "expressions": _table(
            ("expression", "value", ""),
            [(name, value, note(name)) for name, value in record["expressions"].items()],
            _MAX_LISTED,
        ),
        "constraints": _table(
            ("constraint", "value", "limit", "slack", "margin", *["price"] * is_priced),
            [
                (row.constraint, row.value, _limit(row), *_slack(row, row.constraint in violated))
                + (float(f"{row.price:.4g}") if row.price == row.price else "",) * is_priced
                for row in constraints
            ],
            _MAX_LISTED,
            marked=[row.active for row in constraints],
        ),
        "alternatives": _alternatives(study, model, case) if record["feasible"] else None,
    }


def _limit(row: designs.Slack) -> str:
    if row.lower == row.upper:
        return f"= {_shown(row.upper)}"
    if math.isinf(row.lower):
        return f"≤ {_shown(row.upper)}"
    if math.isinf(row.upper):
        return f"≥ {_shown(row.lower)}"
    return f"{_shown(row.lower)} to {_shown(row.upper)}"


def _slack(row: designs.Slack, violated: bool) -> tuple[float, str]:
    """The slack, and what it means. What a feasible design misses is within the tolerance."""
    slack = float(f"{row.slack:.4g}")
    if violated:
        return slack, "violated"
    if row.active:
        return max(slack, 0), "equality" if row.lower == row.upper else "active"
    return slack, f"{row.relative_slack:.1%}" if math.isfinite(row.relative_slack) else ""


def _alternatives(study: Study, model: str, case: int) -> _Table | None:
    table = study.alternatives(model, case, count=_MAX_ALTERNATIVES)
    if len(table) < 2:
        return None
    objectives = table.index.get_level_values("objective")
    differing = table.loc[:, table.nunique() > 1].T
    rows = [
        ("objective", *objectives),
        ("runs that found it", *table.index.get_level_values("found_by")),
        ("a run that found it", *map(str, table.index.get_level_values("run"))),
        *differing.itertuples(name=None),
    ]
    header = ("", "best", *(f"no. {number}" for number in range(2, len(table) + 1)))
    return _table(header, rows, _MAX_LISTED, marked=[True])


def _cases(study: Study, leaders: pd.DataFrame) -> _Table:
    plan, rows, names = study._plan, [], []
    shown = leaders[:_MAX_ROWS]
    if shown["feasible"].any():
        names = list(study.design(shown["feasible"].idxmax()))
        names = names if len(names) <= _MAX_COLUMNS else []
    for run, case in shown["case"].items():
        record = study.record(run)
        if record["feasible"]:
            unbounded = record["status"] == "unbounded"
            active = (
                ["nothing: it appears to be unbounded"] if unbounded else designs.limits(record)
            )
            verdict = ", ".join(active[:_MAX_LIMITS])
            if len(active) > _MAX_LIMITS:
                verdict += f" and {len(active) - _MAX_LIMITS} more"
            if record["status"] == "failed":
                verdict = "failed; this is its best design before that"
            values = [record["objective"], *map(record["variables"].get, names)]
        else:
            verdict = "failed" if record["status"] == "failed" else "no feasible design"
            values = [None] * (1 + len(names))
        labels = (texts[case] for texts in plan.label_columns.values())
        rows.append((case, *labels, *plan.cases[case], *values, verdict))
    parameters = map(plan.heading, plan.parameters)
    header = ("case", *plan.label_columns, *parameters, "objective", *names, "limited by")
    return _Table(header, list(rows), len(leaders) - len(shown))


def _front(study: Study, model: str, model_count: int) -> dict[str, Any] | None:
    plan = study._plan
    try:
        runs = study.front(model=model)
    except StudyError as error:
        return {"error": str(error)} if plan.front else None
    second = plan.front or plan.parameters[0]
    rows = zip(study.values(second, runs), runs["objective"], map(str, runs.index), strict=True)
    # Against the swept parameter itself, the sweep's first panel is this plot.
    plotted = plan.front and model_count <= _MAX_SWEEP_PLOTS
    return {
        "error": None,
        "second": second,
        "table": _table((second, "objective", "run"), rows),
        "image": _image(plots.front(study, model=model)) if plotted else None,
    }


def _comparison(study: Study) -> dict[str, Any] | None:
    try:
        ranks, scores, test = study.cec2018(), study.cec2020(), study.friedman(level=_LEVEL)
    except StudyError:
        return None  # unfinished
    problems = study.runs[summaries.PROBLEM].drop_duplicates()
    rates = study.summary().groupby("method")[["feasibility_rate", "success_rate"]].mean()
    analyses = []
    for model, case in problems[: _MAX_ANALYSES if study._plan.varied else 0].to_numpy():
        with suppress(StudyError):
            table = study.anova(model, case).reset_index()
            header = ("algorithm", "source", "sum of squares", "df", "mean square", "F", "p")
            marked = list(table["p_value"] < _LEVEL)
            analysis = _table(header, _short_rows(table), marked=marked)
            analyses.append((f"{model} {study._plan.case_label(case)}", analysis))
    pairs = study.wilcoxon()
    nemenyi = [test.nemenyi.loc[pair] for pair in zip(pairs["first"], pairs["second"], strict=True)]
    pairs.insert(pairs.columns.get_loc("favours"), "nemenyi", nemenyi)
    pairs["favours"] = pairs["favours"].where(pairs["p_value"] < _LEVEL, "")
    return {
        "blocks": "problems" if len(problems) > 1 else "seeds",
        "friedman": test,
        "level": _LEVEL,
        "scores": _table(
            ("method", "feasible", "success", "CEC 2018 total", "CEC 2020 score", "mean rank"),
            [
                (
                    method,
                    *map(_percent, rates.loc[method]),
                    ranks.loc[method, "total"],
                    round(scores.loc[method, "total"], 4),
                    round(test.mean_ranks[method], 2),
                )
                for method in ranks.index
            ],
            marked=list(ranks["rank"] == 1),
        ),
        "pairs": _table(
            ("method", "against", "better", "equal", "worse", "Wilcoxon p", "Nemenyi p", "favours"),
            _short_rows(pairs),
            marked=list(pairs["p_value"] < _LEVEL),
        ),
        "profile": _image(plots.profile(study)),
        "analyses": analyses,
    }


def _summary(study: Study) -> _Table:
    """Columns that would only repeat another, or one value, are left out."""
    plan, table = study._plan, study.summary()
    labels = ["model"] if len(plan.models) > 1 else []
    labels += list(plan.label_columns)[:1] + plan.columns
    labels += ["method"] if len(plan.methods) > 1 else []
    columns = [(name, table[name]) for name in labels]
    if len(plan.seeds) > 1:
        columns += [(name, table[name]) for name in ("best", "median", "mean", "worst")]
        columns.append(("std", [_three_digits(value) for value in table["std"]]))
    else:
        columns.append(("objective", table["best"]))
    columns += [
        ("feasible", table["feasibility_rate"].map(_percent)),
        ("success", table["success_rate"].map(_percent)),
        ("evaluations", table["evaluations"].astype(float).round()),
        ("seconds", table["seconds"].round(3)),
    ]
    header, values = zip(*columns, strict=True)
    return _table(header, zip(*values, strict=True))


def _failures(study: Study) -> _Table:
    groups = study.failures.reset_index().groupby(["model", "message"], sort=False)["run"]
    rows = [(model, text, len(runs), str(runs.iloc[0])) for (model, text), runs in groups]
    return _table(("model", "cause", "runs", "first run"), rows)


def _table(
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    limit: int = _MAX_ROWS,
    marked: Sequence[bool] = (),
) -> _Table:
    listed = list(rows)
    return _Table(header, listed[:limit], max(len(listed) - limit, 0), marked)


def _three_digits(cell: Any) -> Any:
    return float(f"{cell:.3g}") if isinstance(cell, float) else cell


def _short_rows(table: pd.DataFrame) -> list[list[Any]]:
    return [list(map(_three_digits, row)) for row in table.itertuples(index=False, name=None)]


def _percent(share: float) -> str:
    """Only all is 100%, and only none is 0%."""
    return f"{share:.0%}" if share in (0, 1) or 0.01 <= share <= 0.99 else f"{share:.2%}"


def _pairs(options: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {value}" for name, value in options.items())


def _shown(value: Any) -> str:
    if value is None or value != value:
        return "\N{EN DASH}"
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return str(value)
    number = float(value)
    whole = abs(number) < 1e12 and number.is_integer()
    text = f"{int(number):,}" if whole else f"{number:,.8g}"
    return text.replace("inf", "∞")


def _image(figure: Figure) -> str:
    svg = io.BytesIO()
    # Text is left to the browser, which has fonts for more scripts than matplotlib has.
    settings: Any = {"svg.fonttype": "none", "svg.hashsalt": "cbs", "text.usetex": False}
    with matplotlib.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
