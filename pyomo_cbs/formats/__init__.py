"""Users' files as text and tables, and AMPL's .nl and .sol files."""

from pyomo_cbs.formats.errors import FormatError

__all__ = ["FormatError"]
