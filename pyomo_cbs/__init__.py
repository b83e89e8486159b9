"""A global optimisation solver for Pyomo and AMPL models.

Importing this package registers `cbs` in both of Pyomo's solver factories.
"""

import functools
import importlib
from typing import TYPE_CHECKING, Any, NoReturn

from pyomo.contrib.solver.common.factory import SolverFactory as _SolverFactory

from pyomo_cbs.model.problem import UnsupportedModelError
from pyomo_cbs.options import OptionError
from pyomo_cbs.plugin.legacy import LegacyCbs as _LegacyCbs
from pyomo_cbs.plugin.solver import Cbs as _Cbs
from pyomo_cbs.version import __version__

if TYPE_CHECKING:
    from pyomo_cbs import problems
    from pyomo_cbs.ampl.scripts import run
    from pyomo_cbs.boxes import BlackBox
    from pyomo_cbs.codegen.compiled_model import compile_model
    from pyomo_cbs.diagnosis.explain import explain
    from pyomo_cbs.formats.bridge import to_ampl
    from pyomo_cbs.formats.errors import FormatError
    from pyomo_cbs.fronts import front
    from pyomo_cbs.loading import load
    from pyomo_cbs.studies import study

__all__ = [
    "BlackBox",
    "FormatError",
    "OptionError",
    "UnsupportedModelError",
    "__version__",
    "compile_model",
    "explain",
    "front",
    "load",
    "problems",
    "run",
    "study",
    "to_ampl",
]

_SolverFactory.register("cbs", doc="Global optimisation by the Cutting Box Strategy")(
    _Cbs, _LegacyCbs
)

# These load on first use, so that importing the package costs no more than importing Pyomo.
_HOMES = {
    "BlackBox": "boxes",
    "FormatError": "formats.errors",
    "compile_model": "codegen.compiled_model",
    "explain": "diagnosis.explain",
    "front": "fronts",
    "load": "loading",
    "run": "ampl.scripts",
    "study": "studies",
    "to_ampl": "formats.bridge",
}


def __getattr__(name: str) -> Any:
    if name == "problems":
        return importlib.import_module("pyomo_cbs.problems")
    if name not in _HOMES:
        raise AttributeError(f"module 'pyomo_cbs' has no attribute {name!r}")
    try:
        return getattr(importlib.import_module(f"pyomo_cbs.{_HOMES[name]}"), name)
    except ImportError as error:
        if name != "study":
            raise
        # `import *` and `help` fetch every name, and must work without the extra.
        return functools.partial(_refuse, error)


def _refuse(error: ImportError, /, *arguments: Any, **keywords: Any) -> NoReturn:
    raise error


def __dir__() -> list[str]:
    return __all__
