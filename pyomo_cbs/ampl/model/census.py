"""The sizes of the problem that a solver would get, such as `_snbvars` and `_snzcons`."""

from collections import Counter

from pyomo.core import Constraint, Objective
from pyomo.repn import generate_standard_repn

from pyomo_cbs.ampl.model.instance import build_instance
from pyomo_cbs.ampl.model.linear import split, symbols
from pyomo_cbs.ampl.model.workspace import Workspace
from pyomo_cbs.ampl.syntax.faults import Fault
from pyomo_cbs.ampl.syntax.relations import Complements, bounded

NAMES = (
    *("_snbvars", "_snivars", "_snnlv", "_snnlcons", "_snnlobjs", "_snzcons", "_snzobjs"),
    *("_snlcc", "_snnlcc", "_snlnc", "_snnlnc"),
)


def size(workspace: Workspace, name: str, _: object) -> float:
    if workspace.is_symbolic:
        raise Fault(f"{name} describes the model, so the model cannot depend on it")
    instance = build_instance(workspace, "census")
    counts = Counter[str]()
    for members in instance.variables.values():
        for variable in members.values():
            if variable.is_integer() and not variable.fixed:
                counts["_snbvars" if variable.bounds == (0, 1) else "_snivars"] += 1
    nonlinear: set[int] = set()
    for kind, word in ((Constraint, "cons"), (Objective, "objs")):
        for row in instance.model.component_data_objects(kind, active=True):
            body = row.body if kind is Constraint else row.expr
            terms = generate_standard_repn(body, quadratic=False)
            own = set(map(id, terms.nonlinear_vars))
            nonlinear |= own
            counts[f"_snnl{word}"] += bool(own)
            counts[f"_snz{word}"] += len(own.union(map(id, terms.linear_vars)))
    for entity, rows in instance.rows.items():
        is_pair = isinstance(entity.body, Complements)
        for key in rows if is_pair or getattr(entity, "is_node", False) else ():
            with symbols(entity):
                sides = getattr(entity.body, "sides", [entity.body])
                terms = [bounded(side, entity.scope_of(key))[1] for side in sides]
            is_linear = not any(split(term).nonlinear for term in terms)
            counts[f"_sn{'l' if is_linear else 'nl'}{'cc' if is_pair else 'nc'}"] += 1
    counts["_snnlv"] = len(nonlinear)
    return float(counts[name])
