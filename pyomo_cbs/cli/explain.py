"""`cbs explain`: solve a model, and say what limits its design, or why it has none."""

import sys
import time
from contextlib import nullcontext
from pathlib import Path

from pyomo_cbs.ampl.scripts.solving import with_every_variable
from pyomo_cbs.cli.arguments import Parser, UsageError
from pyomo_cbs.cli.front import _unusable
from pyomo_cbs.cli.progress import progress_line
from pyomo_cbs.cli.report import as_json, has_solution
from pyomo_cbs.cli.solve import _output_to_stderr, read_request
from pyomo_cbs.diagnosis.explain import calls_for_prices
from pyomo_cbs.options import check_options, split_options
from pyomo_cbs.reports.files import write_output
from pyomo_cbs.sources import as_script, build_with_options, source_name


def _parser() -> Parser:
    parser = Parser(
        prog="cbs explain",
        usage="%(prog)s MODEL [DATA ...] [--out DIR] [--json] [flags] [key=value ...]",
        description="Solve a model, and say what binds and at what price; or which constraints "
        "conflict, and what change of limits admits a point.",
        epilog="`cbs --help` lists the options. Exit status: 0 with a solution, 1 without, 2 for "
        "bad input.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("words", nargs="*", metavar="MODEL", help="a .mod, .run, .nl or .py file, and its data")
    add("--out", metavar="DIR", help="also write DIR/explanation.html and DIR/explanation.json")
    add("--json", action="store_true", help="print one JSON object in place of the text")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="set a parameter")
    add("--log", action="store_true", help="print the log of the search, on standard error")
    return parser


def main(argv: list[str]) -> int:
    arguments = _parser().parse_intermixed_args(argv)
    files, inherited, typed, params = read_request(arguments.words, arguments.set, "cbs explain")
    folder = None if arguments.out is None else Path(arguments.out).expanduser()
    script = as_script(files[0]) if files[0].lower().endswith(".py") else nullcontext()
    with _output_to_stderr(), script:
        model, scripted = build_with_options(*files, params=params)
        options = check_options(inherited | split_options(scripted) | typed)
        if folder:
            _write(folder, {})  # a slip is reported before the search
        from pyomo_cbs.diagnosis.report import Report  # slow to import, so after the checks
        from pyomo_cbs.plugin.solve import solve_translated

        log, began = sys.stderr.write if arguments.log else None, time.perf_counter()
        with progress_line(None if log else sys.stderr) as progress:
            translation, answer = solve_translated(
                model, options, log, progress, False, began, calls_for_prices
            )
        report = Report(model, translation, answer.unless_failed(), options, source_name(files[0]))
        data = ""
        if arguments.json or folder:
            data = as_json(with_every_variable(answer, model), **report.to_dict())
        text, page = data if arguments.json else str(report), report.to_html() if folder else ""
    print(text)
    if folder:
        _write(folder, {"explanation.html": page, "explanation.json": f"{data}\n"})
        if not arguments.json:
            print(f"\nReport: {folder / 'explanation.html'}")
    return 0 if has_solution(answer) else 1


def _write(folder: Path, texts: dict[str, str]) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, text in texts.items():
            write_output(folder / name, text)
    except OSError as error:
        raise UsageError(_unusable(str(folder), error)) from None
