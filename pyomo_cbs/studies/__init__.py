"""Design studies: models by cases by methods by seeds, with statistics and a report."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from pyomo_cbs.studies.errors import StudyError

if TYPE_CHECKING:
    from pyomo_cbs.studies.launch import study
    from pyomo_cbs.studies.report import write_report
    from pyomo_cbs.studies.results import Study

__all__ = ["Study", "StudyError", "study", "write_report"]

_NEEDED = ("pandas", "matplotlib", "cloudpickle", "filelock", "tqdm")


_HOMES = {"study": "launch", "write_report": "report", "Study": "results"}


def __getattr__(name: str) -> Any:
    # Workers import this package too, and start faster without pandas and matplotlib.
    if name in _HOMES:
        if missing := [needed for needed in _NEEDED if find_spec(needed) is None]:
            raise ImportError(f"Studies need {', '.join(missing)}: pip install 'pyomo-cbs[study]'")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
