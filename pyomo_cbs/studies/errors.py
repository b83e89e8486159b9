"""The error that a study ends in when it cannot start or cannot go on."""

from typing import Any


class StudyError(ValueError):
    """A study is ill-defined, its folder cannot be used, or its workers cannot be reached."""


def as_dict(given: Any, what: str) -> dict[Any, Any]:
    """A copy of an argument that must be a mapping, or None for an empty one."""
    if given is not None and not hasattr(given, "keys"):
        raise StudyError(f"{what} must be a mapping from names to values, not {given!r}")
    return {} if given is None else dict(given)
