"""The commands that shape a model. Those that solve it or print are in `scripts`."""

from pyomo_cbs.ampl.commands import (
    assignments,
    environment,
    reading,
    selection,
    statements,
    tables,
)
from pyomo_cbs.ampl.commands.context import Reader, skip

_OUTPUT = (
    *("display", "_display", "csvdisplay", "print", "printf", "expand", "solexpand", "show"),
    *("xref", "write", "remove"),
)

READERS: dict[str, Reader] = {
    **dict.fromkeys(_OUTPUT, skip),
    **assignments.READERS,
    **environment.READERS,
    **reading.READERS,
    **selection.READERS,
    **statements.READERS,
    **tables.READERS,
}
