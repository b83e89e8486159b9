"""Records of which a large model has one for each variable or row."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
def record(cls: type[T]) -> type[T]:
    """A dataclass that only the type checker keeps frozen: `frozen` makes it five times as slow."""
    return dataclass(slots=True, unsafe_hash=True)(cls)
