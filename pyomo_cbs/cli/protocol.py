"""`cbs STUB -AMPL`: the protocol by which AMPL, JuMP and Pyomo call a solver."""

import argparse
import math
import os
import re
import time
import traceback
from pathlib import Path

from pyomo.core import Constraint

from pyomo_cbs.cli.arguments import UsageError
from pyomo_cbs.cli.manual import BANNER
from pyomo_cbs.cli.report import has_solution
from pyomo_cbs.formats.nl import NlFile, read_nl, write_sol
from pyomo_cbs.formats.nl.sol import values_in_order
from pyomo_cbs.model.names import Names
from pyomo_cbs.options import check_options, split_options
from pyomo_cbs.plugin.answer import Answer
from pyomo_cbs.plugin.prices import BOUND_SUFFIXES, by_bound
from pyomo_cbs.plugin.solve import solve_translated

_VERSION = re.compile(r"(?<!\S)version(?!\S)(?!\s*=)")  # the one keyword that takes no value


def run(arguments: argparse.Namespace) -> int:
    if arguments.json or arguments.params:
        raise UsageError("-AMPL and -s take neither --json nor --set")
    stub, *words = arguments.words
    path = Path(stub if stub.lower().endswith(".nl") else f"{stub}.nl")
    texts = os.environ.get("cbs_options", ""), " ".join(words)  # noqa: SIM112  (AMPL's spelling)
    given = {k: v for text in texts for k, v in split_options(_VERSION.sub("", text)).items()}
    # Callers send these two to any solver. The .sol file is written whatever `wantsol` says.
    given.pop("wantsol", None)
    quiet = given.pop("outlev", None) == "0"
    options = check_options(given)
    if any(map(_VERSION.search, texts)):
        print(BANNER, flush=True)
    nl = read_nl(path)
    write = None if quiet else _write_at_once
    translation, answer = solve_translated(
        nl.model, options, write, None, True, time.perf_counter()
    )
    code = answer.status.sol_code(answer.feasible)
    proof = {} if options.gap is None else _proof(answer)
    values, duals, of_bounds = _solution(nl, answer, translation.sense)
    message = _message(answer, proof)
    write_sol(path.with_suffix(".sol"), nl.header, message, code, values, duals, proof, of_bounds)
    if not has_solution(answer):
        answer.unless_failed()
    if isinstance(answer.failure, Exception):  # after another exit status, no caller reads the file
        traceback.print_exception(answer.failure)
    return 0


def _write_at_once(text: str) -> None:
    print(text, end="", flush=True)  # the caller reads us through a pipe


def _proof(answer: Answer) -> dict[str, float]:
    """The suffixes. `bestbound` is the name that AMPL's other solvers give to the bound."""
    known = {"bestbound": answer.bound, "gap": answer.gap}
    return {name: x for name, x in known.items() if x is not None and math.isfinite(x)}


def _message(answer: Answer, proof: dict[str, float]) -> str:
    """The objective's value has no other place in a .sol file."""
    outcome = f"{BANNER}: {answer.status}"
    if has_solution(answer) and answer.objective is not None:
        outcome += f"; objective {answer.objective!r}"
    if "bestbound" in proof:
        outcome += f"\nBound {answer.bound!r} by {answer.bound_source}"
        outcome += f"; gap {answer.gap:.3g}" if "gap" in proof else ""
    return f"{outcome}\n{answer.message}\nEvaluations: {answer.evaluations}"


def _solution(
    nl: NlFile, answer: Answer, sense: int
) -> tuple[list[float], list[float], dict[str, list[float]]]:
    """Values, duals, and the bounds' multipliers under the only names that JuMP reads.

    Callers load any values that they get, so only a solution has them.
    """
    if not has_solution(answer):
        return [], [], {}
    values = values_in_order(nl.variables, answer.variables)
    # The multiplier of a complementarity pair is not that of its row in the file.
    has_pairs = any(row.ctype is not Constraint for row in nl.constraints)
    if answer.duals is None or answer.reduced_costs is None or has_pairs:
        return values, [], {}
    name_of = Names().of
    duals = [answer.duals.get(name_of(row), 0.0) for row in nl.constraints]
    split = [by_bound(answer.reduced_costs.get(name_of(var), 0.0), sense) for var in nl.variables]
    return values, duals, {name: [each[name] for each in split] for name in BOUND_SUFFIXES}
