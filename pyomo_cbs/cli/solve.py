"""`cbs MODEL`: run the script, or load the model and solve it, and print the result."""

import argparse
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import partial
from pathlib import Path

from pyomo_cbs.ampl.scripts.report import as_text, separator
from pyomo_cbs.ampl.scripts.solving import Solver, with_every_variable
from pyomo_cbs.cli import report
from pyomo_cbs.cli.arguments import UsageError, environment_options, split_words
from pyomo_cbs.cli.progress import progress_line
from pyomo_cbs.options import OPTIONS, OptionError, check_options, check_value
from pyomo_cbs.plugin.answer import Answer, Progress
from pyomo_cbs.sources import as_script, build_model, is_ampl, parse_value
from pyomo_cbs.startup import collector_paused


def run(arguments: argparse.Namespace) -> int:
    try:
        return _run(arguments)
    except BaseException as error:
        answer = getattr(error, "results", None)
        if not (isinstance(answer, Answer) and report.has_solution(answer)):
            raise
        print(report.as_json(answer) if arguments.json else as_text(answer), flush=True)
        if not isinstance(error, KeyboardInterrupt):
            raise
        return 0


def _run(arguments: argparse.Namespace) -> int:
    files, inherited, typed, params = read_request(arguments.words, arguments.params, "cbs")
    log = sys.stderr.write if arguments.log else None
    if is_ampl(files[0]):
        solver = Solver(typed, inherited, log, partial(_searching, bool(log)))
        return _run_script([Path(file) for file in files], params, solver, arguments)
    # A Python model's functions run during the search too.
    script = as_script(files[0]) if files[0].lower().endswith(".py") else nullcontext()
    with _output_to_stderr(), script:
        model = build_model(*files, params=params)
        options = check_options(inherited | typed)
        with collector_paused():
            from pyomo_cbs.plugin.solve import solve_model  # slow to import, so after the checks

        with progress_line(None if log else sys.stderr) as progress:
            answer = solve_model(model, options, log, progress)
    answer = with_every_variable(answer, model)
    print(report.as_json(answer) if arguments.json else as_text(answer))
    return 0 if report.has_solution(answer) else 1


def _run_script(
    paths: list[Path], params: dict[str, object], solver: Solver, arguments: argparse.Namespace
) -> int:
    from pyomo_cbs.ampl.scripts.session import Session

    echo = None if arguments.json else sys.stdout
    result = Session(paths, params, solver, arguments.allow_write, echo).run()
    if result.interrupted and not result.answer:
        raise KeyboardInterrupt
    if arguments.json:
        print(report.script_as_json(result))
    elif result.answer:
        print(separator(result.output) + as_text(result.answer))
    if (code := result.exit_code) is not None:
        return code if 0 <= code < 256 else 255  # the system would make 0 of 256
    return 0 if result.answer is None or report.has_solution(result.answer) else 1


@contextmanager
def _searching(logs: bool) -> Iterator[Callable[[Progress], None] | None]:
    with _output_to_stderr(), progress_line(None if logs else sys.stderr) as progress:
        yield progress


def read_request(
    words: list[str], settings: list[str], command: str
) -> tuple[list[str], dict[str, str], dict[str, str], dict[str, object]]:
    """The files, the options of the environment and of the command, and the parameters."""
    files, typed = split_words(words)
    if not files:
        raise UsageError(f"no model is named; see {command} --help")
    inherited = environment_options()
    _check_each(inherited | typed)  # a slip is reported before a large model is read
    return files, inherited, typed, dict(map(_parameter, settings))


def _check_each(options: dict[str, str]) -> None:
    for name, value in options.items():
        try:
            check_value(name, value)
        except OptionError as error:
            if name in OPTIONS:
                raise
            hint = f"A parameter of the model takes --set {name}={value}."
            raise UsageError(f"{error} {hint}") from None


def _parameter(word: str) -> tuple[str, object]:
    name, _, value = word.partition("=")
    if not name or not value:
        raise UsageError(f"--set takes NAME=VALUE, not {word!r}")
    return name, parse_value(value)


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Keep standard output for the result, whatever a model's own code or its programs print."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
