"""The text of `expand`, `show` and `xref`, which describe the model itself."""

import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from pyomo.core.expr.visitor import expression_to_string

from pyomo_cbs.ampl.commands.arguments import each
from pyomo_cbs.ampl.model.entities import Constraint, Entity, Objective, Row, Variable
from pyomo_cbs.ampl.model.linear import Parts, split, symbols
from pyomo_cbs.ampl.model.synonyms import Synonym
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.scripts.numerals import numerals
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.nodes import Node, Scope
from pyomo_cbs.ampl.syntax.relations import Complements, bounded
from pyomo_cbs.ampl.syntax.sets import Member

Numeral = Callable[[float], str]

_WIDTH = 70
_HEADINGS = {
    "parameter": "parameters",
    "set": "sets",
    "variable": "variables",
    "constraint": "constraints",
    "objective": "objectives",
    "problem": "problems",
}


class Target(NamedTuple):
    entity: Entity
    key: Node | None  # None for all its members


def text(workspace: Workspace, items: list[Any], scope: Scope) -> str:
    numeral = numerals(workspace, "expand")
    members = list(_named(items, scope) if items else _active(workspace))
    columns = _columns(workspace) if any(isinstance(e, Variable) for e, _ in members) else {}
    blocks = []
    for entity, key in members:
        entity.scope_of(key)
        if isinstance(entity, Row):
            blocks.append(_row(entity, key, numeral))
        elif isinstance(entity, Variable):
            blocks.append(_column(entity.label(key), columns.get(entity.label(key), []), numeral))
        else:
            raise Fault(f"the {entity.noun} {entity.name} cannot be expanded; display it")
    return "".join(f"{block}\n\n" for block in blocks)


def _named(items: list[Any], scope: Scope) -> Iterator[tuple[Entity, Member]]:
    for entity, subscripts in each(items, scope):
        for key in [subscripts.evaluate(scope)] if subscripts else list(entity.keys({})):
            yield entity.target(key) if isinstance(entity, Synonym) else (entity, key)


def _active(workspace: Workspace) -> Iterator[tuple[Entity, Member]]:
    for name in ("_sobj", "_scon"):
        yield from _named([Target(workspace.built_in[name], None)], {})


def _row(entity: Row, key: Member, numeral: Numeral) -> str:
    scope, body = entity.scope_of(key), entity.body
    with symbols(entity):
        if isinstance(entity, Objective):
            keyword = "maximize" if entity.maximise else "minimize"
            parts = split(body.evaluate(scope))
            words = _terms(parts, numeral, parts.constant)
        elif isinstance(body, Complements):
            left, right = (_relation(side, scope, numeral) for side in body.sides)
            keyword, words = "subject to", [*left, "complements", *right]
        else:
            keyword = "node" if isinstance(entity, Constraint) and entity.is_node else "subject to"
            words = _relation(body, scope, numeral)
    lines = [words[0]]
    for word in words[1:]:
        if len(lines[-1]) + len(word) < _WIDTH:
            lines[-1] += f" {word}"
        else:
            lines.append(word)
    return f"{keyword} {entity.label(key)}:\n\t" + "\n\t".join(lines) + ";"


def _relation(node: Node, scope: Scope, numeral: Numeral) -> list[str]:
    lower, body, upper = bounded(node, scope)
    parts = split(body)
    if math.isinf(lower) and math.isinf(upper):
        return _terms(parts, numeral, parts.constant)
    words = _terms(parts, numeral, 0.0)
    low, high = numeral(lower - parts.constant), numeral(upper - parts.constant)
    if lower == upper:
        return [*words, f"= {low}"]
    if math.isinf(upper):
        return [*words, f">= {low}"]
    return [*([] if math.isinf(lower) else [f"{low} <="]), *words, f"<= {high}"]


def _terms(parts: Parts, numeral: Numeral, constant: float) -> list[str]:
    """Each term with the sign of the next after it, so that a line may end there."""
    terms = [(factor, _formula(node)) for factor, node in parts.nonlinear]
    terms += [(factor, variable.local_name) for factor, variable in parts.linear.values()]
    signed = [
        (a < 0, name if abs(a) == 1 else f"{numeral(abs(a))}*{name}") for a, name in terms if a
    ]
    if constant or not signed:
        signed.append((constant < 0, numeral(abs(constant))))
    words = ["-" * signed[0][0] + signed[0][1]]
    for is_negative, word in signed[1:]:
        words[-1] += " -" if is_negative else " +"
        words.append(word)
    return words


def _formula(node: Any) -> str:
    text = expression_to_string(node, labeler=lambda variable: variable.local_name)
    return re.sub(r"\.0\b(?!')", "", text).replace("**", "^")


def _columns(workspace: Workspace) -> dict[str, list[tuple[str, float]]]:
    """For each variable, the rows in which it has a linear term."""
    columns: dict[str, list[tuple[str, float]]] = {}
    for row, key in sorted(_active(workspace), key=lambda pair: isinstance(pair[0], Objective)):
        assert isinstance(row, Row)
        scope, body = row.scope_of(key), row.body
        with symbols(row):
            if isinstance(row, Objective):
                terms = [body.evaluate(scope)]
            else:
                sides = body.sides if isinstance(body, Complements) else (body,)
                terms = [bounded(side, scope)[1] for side in sides]
        for term in terms:
            for factor, variable in split(term).linear.values():
                columns.setdefault(variable.local_name, []).append((row.label(key), factor))
    return columns


def _column(label: str, entries: list[tuple[str, float]], numeral: Numeral) -> str:
    width = max((len(name) for name, _ in entries), default=0)
    lines = [f"\t{name:<{width}}  {numeral(factor)}" for name, factor in entries if factor]
    return "\n".join([f"Coefficients of {label}:", *lines])


def declarations(workspace: Workspace, names: list[str]) -> str:
    """Each named declaration as it was written, or the names of each kind."""
    lines = []
    for name in names or _HEADINGS.values():
        kinds = [n for n, heading in _HEADINGS.items() if heading.startswith(name[:3].lower())]
        if kinds and not (names and name in workspace.entities):
            listed = sorted(e.name for e in workspace.entities.values() if e.noun == kinds[0])
            lines += [f"\n{_HEADINGS[kinds[0]]}:   {'   '.join(listed)}"] if listed else []
        elif entity := workspace.entities.get(name):
            source = workspace.files.sources.text(entity.place, entity.end)
            lines.append(f"{_keyword(entity)} {source[: source.rfind(';') + 1]}")
        else:
            workspace.note(f"show has nothing on {name}")
    return "".join(f"{line}\n" for line in lines)


def _keyword(entity: Entity) -> str:
    if isinstance(entity, Objective):
        return "maximize" if entity.maximise else "minimize"
    short = {"parameter": "param", "variable": "var", "constraint": "subject to"}
    return short.get(entity.noun, entity.noun)


def users(workspace: Workspace, names: list[str]) -> str:
    lines = []
    for name in names:
        found = {workspace.find(name, None): None}
        for entity in workspace.entities.values():
            if any(used in found for used in entity.uses):
                found[entity] = None
        others = [entity.name for entity in found][1:]
        count = "1 entity depends" if len(others) == 1 else f"{len(others)} entities depend"
        lines += [f"# {count} on {name}:", *others]
    return "".join(f"{line}\n" for line in lines)
