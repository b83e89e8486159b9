"""A solve's results in a notebook."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from pyomo_cbs.plugin.answer import Answer
from pyomo_cbs.plugin.loader import Loader
from pyomo_cbs.reports.document import Note, Part, table_of
from pyomo_cbs.reports.formatting import bounds_shown, counted, is_on_bound, number
from pyomo_cbs.status import Status

_ROWS, _DESIGNS = 20, 6


@dataclass(frozen=True)
class Display:
    """Called, it gives the HTML. It is small, can be pickled, and does not refer to the model."""

    parts: list[Callable[[], Part] | Part]

    def __call__(self) -> str:
        from pyomo_cbs.reports.pages import as_fragment  # few solves are ever shown

        return as_fragment([part() if callable(part) else part for part in self.parts])


def display_of(loader: Loader) -> Display:
    answer, translation = loader._answer, loader._translation
    parts: list[Callable[[], Part] | Part] = []
    has_design = answer.feasible and answer.status is not Status.UNBOUNDED
    if has_design and answer.objective is not None:
        parts.append(Note(f"{translation.objective.name} = {number(answer.objective)}", "headline"))
    parts += [
        answer.message if has_design else Note(answer.message, "bad"),
        Note(_measures(answer)),
    ]
    if has_design and answer.variables:
        designs = answer.designs[:_DESIGNS]
        others = [f"alternative {place}" for place in range(1, len(designs))]
        rows = [("(objective)", *(d.objective for d in designs), None, None)] * bool(others)
        marked = [False] * len(rows)
        columns = [answer.variables.values(), *(d.variables.values() for d in designs[1:])]
        for variable, value, *more in zip(
            translation.domains(_ROWS - len(rows)), *columns, strict=False
        ):
            bounds = bounds_shown(value, variable.lower, variable.upper)
            rows.append((variable.name, value, *more, *bounds))
            marked.append(is_on_bound(value, bounds))
        omitted = len(answer.variables) + bool(others) - len(rows)
        header = "variable", "value", *others, "lower", "upper"
        parts.append(
            partial(table_of, header, rows, rest="the model", omitted=omitted, marked=marked)
        )
        shading = "A shaded variable is on a bound. " * any(marked)
        parts.append(Note(f"{shading}pyomo_cbs.explain(model) says which constraints bind."))
    return Display(parts)


def _measures(answer: Answer) -> str:
    said = [counted(answer.evaluations, "evaluation")]
    said += [counted(answer.calls, "call") + " of black boxes"] * bool(answer.calls)
    said += [f"{answer.seconds:.2f} s", f"largest violation {number(answer.max_violation, 3)}"]
    if answer.gap is not None and math.isfinite(answer.gap):
        said.append(f"proven bound {number(answer.bound)}, at a gap of {number(answer.gap, 3)}")
    return (
        f"Status {answer.status}, by {answer.algorithm} with seed {answer.seed}: {', '.join(said)}."
    )
