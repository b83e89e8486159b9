"""Fails if a part of the package imports one that it may not. Imports inside functions count."""

import ast
import graphlib
import sys
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "pyomo_cbs"

# For all to use; they use nothing of ours.
FOUNDATIONS = {"jit", "options", "startup", "status", "version"}
MAY_IMPORT = {
    "model": {"pyomo"},
    "codegen": {"model"},
    "intervals": {"model"},
    "presolve": {"model", "intervals"},
    "search": {"model", "codegen", "intervals", "presolve"},
    "plugin": {"pyomo", "model", "search"},
    "formats": {"pyomo"},
    "problems": {"pyomo"},
    "sources": {"pyomo", "formats", "problems"},
    "studies": {"pyomo", "model", "plugin", "formats", "problems", "sources"},
    "cli": {"pyomo", "model", "plugin", "formats", "problems", "sources", "studies"},
    "__init__": {"pyomo", "model", "codegen", "plugin", "formats", "problems", "studies"},
    "__main__": {"cli"},
}


def imported_parts(path):
    """The line and the part of each import of ours, or of Pyomo."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                top, part, *_ = f"{prefix}{alias.name}.__init__".split(".")
                if top in ("pyomo", PACKAGE.name):
                    yield node.lineno, top if top == "pyomo" else part


def faults():
    for path in sorted(PACKAGE.rglob("*.py")):
        home = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        allowed = set() if home in FOUNDATIONS else MAY_IMPORT[home] | FOUNDATIONS
        for line, part in imported_parts(path):
            if part != home and part not in allowed:
                yield f"{path}:{line}: {home} may not import {part}"


if __name__ == "__main__":
    graphlib.TopologicalSorter(MAY_IMPORT).prepare()  # raises if the table allows a cycle
    sys.exit("\n".join(faults()) or print("Imports run one way."))
