"""`cbs MODEL`: load it, solve it and print the result."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from dataclasses import replace
from typing import Any

from pyomo.core import Var

from pyomo_cbs.cli import report
from pyomo_cbs.cli.arguments import UsageError, environment_options, split_words
from pyomo_cbs.cli.progress import progress_line
from pyomo_cbs.formats.nl.sol import values_in_order
from pyomo_cbs.options import OPTIONS, OptionError, check_options, check_value, split_options
from pyomo_cbs.plugin.answer import Answer
from pyomo_cbs.sources import as_script, build_with_options, parse_value


def run(arguments: argparse.Namespace) -> int:
    files, typed = split_words(arguments.words)
    if not files:
        raise UsageError("no model is named; see cbs --help")
    inherited = environment_options()
    _check_each(inherited | typed)  # a slip is reported before a large model is read
    params = dict(map(_parameter, arguments.params))
    # A Python model's functions run during the search too.
    script = as_script(files[0]) if files[0].lower().endswith(".py") else nullcontext()
    with _output_to_stderr(), script:
        model, scripted = build_with_options(*files, params=params)
        options = check_options(inherited | split_options(scripted) | typed)
        from pyomo_cbs.plugin.solve import solve_model  # slow to import, so after the checks

        log = sys.stderr.write if arguments.log else None
        with progress_line(None if log else sys.stderr) as progress:
            answer = solve_model(model, options, log, progress)
    answer = _with_every_variable(answer, model)
    print(report.as_json(answer) if arguments.json else report.as_text(answer))
    return 0 if report.has_solution(answer) else 1


def _check_each(options: dict[str, str]) -> None:
    for name, value in options.items():
        try:
            check_value(name, value)
        except OptionError as error:
            if name in OPTIONS:
                raise
            hint = f"A parameter of the model takes --set {name}={value}."
            raise UsageError(f"{error} {hint}") from None


def _with_every_variable(answer: Answer, model: Any) -> Answer:
    """The solver leaves out variables that are fixed or unused, but a reader looks for them."""
    variables = list(model.component_data_objects(Var, active=True))
    values = values_in_order(variables, answer.variables)
    every = {variable.name: value for variable, value in zip(variables, values, strict=True)}
    designs = [replace(d, variables={**every, **d.variables}) for d in answer.designs]
    return replace(answer, variables={**every, **answer.variables}, designs=designs)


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
