"""The methods of a study: each algorithm with the options that it takes, and their sweeps."""

from collections.abc import Mapping
from typing import Any

from pyomo_cbs.options import check_options, check_value, defaults_for
from pyomo_cbs.studies.cases import grid, is_sweep
from pyomo_cbs.studies.errors import StudyError, as_dict

Method = dict[str, Any]  # as the manifest holds it: name, family, algorithm, options, varied


def take_out(options: dict[str, Any], name: str, default: int) -> int:
    """Remove an option that belongs to the whole study, and return its value."""
    value = check_value(name, options.pop(name, None))
    return default if value is None else value


def expand(algorithms: Any, shared: Mapping[str, Any]) -> list[Method]:
    """A method for each algorithm and each combination of the swept options that it takes."""
    shared = dict(shared)
    if "algorithm" in shared:
        if _values("algorithm", algorithms) != ["auto"]:
            raise StudyError("give the algorithms once: as `algorithms`, or as the option")
        algorithms = shared.pop("algorithm")
    if not isinstance(algorithms, Mapping):
        algorithms = {name or "auto": {} for name in _values("algorithm", algorithms)}
    if not algorithms:
        raise StudyError("a study needs an algorithm")

    methods: dict[str, Method] = {}
    for family, given in algorithms.items():
        own = as_dict(given, f"algorithms[{family!r}]")
        _refuse_shared_only(own, ("seed", "threads"))
        algorithm = check_value("algorithm", own.pop("algorithm", family))
        axes = {name: _values(name, values) for name, values in sorted((shared | own).items())}
        for combination in grid(axes):
            options = _taken(algorithm, dict(zip(axes, combination, strict=True)))
            varied = {name: value for name, value in options.items() if len(axes[name]) > 1}
            name = " ".join([str(family), *(f"{key}={value}" for key, value in varied.items())])
            methods[name] = {
                "name": name,
                "family": str(family),
                "algorithm": algorithm,
                "options": options,
                "varied": varied,
            }
        _refuse_unused(own, [each for each in methods.values() if each["family"] == str(family)])
    _refuse_unused(shared, list(methods.values()))
    return list(methods.values())


def for_model(
    methods: list[Method], given: Mapping[str, Any]
) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """A model's own options, checked, and all the options of each method on that model."""
    swept = [name for method in methods for name in method["varied"]]
    _refuse_shared_only(given, ("seed", "threads", "algorithm", "base", *swept))
    own = {name: check_value(name, value) for name, value in given.items()}
    merged = [m | {"options": _taken(m["algorithm"], m["options"] | own)} for m in methods]
    _refuse_unused(own, merged)
    options = [method["options"] | {"algorithm": method["algorithm"]} for method in merged]
    for each in options:
        check_options(each)
    return own, options


def _values(name: str, values: Any) -> list[Any]:
    listed = [value for (value,) in grid({name: values})] if is_sweep(values) else [values]
    return list(dict.fromkeys(check_value(name, value) for value in listed))


def _taken(algorithm: str, options: Mapping[str, Any]) -> dict[str, Any]:
    known = defaults_for(algorithm, options.get("base"))
    return {name: value for name, value in options.items() if name in known}


def _refuse_unused(given: Mapping[str, Any], methods: list[Method]) -> None:
    for name, values in given.items():
        if methods and not any(name in method["options"] for method in methods):
            first = {"algorithm": methods[0]["algorithm"], **methods[0]["options"]}
            check_options(first | {name: _values(name, values)[0]})  # says who does take it


def _refuse_shared_only(given: Mapping[str, Any], names: tuple[str, ...]) -> None:
    for name in names:
        if name in given:
            raise StudyError(f"the option {name!r} can only be set for the whole study here")
