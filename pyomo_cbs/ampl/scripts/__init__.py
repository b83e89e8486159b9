"""Run AMPL scripts to their end. See docs/guide/scripts.md.

`session` adds the commands that solve and print: `solving` hands each model to HiGHS or to the
search, `results` puts what they find back into the language, and `output` decides what may be
written.
"""

import sys
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo_cbs.ampl.scripts.outcome import ScriptResult, Solve

__all__ = ["ScriptResult", "Solve", "run"]


def run(
    path: str | PathLike[str],
    *data: str | PathLike[str],
    params: Mapping[str, Any] | None = None,
    options: Mapping[str, Any] | None = None,
    allow_write: bool = False,
    quiet: bool = False,
) -> ScriptResult:
    """Run every statement of an AMPL script or model. One that never solves is solved at its end.

    Its output is printed as it comes, and then the report of the last solve, unless `quiet` is set.
    `params` overrides parameters, and `options` the script's `cbs_options` in each solve. With
    `allow_write` the script may write files below its folder. A fault in the files raises
    `FormatError`. Ctrl-C ends the script, and the result says so.
    """
    from pyomo_cbs.ampl.scripts.report import as_text, separator
    from pyomo_cbs.ampl.scripts.session import Session
    from pyomo_cbs.ampl.scripts.solving import Solver

    paths = [Path(file) for file in (path, *data)]
    echo = None if quiet else sys.stdout
    result = Session(paths, params or {}, Solver(options or {}), allow_write, echo).run()
    if result.answer and not quiet:
        print(separator(result.output) + as_text(result.answer))
    return result
