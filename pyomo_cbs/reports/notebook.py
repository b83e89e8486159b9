"""A line in a notebook that shows how long work is going."""

import math
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from pyomo_cbs.options import Options

_DELAY, _INTERVAL = 2.0, 0.5  # seconds before the line appears, and between its changes


class Headway(NamedTuple):
    text: str
    share: float = 0.0  # of the work, or of the limit that is nearest; 0 if that is not known


def in_notebook() -> bool:
    """Whether this is the thread in which a Jupyter kernel runs its cells."""
    shell = sys.modules["IPython"].get_ipython() if sys.modules.get("IPython") else None
    return hasattr(shell, "kernel") and threading.current_thread() is threading.main_thread()


@contextmanager
def showing(headway: Callable[[], Headway], wanted: bool = True) -> Iterator[None]:
    """A thread of its own asks for the headway, so the line moves while a simulation runs."""
    if not (wanted and in_notebook()):
        yield
        return
    done = threading.Event()
    thread = threading.Thread(target=_show, args=(headway, done), daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def search_headway(
    options: Options, seconds: float, evaluations: int, calls: int, found: str
) -> Headway:
    limits = options.time_limit, options.max_evaluations, options.max_calls
    pairs = zip((seconds, evaluations, calls), limits, strict=True)
    share = max(spent / (limit or math.inf) for spent, limit in pairs)
    work = f"{evaluations:,} evaluations"
    if calls or options.max_calls:
        work = (
            f"{calls:,} of {options.max_calls:,} calls" if options.max_calls else f"{calls:,} calls"
        )
    return Headway(f"{seconds:.0f} s, {work}, {found}. An interrupt keeps what is found.", share)


def _show(headway: Callable[[], Headway], done: threading.Event) -> None:
    if done.wait(_DELAY):
        return
    from IPython.display import display

    line = display(_bundle(headway()), raw=True, display_id=True)
    while not done.wait(_INTERVAL):
        line.update(_bundle(headway()), raw=True)
    line.update({"text/plain": "", "text/html": ""}, raw=True)


def _bundle(headway: Headway) -> dict[str, str]:
    from pyomo_cbs.reports.pages import escaped  # a solve outside a notebook has no use for it

    value = f' value="{min(headway.share, 1):.3f}"' if headway.share else ""
    text = f'<span class="tex2jax_ignore mathjax_ignore">{escaped(headway.text)}</span>'
    return {"text/plain": headway.text, "text/html": f"<progress{value}></progress> {text}"}
