"""What a Pyomo model holds. What cannot be solved is refused here, before any search."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import pyomo.core as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.kernel.base import ICategorizedObject
from pyomo.core.kernel.block import IBlock
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity

from pyomo_cbs.model.checkpoints import heed_deadline, paced
from pyomo_cbs.model.problem import UnsupportedModelError
from pyomo_cbs.translation.grey_box import grey_box_rows, is_grey_box

_DISJUNCTS_AT_ONCE = 128
_DISCRETISE = "apply the transformation 'dae.finite_difference' or 'dae.collocation'"
_REMEDIES = {
    "Arc": "apply the transformation 'network.expand_arcs'",
    "DerivativeVar": _DISCRETISE,
    "Integral": _DISCRETISE,
}
_STATEMENTS = (pyo.Constraint, pyo.LogicalConstraint, Complementarity, Disjunction)
_UNDERSTOOD = (*_STATEMENTS, pyo.Block, pyo.Objective, pyo.SOSConstraint, pyo.Suffix, Disjunct)


@dataclass(frozen=True, slots=True)
class Statement:
    """A component that restricts the variables, if the disjunct that it lies in is chosen."""

    component: Any
    kind: type
    disjunct: Any  # None at the top level


@dataclass
class Contents:
    """The active components. `rows` has the plain constraints, which large models consist of."""

    rows: list[Any] = field(default_factory=list)
    statements: list[Statement] = field(default_factory=list)
    ordered_sets: list[Statement] = field(default_factory=list)
    disjuncts: list[Any] = field(default_factory=list)  # parents first
    parents: dict[int, Any] = field(default_factory=dict)  # by the id of a disjunct
    uses: Counter[int] = field(default_factory=Counter)  # the disjunctions that name each disjunct

    def lineage(self, disjunct: Any) -> Iterator[Any]:
        """A disjunct and those around it. All must be chosen for its rows to count."""
        while disjunct is not None:
            yield disjunct
            disjunct = self.parents[id(disjunct)]


def is_kernel(item: Any) -> bool:
    return isinstance(item, ICategorizedObject)


def active(block: Any, kind: type) -> list[Any]:
    """The components of a block and its sub-blocks, but not those of its disjuncts."""
    return list(paced(block.component_data_objects(kind, active=True, descend_into=True)))


def declared(model: Any, kind: type) -> Iterator[Any]:
    """The variables of a model and its disjuncts."""
    if is_kernel(model):
        return model.component_data_objects(kind) if kind is pyo.Var else iter(())
    return model.component_data_objects(kind, descend_into=(pyo.Block, Disjunct))


def contents_of(model: Any) -> Contents:
    _refuse_other_objects(model)
    contents = Contents(active(model, pyo.Constraint))
    if is_kernel(model):
        groups = active(model, pyo.SOSConstraint)
        contents.ordered_sets = [Statement(group, pyo.SOSConstraint, None) for group in groups]
        return contents
    blocks, seen = [None], set()
    declared_in, named_in = dict[int, Any](), dict[int, Any]()  # the disjunct around each disjunct
    for count, disjunct in enumerate(blocks, 1):  # it grows meanwhile
        if not count % _DISJUNCTS_AT_ONCE:
            heed_deadline()
        first = len(contents.statements)
        inner = _collect(model if disjunct is None else disjunct, disjunct, contents)
        declared_in.update((id(each), disjunct) for each in inner)
        for statement in contents.statements[first:]:
            if statement.kind is Disjunction:
                for each in _active_disjuncts(statement.component):
                    contents.uses[id(each)] += 1
                    named_in[id(each)] = disjunct
                    inner.append(each)
        for each in inner:
            if id(each) not in seen:
                seen.add(id(each))
                blocks.append(each)
    for key in seen:
        contents.parents[key] = (named_in if contents.uses[key] == 1 else declared_in).get(key)
    contents.ordered_sets += (Statement(s, pyo.SOSConstraint, None) for s in _sets_by_suffix(model))
    contents.disjuncts = sorted(blocks[1:], key=lambda disjunct: _depth(disjunct, contents))
    return contents


def _sets_by_suffix(model: Any) -> list[Any]:
    """As in a .nl file: `sosno` is positive for an SOS1, and `ref` is the order."""
    found: dict[str, ComponentMap] = {"sosno": ComponentMap(), "ref": ComponentMap()}
    for suffix in model.component_objects(pyo.Suffix, active=True):
        if suffix.local_name in found and suffix.export_enabled():
            for key, value in suffix.items():
                members = key.values() if key.is_indexed() else [key]
                found[suffix.local_name].update((var, value) for var in members)
    groups: dict[float, list[Any]] = {}
    for var, number in found["sosno"].items():
        if number:
            groups.setdefault(number, []).append(var)
    if not groups:
        return []
    holder = pyo.ConcreteModel()  # the user's model is not changed
    for number, members in groups.items():
        members.sort(key=lambda var: found["ref"].get(var, 0))
        setattr(holder, f"sosno {number:g}", _ordered_set(members, 1 + (number < 0)))
    return list(holder.component_data_objects(pyo.SOSConstraint))


def _ordered_set(members: list[Any], level: int) -> Any:
    return pyo.SOSConstraint(rule=lambda _: members, sos=level)


def _depth(disjunct: Any, contents: Contents) -> int:
    depth = 0
    for depth, outer in enumerate(contents.lineage(disjunct)):
        if depth > len(contents.parents):
            raise UnsupportedModelError(
                f"The Disjunct '{outer.name}' is nested in itself; move its Disjunction out of it."
            )
    return depth


def _collect(block: Any, disjunct: Any, contents: Contents) -> list[Any]:
    """Add a block's statements to the contents, and return the disjuncts that it declares."""
    components = list(block.component_objects(active=True, descend_into=True))
    kinds = {component.ctype for component in components}
    for component in components:
        _refuse_unsupported(component)
    if disjunct is not None:
        for objective in active(block, pyo.Objective):
            raise UnsupportedModelError(
                f"The Objective '{objective.name}' lies in a Disjunct. Let a Constraint there "
                "give its value to a Var, and put that in an Objective of the model."
            )
    for kind in (*_STATEMENTS, pyo.SOSConstraint):
        if kind in kinds and (kind is not pyo.Constraint or disjunct is not None):
            found = contents.ordered_sets if kind is pyo.SOSConstraint else contents.statements
            found += (Statement(item, kind, disjunct) for item in active(block, kind))
    marked: set[int] = set()
    for component in components:
        if isinstance(component, Complementarity) and component.ctype is not Complementarity:
            pairs = list(filter(_is_only_marked, component.values()))
            contents.statements += (Statement(pair, Complementarity, disjunct) for pair in pairs)
            marked.update(id(pair.c) for pair in pairs if hasattr(pair.c, "_complementarity"))
        elif is_grey_box(component):
            _add_grey_boxes(component, disjunct, contents)
    if marked:  # 'mpec.nl' writes 0 <= on these rows whatever the sign, and writers ignore that
        contents.rows = [row for row in contents.rows if id(row) not in marked]
        contents.statements = [s for s in contents.statements if id(s.component) not in marked]
    return active(block, Disjunct) if Disjunct in kinds else []


