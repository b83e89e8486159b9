"""Model files to Pyomo models. Each reader is imported when it is first needed."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyomo_cbs.formats.errors import FormatError

if TYPE_CHECKING:
    from amplpy import AMPL


def load(
    path: "str | PathLike[str] | AMPL",
    *data: str | PathLike[str],
    params: Mapping[str, Any] | None = None,
    reader: str = "builtin",
) -> Any:
    """Read an .nl file, or an AMPL model or script with its data files, into a ConcreteModel.

    `params` overrides the parameters of an AMPL model. `reader="ampl"` has an installed AMPL read
    the files instead, through amplpy; an `amplpy.AMPL` object in place of the path gives the
    model that it holds. A file that cannot be read raises `FormatError`.
    """
    if reader not in ("builtin", "ampl"):
        raise ValueError(f"reader must be 'builtin' or 'ampl', not {reader!r}")
    if not isinstance(path, (str, PathLike)):
        if not hasattr(path, "read_data") or data or params:
            raise TypeError("load takes the paths of files, or just an amplpy.AMPL object")
        from pyomo_cbs.formats.bridge import from_ampl

        return from_ampl(path)
    if Path(path).suffix.lower() == ".nl":
        if data or params:
            raise FormatError("an .nl file is complete: it takes no data files or parameters", path)
        from pyomo_cbs.formats.nl import read_nl

        return read_nl(path).model
    if reader == "ampl":
        from pyomo_cbs.formats.bridge import read_with_ampl

        return read_with_ampl(path, *data, params=params)
    from pyomo_cbs.ampl.loading import read_script

    return read_script(path, *data, params=params).model
