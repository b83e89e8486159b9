"""Read AMPL models, data and scripts, with no need for AMPL. See docs/ampl-language.md.

`script` runs the files statement by statement, through `declarations`, `data` and `commands`. They
fill a workspace of `entities`, whose expressions are trees of `nodes`. `model` then evaluates those
trees with Pyomo's variables in place of numbers.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_cbs.formats.ampl.faults import Fault, Located, Sources
from pyomo_cbs.formats.ampl.model import build_model
from pyomo_cbs.formats.ampl.script import Script

__all__ = ["AmplScript", "read_script"]


@dataclass(frozen=True)
class AmplScript:
    model: Any
    options: dict[str, str]  # as `option` commands had set them at the first `solve`


def read_script(
    path: str | PathLike[str], *data: str | PathLike[str], params: Mapping[str, Any] | None = None
) -> AmplScript:
    """Read a model or script and its data files. `params` overrides parameters and sets."""
    path = Path(path)
    sources = Sources(path)
    script = Script(sources, params or {})
    try:
        # Little made here is garbage, and looking for some would take most of the time.
        with PauseGC(), Located(None):
            script.run(path, [Path(file) for file in data])
            return AmplScript(build_model(script.workspace, path.stem), script.workspace.options)
    except Fault as fault:
        fault.message += _hint(path)
        raise sources.error(fault) from None


def _hint(path: Path) -> str:
    """For a file that may not be an AMPL model at all."""
    suffix = path.suffix.lower()
    if suffix == ".dat":
        return f" ({path.name} was read as the model, which must come before its data)"
    if suffix not in ("", ".mod", ".run", ".ampl", ".txt"):
        return f" ({path.name} was read as AMPL; the formats are .mod, .run and .nl)"
    return ""