def _add_grey_boxes(component: Any, disjunct: Any, contents: Contents) -> None:
    for block in (each for each in component.values() if each.active):
        for objective in active(block, pyo.Objective):
            raise UnsupportedModelError(
                f"The Objective '{objective.name}' lies in a grey box; move it to the model."
            )
        if disjunct is None:
            contents.rows += [*grey_box_rows(block), *active(block, pyo.Constraint)]
        else:
            contents.statements += (
                Statement(row, pyo.Constraint, disjunct) for row in grey_box_rows(block)
            )
        _collect(block, disjunct, contents)


def _is_only_marked(pair: Any) -> bool:
    """'mpec.nl' and 'mpec.standard_form' leave a pair as a mark on a row, for a writer to find."""
    row = pair.component("c")
    marked = hasattr(row, "_complementarity") or hasattr(row, "_complementarity_type")
    return pair.active and marked and row.active


def _active_disjuncts(disjunction: Any) -> Iterator[Any]:
    if not disjunction.disjuncts:
        raise UnsupportedModelError(
            f"The Disjunction '{disjunction.name}' is empty; give it disjuncts, or deactivate it."
        )
    for disjunct in disjunction.disjuncts:
        indicator = disjunct.indicator_var
        if disjunct.ctype is not Disjunct or disjunct.transformation_block is not None:
            continue  # its rows are now the model's own
        if disjunct.active:
            yield disjunct
        elif not indicator.fixed or indicator.value:
            raise UnsupportedModelError(
                f"The Disjunct '{disjunct.name}' is deactivated, but may still be chosen. "
                "Activate it, or fix its indicator_var to False."
            )


def _refuse_other_objects(model: Any) -> None:
    if isinstance(model, BlockData):
        if not model.parent_component().is_constructed():
            raise UnsupportedModelError(
                f"'{model.name}' is an AbstractModel; solve the result of its create_instance()."
            )
    elif isinstance(model, pyo.Block):
        raise UnsupportedModelError(
            f"'{model.name}' is an indexed Block; solve one of its members, or its parent."
        )
    elif isinstance(model, IBlock):
        import pyomo.kernel  # noqa: F401 (it gives kernel blocks the methods of a Block)
    else:
        raise UnsupportedModelError(
            f"Expected a ConcreteModel or a Block, not an object of type {type(model).__name__}."
        )
    if not model.active:
        name = f"'{model.name}'" if model.name else "The block"
        raise UnsupportedModelError(f"{name} is deactivated; activate it to solve it.")


def _refuse_unsupported(component: Any) -> None:
    kind = component.ctype
    # A piecewise linear function restricts nothing until an expression calls it.
    if kind in _UNDERSTOOD or kind.__name__ == "PiecewiseLinearFunction" or is_grey_box(component):
        return
    if isinstance(component, ActiveComponent):
        if not any(item.active for item in component.values()):
            return
    elif kind.__name__ not in _REMEDIES:
        return
    remedy = _REMEDIES.get(kind.__name__, "reformulate it as Constraints")
    raise UnsupportedModelError(
        f"Cannot solve a model with the {kind.__name__} '{component.name}'; {remedy} first."
    )
