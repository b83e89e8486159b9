"""The `cbs` command. numpy and numba are imported only to solve, so `cbs -v` answers at once."""

import io
import os
import sys
from collections.abc import Sequence

from pyomo_cbs.cli import manual
from pyomo_cbs.cli.arguments import UsageError, parse_arguments
from pyomo_cbs.formats import FormatError
from pyomo_cbs.interrupts import terminating_as_by_ctrl_c
from pyomo_cbs.model.problem import UnsupportedModelError
from pyomo_cbs.options import OptionError
from pyomo_cbs.startup import exit_without_collecting

__all__ = ["main"]

_NO_SOLUTION, _BAD_INPUT = 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    _open_closed_streams()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name must not cost the result
    try:
        with terminating_as_by_ctrl_c():
            status = _dispatch(list(sys.argv[1:] if argv is None else argv), argv is None)
        sys.stdout.flush()
    except (UsageError, OptionError, FormatError, UnsupportedModelError) as error:
        print(f"cbs: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("cbs: interrupted", file=sys.stderr)
        return _NO_SOLUTION
    except MemoryError:
        print("cbs: there is not enough memory for this model", file=sys.stderr)
        return _BAD_INPUT
    except BrokenPipeError:  # as in `cbs model.nl | head`; Python would flush again at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _NO_SOLUTION
    return status


def _open_closed_streams() -> None:
    """A service may start us without them. The next file to be opened would take their number."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            nowhere = os.open(os.devnull, os.O_RDWR)
            os.set_inheritable(nowhere, True)
            setattr(sys, name, os.fdopen(nowhere, "w" if number else "r", encoding="utf-8"))


def _dispatch(argv: list[str], is_process: bool) -> int:
    if argv[:1] == ["study"]:
        from pyomo_cbs.cli.study import main as run_study

        return run_study(argv[1:])
    if argv[:1] == ["front"]:
        from pyomo_cbs.cli.front import main as run_front

        return run_front(argv[1:])
    if argv[:1] == ["explain"]:
        from pyomo_cbs.cli.explain import main as run_explain

        return run_explain(argv[1:])
    arguments = parse_arguments(argv)
    if is_process and not any(".py" in word.lower() for word in arguments.words):
        exit_without_collecting()
    if arguments.help:
        print(manual.help_text())
    elif arguments.version:
        print(manual.BANNER)
    elif arguments.list_options:
        print(manual.option_list())
    elif arguments.compile:
        from pyomo_cbs.cli.compile import compile_all

        if arguments.words:
            raise UsageError("--compile takes no model and no option")
        compile_all()
        print("cbs: every kernel is compiled")
    elif not arguments.words:
        raise UsageError(f"no model is named; see cbs --help\n\n{manual.USAGE}")
    elif arguments.called_by_ampl or arguments.write_sol:
        from pyomo_cbs.cli import protocol

        return protocol.run(arguments)
    else:
        from pyomo_cbs.cli import solve

        return solve.run(arguments)
    return 0
