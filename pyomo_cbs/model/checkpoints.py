"""How long work in Python gives up when the time is over."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")

STRIDE = 2048  # steps between two looks at the deadline; work on a small model is never given up
_FEW = 8  # so few steps are not worth counting


class OutOfTimeError(Exception):
    pass


@dataclass(slots=True)
class _Deadline:
    expired: Callable[[], bool]
    steps: int = 0  # of short passes, since the last look


_current: ContextVar[_Deadline | None] = ContextVar("deadline", default=None)


@contextlib.contextmanager
def deadline(expired: Callable[[], bool] | None) -> Iterator[None]:
    """Within this, any pass over a large model may raise OutOfTimeError. None lifts a deadline."""
    token = _current.set(_Deadline(expired) if expired else None)
    try:
        yield
    finally:
        _current.reset(token)


def heed_deadline() -> None:
    if (current := _current.get()) and current.expired():
        raise OutOfTimeError


def paced(items: Iterable[T], stride: int = STRIDE) -> Iterable[T]:
    """The items, with a look at the deadline after each `stride` of them.

    Shorter sequences add up, or a thousand sums of a thousand terms would pass without a look.
    """
    if not isinstance(items, (list, tuple, range)) or len(items) > stride:
        return itertools.chain.from_iterable(_batches(iter(items), stride))
    if len(items) > _FEW and (current := _current.get()):
        current.steps += len(items)
        if current.steps >= STRIDE:
            current.steps = 0
            heed_deadline()
    return items


def _batches(items: Iterator[T], size: int) -> Iterator[list[T]]:
    while len(batch := list(itertools.islice(items, size))) == size:
        yield batch
        heed_deadline()
    yield batch
