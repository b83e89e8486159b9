"""Read AMPL models, data and scripts, with no need for AMPL.

See docs/reference/ampl-language.md.

`script` runs the files statement by statement, through `declarations`, `data` and `commands`. They
fill a `workspace` of `entities`, whose expressions are trees of `nodes`. `model` then evaluates
those trees with Pyomo's variables in place of numbers. `loading` stops at the first `solve`; the
package `scripts` goes on to the end.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from pyomo.common.gc_manager import PauseGC

from pyomo_cbs.formats.ampl.faults import Fault, Located
from pyomo_cbs.formats.ampl.loading import Loading
from pyomo_cbs.formats.ampl.model import build_model

__all__ = ["AmplScript", "read_script"]


@dataclass(frozen=True)
class AmplScript:
    model: Any
    options: dict[str, str]  # as `option` commands had set them at the first `solve`


def read_script(
    path: str | PathLike[str], *data: str | PathLike[str], params: Mapping[str, Any] | None = None
) -> AmplScript:
    """Read a model or script and its data files. `params` overrides parameters and sets."""
    script = Loading([Path(file) for file in (path, *data)], params or {})
    try:
        # Little made here is garbage, and looking for some would take most of the time.
        with PauseGC(), Located(None):
            script.run()
            model = build_model(script.workspace, Path(path).stem)
            return AmplScript(model, script.workspace.options)
    except Fault as fault:
        raise script.error(fault) from None
