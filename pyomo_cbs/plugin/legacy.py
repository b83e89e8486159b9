"""The solver in Pyomo's usual interface, which `pyomo.environ.SolverFactory` gives."""

import contextlib
import time
from collections.abc import Mapping
from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper
from pyomo.core import Model, Suffix, SymbolMap
from pyomo.core.base.label import NumericLabeler
from pyomo.core.kernel.block import IBlock
from pyomo.core.kernel.suffix import ISuffix
from pyomo.opt import Solution, SolverStatus
from pyomo.opt.results.solver import BlackBoxStats, BranchAndBoundStats

from pyomo_cbs.options import OPTIONS, split_options
from pyomo_cbs.plugin.display import display_of
from pyomo_cbs.plugin.loader import ROW_SUFFIXES, SUFFIXES, assignments
from pyomo_cbs.plugin.solver import Cbs, take_options
from pyomo_cbs.startup import collector_paused

# Keywords of Pyomo's solvers that run a program on files. They have nothing to act on here.
# Import Suffixes are filled whether `suffixes` names them or not.
_IDLE = (
    "executable",
    "keepfiles",
    "solnfile",
    "solver_io",
    "suffixes",
    "writer_config",
    "io_options",
    "file_determinism",
    "select",
)


def _modern(settings: Mapping[str, Any]) -> dict[str, Any]:
    modern = {name: value for name, value in settings.items() if name not in _IDLE}
    options = split_options(modern.pop("options_string", None) or "")
    if (limit := modern.pop("timelimit", None)) is not None:
        options["time_limit"] = limit
    modern["options"] = options | take_options(modern)
    return modern


class _Statistics(dict[str, dict[str, float]]):
    """Ours by subsolver, with the two attributes that Pyomo's results have under this name."""

    def __init__(self, rows: Mapping[str, dict[str, float]]) -> None:
        super().__init__(rows)
        self.branch_and_bound, self.black_box = BranchAndBoundStats(), BlackBoxStats()


class LegacyCbs(LegacySolverWrapper, Cbs):
    """Global optimisation of nonconvex, mixed-integer and black-box models.

    The stock wrapper refuses a solver's own keywords, and keeps one call's settings for the next.
    """

    def __init__(self, **settings: Any) -> None:
        # The factory turns any error here into an UnknownSolver, so options are checked in `solve`.
        settings = _modern(settings)
        options = settings.pop("options")
        pyomos = [
            name for name in ("name", *self.CONFIG) if name in settings and name not in OPTIONS
        ]
        super().__init__(**{name: settings.pop(name) for name in pyomos})
        self.options.update(options | settings)

    def set_options(self, options: Any) -> None:
        if isinstance(options, str):
            options = split_options(options)
        elif hasattr(options, "value"):  # the block of settings that `pyomo solve` passes
            options = {name: value for name, value in options.value().items() if value is not None}
        for name, value in options.items():
            self.options[name] = value

    def warm_start_capable(self) -> bool:
        return True

    def solve(self, model: Any, **settings: Any) -> Any:
        """Solve a model. Options are keywords, or a mapping in `options`.

        Whatever the outcome, it is in the results; only bad input raises.
        """
        began = time.perf_counter()
        logfile, timing = settings.pop("logfile", None), settings.pop("report_timing", False)
        config = self._configured(_modern(settings))
        with contextlib.ExitStack() as stack:
            if logfile:
                config.tee = [
                    *config.tee,
                    stack.enter_context(open(logfile, "w", encoding="utf-8")),
                ]
            results = self._search(model, config, began)
        legacy, solution = self._map_results(model, results)
        details = results.extra_info.value()
        legacy.problem.name = model.name
        for count in ("number_of_variables", "number_of_constraints"):
            setattr(legacy.problem, count, details.pop(count))
        details |= {"name": self.name, "termination_message": details["message"]}
        details["time"] = details["wallclock_time"]  # where scripts look with Pyomo's older solvers
        details["statistics"] = _Statistics(details["statistics"])
        del legacy.solver[0]["Statistics"]
        for name, value in details.items():
            setattr(legacy.solver, name, value)
        legacy.timing_info, legacy._smap_id = results.timing_info.value(), None
        legacy._repr_html_ = display_of(results.solution_loader)
        _hand_over(model, results.solution_loader, legacy, solution, config.load_solutions)
        if timing:
            print(f"{details['wallclock_time']:.2f} seconds required for the solver")
        return legacy


@collector_paused()
def _hand_over(model: Any, loader: Any, legacy: Any, best: Any, load: bool) -> None:
    count = legacy.solver.number_of_solutions = loader.get_number_of_solutions()
    kept = model.solutions if load and isinstance(model, Model) else None  # a Block has none
    if kept is not None:
        kept.clear(clear_symbol_maps=False)
    if not count:
        return
    if kept is not None or not load:
        _attach_solutions(model, loader, legacy, best)
    if load:
        loader.load_solution()
        if kept is not None:  # `pyomo solve` and `model.solutions.store_to` look here
            kept.add_symbol_map(legacy._smap)
            for number in range(count):
                last = number == count - 1
                kept.add_solution(legacy.solution(number), legacy._smap_id, delete_symbol_map=last)
        legacy.solution.clear()  # like Pyomo's own, these results no longer refer to the model
        legacy._smap = legacy._smap_id = None


def _attach_solutions(model: Any, loader: Any, legacy: Any, best: Any) -> None:
    """Put each design where `model.solutions.load_from(results, select=i)` finds it."""
    symbols = SymbolMap(NumericLabeler("c"))
    variables = [var for var, _ in assignments(loader)]
    names = [f"x{number}" for number in range(1, len(variables) + 1)]
    symbols.bySymbol.update(zip(names, variables, strict=True))
    symbols.byObject.update(zip(map(id, variables), names, strict=True))
    legacy._smap, legacy._smap_id = symbols, id(symbols)
    if legacy.solver.status == SolverStatus.error:  # `load_from` would refuse the point asked for
        legacy.solver.status = SolverStatus.warning
    # `load_from` takes `results.solution(i)` for its solution i, and that is item i - 1 of a list.
    for number in [*loader.get_solution_ids()[1:], 0]:
        solution = Solution() if number else best
        solution.status, solution._cuid = best.status, False
        if isinstance(model, IBlock):  # for its `load_solution`
            solution.symbol_map, solution.default_variable_value = symbols, None
        with loader.solution(number):
            values = [{"Value": value} for _, value in assignments(loader)]
            solution.variable.update(zip(names, values, strict=True))
            _attach_suffixes(model, loader, solution, symbols)
        legacy.solution.insert(solution)


def _attach_suffixes(model: Any, loader: Any, solution: Any, symbols: SymbolMap) -> None:
    for name in SUFFIXES:
        if _imports(model, name):
            entries = solution.constraint if name in ROW_SUFFIXES else solution.variable
            key = name if "_" in name else name.capitalize()  # as from Pyomo's other solvers
            for component, value in loader.suffix_values(name).items():
                entries.setdefault(symbols.getSymbol(component), {})[key] = value


def _imports(model: Any, name: str) -> bool:
    suffix = getattr(model, name, None)
    return isinstance(suffix, Suffix | ISuffix) and suffix.import_enabled()
