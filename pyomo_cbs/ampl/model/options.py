"""AMPL's options, before a script has set any."""

import os

# AMPL's defaults of the options that mean something here.
OPTIONS = {
    "ampl_include": "",
    "cbs_options": "",
    "csvdisplay_header": "1",
    "csvdisplay_precision": "0",
    "display_1col": "20",
    "display_eps": "0",
    "display_max_2d_cols": "0",
    "display_precision": "6",
    "display_round": "",
    "display_transpose": "0",
    "display_width": "79",
    "expand_precision": "6",
    "expand_round": "",
    "gutter_width": "3",
    "log_file": "",
    "objective_precision": "10",
    "omit_zero_cols": "0",
    "omit_zero_rows": "0",
    "print_precision": "0",
    "print_round": "",
    "print_separator": " ",
    "randseed": "1",
    "relax_integrality": "0",
    "reset_initial_guesses": "0",
    "solution_precision": "0",
    "solution_round": "",
    "solve_result_table": "\n0\tsolved\n200\tinfeasible\n300\tunbounded\n400\tlimit\n",
    "solver": "cbs",
    "solver_msg": "1",
}

# The command reads the first itself, and the second would name a file to be overwritten.
_NOT_INHERITED = ("cbs_options", "log_file")


def inherited(name: str) -> str:
    """As in AMPL, from the process's environment, or else the default."""
    default = OPTIONS.get(name, "")
    return default if name in _NOT_INHERITED else os.environ.get(name, default)


def first_options() -> dict[str, str]:
    """The rest of the environment is read only by name, so that `option;` does not list it."""
    return {name: inherited(name) for name in OPTIONS}
