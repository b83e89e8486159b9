"""Each option, declared once. This imports neither Pyomo nor numpy, so that help is instant."""

from pyomo_cbs.options.catalogue import ALGORITHMS, GENERAL, METHODS, OPTIONS, SEARCHES
from pyomo_cbs.options.checking import (
    Options,
    check_options,
    check_value,
    defaults_for,
    split_options,
)
from pyomo_cbs.options.declaration import Option, OptionError
from pyomo_cbs.options.manual import default_text

__all__ = [
    "ALGORITHMS",
    "GENERAL",
    "METHODS",
    "OPTIONS",
    "SEARCHES",
    "Option",
    "OptionError",
    "Options",
    "check_options",
    "check_value",
    "default_text",
    "defaults_for",
    "split_options",
]
