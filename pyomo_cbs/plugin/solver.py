"""The solver in Pyomo's new interface, `pyomo.contrib.solver`. Importing it loads no numpy."""

import datetime
import functools
import logging
import time
from collections.abc import Mapping
from typing import Any, NoReturn
from weakref import WeakKeyDictionary

from pyomo.common.config import ConfigValue
from pyomo.common.log import LogStream
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import SolverConfig
from pyomo.contrib.solver.common.results import Results, SolutionStatus
from pyomo.contrib.solver.common.util import NoOptimalSolutionError, NoSolutionError
from pyomo.core.base.block import BlockData
from pyomo.core.kernel.block import IBlock
from pyomo.core.staleflag import StaleFlagManager

from pyomo_cbs.model.memory import Memory
from pyomo_cbs.options import (
    OPTIONS,
    OptionError,
    check_options,
    check_value,
    default_text,
    split_options,
)
from pyomo_cbs.plugin.loader import forget_multipliers
from pyomo_cbs.plugin.results import Loader, explained, make_results
from pyomo_cbs.startup import collector_paused
from pyomo_cbs.version import __version__


def take_options(settings: dict[str, Any]) -> dict[str, Any]:
    """Remove the keywords that hold several options, as a mapping or as 'name=value ...'."""
    options: dict[str, Any] = {}
    for keyword in ("solver_options", "options"):
        given = settings.pop(keyword, None) or {}
        if not isinstance(given, str) and not hasattr(given, "keys"):
            raise OptionError(f"'{keyword}' must be a mapping of names to values, not {given!r}.")
        options.update(split_options(given) if isinstance(given, str) else given)
    return options


def _raise_with_best_point(error: BaseException, results: Results, load: bool) -> NoReturn:
    """Pass on the exception that has ended a solve, but keep what the search has found."""
    if load and results.solution_loader.get_number_of_solutions():
        results.solution_loader.load_vars()
        error.add_note("The model's variables hold the best point that cbs had found.")
    vars(error)["results"] = results
    raise error


def _configuration() -> SolverConfig:
    """Pyomo's settings and our options. An option that is None has its default.

    A subclass that declared them would do so again in each copy, which each solve makes.
    """
    config = SolverConfig()
    for name, option in OPTIONS.items():
        if name not in config:
            text = f"{option.description} ({option.domain.description}; {default_text(option)})"
            config.declare(name, ConfigValue(None, functools.partial(check_value, name), text))
    return config


class Cbs(SolverBase):
    """Global optimisation of nonconvex, mixed-integer and black-box models."""

    CONFIG = _configuration()

    def __init__(self, **settings: Any) -> None:
        super().__init__(name=settings.pop("name", "cbs"))
        self._memories: WeakKeyDictionary[Any, Memory] = WeakKeyDictionary()  # by model
        if settings:
            self.config = self._configured(settings)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pyomo's configurations cannot be pickled, so a copy is made anew from the settings."""
        settings = {name: self.config[name] for name in self.config}
        settings |= {
            "tee": bool(settings["tee"]),
            "solver_options": dict(settings["solver_options"]),
        }
        given = {name: value for name, value in settings.items() if value is not None}
        return functools.partial(type(self), name=self.name, **given), ()

    def available(self) -> Availability:
        return Availability.FullLicense

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".")[:3])

    def _configured(self, settings: Mapping[str, Any]) -> Any:
        """A copy of the configuration with one call's settings, which win over all earlier ones."""
        settings = dict(settings)
        options = take_options(settings)
        options |= {
            k: settings.pop(k) for k in list(settings) if k in OPTIONS or k not in self.config
        }
        config = self.config(preserve_implicit=True)
        if settings:
            config.set_value(settings)
        options = {**config.solver_options.value(), **options}
        for name, value in options.items():
            config[name] = check_value(name, value)
        for name in list(config.solver_options):
            del config.solver_options[name]
        return config

    def solve(self, model: Any, **settings: Any) -> Results:
        """Solve a model. Options are keywords, or a mapping in `options` or `solver_options`."""
        began = time.perf_counter()
        config = self._configured(settings)
        results = self._search(model, config, began)
        optimal = results.solution_status is SolutionStatus.optimal
        if config.raise_exception_on_nonoptimal_result and not optimal:
            raise explained(NoOptimalSolutionError(), results.extra_info.message)
        if config.load_solutions:
            if results.solution_status is SolutionStatus.noSolution:
                raise explained(NoSolutionError(), results.extra_info.message)
            results.solution_loader.load_solution()
        return results

    def _search(self, model: Any, config: Any, began: float, kept_calls: Any = None) -> Results:
        started = datetime.datetime.now(datetime.UTC)
        options = check_options({name: config[name] for name in OPTIONS})
        with collector_paused():
            from pyomo_cbs.plugin.solve import solve_translated  # numba takes a second to load

        lines: list[str] = []
        streams = [
            LogStream(logging.INFO, s) if isinstance(s, logging.Logger) else s for s in config.tee
        ]

        def write(text: str) -> None:
            lines.append(text)
            for stream in streams:
                stream.write(text)
                stream.flush()

        # It is taken out meanwhile, as another thread may be using this solver.
        is_block = isinstance(model, BlockData | IBlock)
        memory = self._memories.pop(model, Memory()) if is_block else Memory()
        translation, answer = solve_translated(
            model, options, write, None, False, began, kept_calls, memory
        )
        if not answer.failure:  # whose traceback, by way of the clock, would keep the model alive
            self._memories[model] = memory
        StaleFlagManager.mark_all_as_stale()
        if config.load_solutions:
            forget_multipliers(model)
        results = make_results(answer, Loader(model, translation, answer, options.load_infeasible))
        if answer.failure:
            _raise_with_best_point(answer.failure, results, config.load_solutions)
        results.solver_name, results.solver_version = self.name, self.version()
        results.solver_config, results.solver_log = config, "".join(lines)
        results.timing_info.start_timestamp = started
        results.timing_info.wall_time = time.perf_counter() - began
        results.extra_info.number_of_variables = len(translation.variables)
        results.extra_info.number_of_constraints = len(translation.constraints)
        return results
