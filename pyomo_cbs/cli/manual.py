"""What `cbs --help` and `cbs -=` print, from the declarations of the options."""

import shutil
import textwrap
from collections.abc import Iterable

from pyomo_cbs.options import ALGORITHMS, GENERAL, METHODS, OPTIONS, Option, default_text
from pyomo_cbs.version import __version__

BANNER = f"cbs {__version__}"
USAGE = """\
usage: cbs MODEL [DATA ...] [key=value ...] [--set NAME=VALUE ...] [--json] [--log]
                 [--allow-write]
       cbs STUB -AMPL [key=value ...]
       cbs explain MODEL [DATA ...] [--out DIR] [--json] [key=value ...]
       cbs front MODEL [DATA ...] --out DIR [--points N] [key=value ...]
       cbs study MODEL ... --out DIR    (see cbs study --help)"""

_ABOUT = (
    "Search for the global optimum of a model. MODEL is a .mod, .run or .nl file, a .py file that "
    "defines `model` or `build(**parameters)`, or the name of a bundled problem, such as "
    "pressure_vessel. An AMPL script runs to its end, and its last solve is reported. "
    "Exit status: 0 with a solution, 1 without, 2 for bad input."
)
_FLAGS = {
    "--set NAME=VALUE": "Set a parameter of the model",
    "--json": "Print the result as one JSON object",
    "--log": "Print the log of the search, on standard error",
    "--allow-write": "Let an AMPL script write files below its own folder",
    "-AMPL, -s": "Solve STUB.nl and write STUB.sol, for AMPL, JuMP or Pyomo",
    "--compile": "Compile every kernel now, as when you build a container's image",
    "-=": "List the options",
    "-v, --version": "Print the version",
    "-h, -?, --help": "Print this text",
}
_INDENT, _WIDEST = 26, 100


def help_text() -> str:
    return "\n\n".join(
        [
            USAGE,
            textwrap.fill(_ABOUT, _width()),
            _section("Flags", _FLAGS.items()),
            _section("Algorithms", ((name, METHODS[name].summary) for name in ALGORITHMS)),
            option_list(),
        ]
    )


def option_list() -> str:
    general = "Options, as key=value here or in the environment variable cbs_options"
    own = [option for option in OPTIONS.values() if option not in GENERAL]
    sections = [(general, GENERAL), ("Options of some algorithms", own)]
    return "\n\n".join(_section(title, map(_entry, options)) for title, options in sections)


def _entry(option: Option) -> tuple[str, str]:
    values = f"Takes {option.domain.description} (default: {default_text(option)})"
    return option.name, f"{option.description}. {values}"


def _section(title: str, entries: Iterable[tuple[str, str]]) -> str:
    lines = [f"{title}:"]
    for name, text in entries:
        first = f"  {name} ".ljust(_INDENT)
        lines += textwrap.wrap(
            text, _width(), initial_indent=first, subsequent_indent=" " * _INDENT
        )
    return "\n".join(lines)


def _width() -> int:
    return max(min(shutil.get_terminal_size().columns, _WIDEST), 2 * _INDENT)
