"""`cbs front`: the trade-off between a model's objectives, as a table and a report."""

import re
from contextlib import nullcontext
from typing import TYPE_CHECKING

from pyomo_cbs.cli.arguments import Parser, UsageError
from pyomo_cbs.cli.solve import _output_to_stderr, read_request
from pyomo_cbs.options import split_options
from pyomo_cbs.reports.formatting import number
from pyomo_cbs.sources import as_script, build_with_options

if TYPE_CHECKING:
    from pyomo_cbs.fronts import Front


def _parser() -> Parser:
    parser = Parser(
        prog="cbs front",
        usage="%(prog)s MODEL [DATA ...] --out DIR [flags] [key=value ...]",
        description="Find the designs that no other beats in all of a model's objectives, and "
        "write DIR/front.csv and DIR/report.html.",
        epilog="`cbs --help` lists the options; a limit is for the whole front. Ctrl-C keeps what "
        "has been found. Exit status: 0 with a design, 1 with none, 2 for bad input.",
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("words", nargs="*", metavar="MODEL", help="a .mod, .run, .nl or .py file, and its data")
    add("--out", required=True, metavar="DIR", help="the folder for the table and the report")
    add("--points", type=int, default=50, metavar="N", help="the most designs (default 50)")
    add("--objectives", metavar="A,B", help="the objectives to trade (default: all)")
    add("--set", action="append", default=[], metavar="NAME=VALUE", help="set a parameter")
    add("--quiet", action="store_true", help="print nothing if there is a design")
    return parser


def main(argv: list[str]) -> int:
    arguments = _parser().parse_intermixed_args(argv)
    files, inherited, typed, params = read_request(arguments.words, arguments.set, "cbs front")
    if arguments.points < 1:
        raise UsageError(f"--points must be at least 1, not {arguments.points}")
    # A comma within brackets belongs to an index.
    names = arguments.objectives and re.split(r"\s*,\s*(?![^[]*\])", arguments.objectives)
    script = as_script(files[0]) if files[0].lower().endswith(".py") else nullcontext()
    with _output_to_stderr(), script:
        model, scripted = build_with_options(*files, params=params)
        from pyomo_cbs.fronts.report import (
            Front,
            prepare,  # slow to import, so after the checks
        )
        from pyomo_cbs.fronts.solve import find_front

        try:
            prepare(arguments.out)
        except OSError as error:
            raise UsageError(_unusable(arguments.out, error)) from None
        options = inherited | split_options(scripted) | typed
        try:
            result, failure = find_front(model, names or None, arguments.points, options), None
        except BaseException as error:
            found = getattr(error, "results", None)
            if not (isinstance(found, Front) and len(found)):
                raise
            result, failure = found, error
    try:
        page = result.write(arguments.out)
    except OSError as error:
        print(_summary(result))
        raise UsageError(_unusable(arguments.out, error)) from None
    if not (arguments.quiet and len(result)):
        print(f"{_summary(result)}\nDesigns: {page.with_name('front.csv')}\nReport: {page}")
    if failure and not isinstance(failure, KeyboardInterrupt):
        raise failure
    return 0 if len(result) else 1


def _unusable(folder: str, error: OSError) -> str:
    return f"cannot write into {folder}: {error.strerror or error}"


def _summary(front: "Front") -> str:
    """The message, and the objectives at the knee and where each is best."""
    if front.knee is None:
        return front.message
    rows = [["", "rank", *front.names]]
    for what, rank in front._landmarks()[: 1 if len(front) == 1 else None]:
        rows.append([what, str(rank), *map(number, front.objectives[rank])])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    ]
    return "\n".join([front.message, *lines])
