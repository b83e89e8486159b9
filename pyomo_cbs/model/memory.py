"""What one solve leaves for the next. Importing it loads no numpy."""

from collections import deque
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np


class LastOptima(NamedTuple):
    """Of a flat problem. They are used only with the templates with which they were found."""

    templates: Any
    start: "np.ndarray"  # of that solve
    pool: list["np.ndarray"]  # the best first
    multipliers: "np.ndarray | None"  # of the best
    sizes: Any


class Fingerprint(NamedTuple):
    structure: int
    numbers: "np.ndarray"


class WholeSearch(NamedTuple):
    """One that ended by its own rule, and did more than to confirm a design."""

    problem: Fingerprint
    effort: float
    work: float
    enumerators: frozenset[str]  # the subsolvers that went through all choices


@dataclass
class WarmStart:
    """Every solve fills it, but it is used only under `warmstart`."""

    optima: LastOptima | None = None
    # Of the general search. Its presolve may differ from solve to solve, so values go by name.
    designs: list[dict[str, float]] = field(default_factory=list)
    search: WholeSearch | None = None


@dataclass(eq=False)
class Memory:
    """Arrays and machine code, with no reference to a model.

    The templates and the systems depend on a problem's structure alone, which is compared before
    they are used. So they change no answer.
    """

    templates: Any = None
    runners: dict[Any, Any] = field(default_factory=dict)  # of the templates' programs
    systems: deque[Any] = field(default_factory=lambda: deque(maxlen=2))
    warm: WarmStart = field(default_factory=WarmStart)
