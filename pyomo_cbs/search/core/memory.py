"""What one solve leaves for the next."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class WarmStart:
    """It is used only under `warmstart`, and only for the same model."""

    # Of a flat problem with the structure of the templates.
    multipliers: np.ndarray | None = None
    sizes: Any = None
    pool: list[np.ndarray] = field(default_factory=list)  # the best first
    # Of any other. Its presolve may differ from solve to solve, so the values are kept by name.
    designs: list[dict[str, float]] = field(default_factory=list)


@dataclass
class Memory:
    """Arrays and machine code, with no reference to a model.

    The templates and the systems depend on a problem's structure alone, which is compared before
    they are used. So they change no answer.
    """

    templates: Any = None
    systems: deque[Any] = field(default_factory=lambda: deque(maxlen=2))
    warm: WarmStart = field(default_factory=WarmStart)
