"""Fails if a part of the package imports one that it may not, or if imports form a circle.

Imports inside functions count, and so do those for type annotations.
"""

import ast
import graphlib
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "pyomo_cbs"

# For all to use; they use nothing of ours, except that jit uses two of them.
FOUNDATIONS = {"cores", "interrupts", "jit", "options", "startup", "status", "version"}
SOLVING = {
    "pyomo",
    "model",
    "translation",
    "verification",
    "reports",
    "plugin",
    "formats",
    "ampl",
    "loading",
    "problems",
    "sources",
}
MAY_IMPORT = {
    "model": {"pyomo"},
    "translation": {"pyomo", "model"},
    "rewriting": {"model"},
    "backends": set(),
    "verification": {"pyomo", "model", "translation", "backends"},
    "codegen": {"model", "translation"},
    "intervals": {"model"},
    "presolve": {"model", "intervals"},
    "relaxation": {"model", "backends", "verification", "codegen", "intervals"},
    "search": {
        "model",
        "rewriting",
        "backends",
        "verification",
        "codegen",
        "intervals",
        "presolve",
        "relaxation",
    },
    "boxes": {"pyomo", "model"},
    "reports": {"formats", "pyomo", "model", "translation", "verification"},
    "plugin": {
        "pyomo",
        "model",
        "translation",
        "backends",
        "verification",
        "presolve",
        "search",
        "boxes",
        "reports",
    },
    "formats": {"pyomo", "model"},
    "ampl": {
        "rewriting",
        "pyomo",
        "model",
        "translation",
        "backends",
        "verification",
        "relaxation",
        "reports",
        "plugin",
        "formats",
    },
    "problems": {"pyomo"},
    "loading": {"formats", "ampl"},
    "sources": {"pyomo", "formats", "ampl", "loading", "problems"},
    "diagnosis": SOLVING | {"backends", "codegen", "presolve", "search", "reports"},
    "studies": SOLVING | {"diagnosis"},
    "fronts": SOLVING | {"rewriting", "backends", "codegen", "presolve", "search"},
    "cli": SOLVING | {"boxes", "codegen", "diagnosis", "studies", "fronts"},
    "__init__": SOLVING | {"boxes", "codegen", "diagnosis", "studies", "fronts"},
    "__main__": {"cli"},
}
SOLVER_LIBRARIES = {"feral", "highspy", "pyscipopt", "qdldl", "scipy.optimize", "unopy"}
# The layers of search/, from the lowest. Each may import those before it, and none beside it.
SEARCH_LAYERS = (
    {"__init__"},
    {"core"},
    {"nlp", "kernels"},
    {"tree", "methods", "smooth"},
    {"heuristics", "bounding"},
    {"auto"},
    {"unbounded"},
    {"surrogate"},
    {"solve"},
    {"conflict"},
)
AMPL_LAYERS = (
    {"__init__"},
    {"syntax"},
    {"model"},
    {"parsing"},
    {"commands"},
    {"loading", "scripts"},
)
LAYERS = {"search": SEARCH_LAYERS, "ampl": AMPL_LAYERS}


def imported_modules(path):
    """The line and the dotted name of each import, and whether it is inside a function."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    deferred = {n for node in nodes if isinstance(node, ast.FunctionDef) for n in ast.walk(node)}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                yield node.lineno, f"{prefix}{alias.name}", node in deferred


def layer(path):
    return next(level for level, names in enumerate(LAYERS[path[0]]) if path[1] in names)


def is_allowed(home, target):
    """Both are paths below the package."""
    if home[0] != target[0]:
        if home[0] in FOUNDATIONS:
            return home[0] == "jit" and target[0] in ("options", "startup")
        return target[0] in MAY_IMPORT[home[0]] | FOUNDATIONS
    if home[0] not in LAYERS:
        return True
    if home[1] == target[1] == "heuristics":  # no heuristic imports another
        return home[2] == target[2]
    return home[1] == target[1] or layer(target) < layer(home)


def faults():
    for path in sorted(PACKAGE.rglob("*.py")):
        home = path.relative_to(PACKAGE).with_suffix("").parts
        for line, name, is_deferred in imported_modules(path):
            top, *rest = f"{name}.__init__.__init__".split(".")
            if f"{name}.".startswith(tuple(f"{library}." for library in SOLVER_LIBRARIES)):
                if home[0] != "backends" or not is_deferred:
                    yield f"{path}:{line}: only a function in backends/ may import {name}"
            elif top in ("pyomo", PACKAGE.name) and not is_allowed(
                home, [top] if top == "pyomo" else rest
            ):
                yield f"{path}:{line}: {'.'.join(home)} may not import {name}"


def circles():
    """One circle of files, if there is any."""
    files = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
        for path in sorted(PACKAGE.rglob("*.py"))
    }
    sorter = graphlib.TopologicalSorter()
    for home, path in files.items():
        for _, name, _ in imported_modules(path):
            top, _, target = name.partition(".")
            while target and target not in files:
                target = target.rpartition(".")[0]
            if top == PACKAGE.name and target != home:
                sorter.add(home, target or "__init__")
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        yield f"These files import each other in a circle: {' -> '.join(error.args[1][::-1])}"


if __name__ == "__main__":
    graphlib.TopologicalSorter(MAY_IMPORT).prepare()  # raises if the table allows a cycle
    sys.exit("\n".join([*faults(), *circles()]) or print("Imports run one way."))
