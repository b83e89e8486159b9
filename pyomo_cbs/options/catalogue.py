"""Every method and every option."""

from pyomo_cbs.options import adaptive, evolution, genetic, interval, memetic
from pyomo_cbs.options.declaration import FUNCTION, SWITCH, MethodSpec, Option, choice, real, whole

_AUTO = MethodSpec("auto", "", "Chooses and combines searches by the model's structure")
_LOCAL = MethodSpec("local", "", "One local solve from the variables' values, as Ipopt makes")
_FAMILIES = (
    (_AUTO, _LOCAL),
    evolution.METHODS,
    adaptive.METHODS,
    interval.METHODS,
    genetic.METHODS,
    memetic.METHODS,
)

METHODS = {method.name: method for family in _FAMILIES for method in family}
ALGORITHMS = tuple(name for name, method in METHODS.items() if not method.only_base)
SEARCHES = tuple(name for name in ALGORITHMS if name != _LOCAL.name)  # the global ones
BASES = tuple(name for name, method in METHODS.items() if method.location and not method.base)

GENERAL = (
    Option("algorithm", choice(*ALGORITHMS), "The search method", "auto"),
    Option(
        "base",
        choice(*BASES),
        "The method inside a box strategy; its own options pass through",
        default_text=", ".join(f"{m.base} for {m.name}" for m in METHODS.values() if m.base),
    ),
    Option(
        "seed",
        whole(0),
        "Without a time limit, the same model, start, options and seed give the same answer",
        0,
    ),
    Option(
        "time_limit",
        real(0, infinite=True),
        "A cap in seconds, counted from the call. A named method compiles its kernel off the clock",
        default_text="none",
    ),
    Option(
        "max_evaluations",
        whole(1),
        "A cap on the points evaluated; at a finite effort also the budget of a method's schedules",
        default_text="the method's own",
    ),
    Option(
        "effort",
        real(0, above=True, infinite=True),
        "Scales the work done before the search stops by its own rule; inf goes on until a cap "
        "or the target",
        1.0,
    ),
    Option(
        "target",
        real(),
        "Stop at a feasible point this good; it never steers the search",
        default_text="none",
    ),
    Option(
        "gap",
        real(0),
        "Go on until the objective is within gap * max(1, abs(objective)) of a proven bound, or a "
        "cap is met",
        default_text="none",
    ),
    Option(
        "max_calls",
        whole(1),
        "A cap on the distinct points at which black boxes are called; auto plans for it",
        default_text="none",
    ),
    Option(
        "parallel_calls",
        whole(1),
        "Points whose black boxes may run at once; the same seed and count give the same answer",
        1,
    ),
    Option(
        "threads",
        whole(1),
        "Searches run side by side; the answer is the same for any count",
        default_text="all cores",
    ),
    Option(
        "feasibility_tolerance",
        real(0),
        "By how much a constraint may be missed; unless it is set, it follows the row's size. "
        "Bounds and domains hold exactly",
        1e-6,
    ),
    Option(
        "equality_tolerance",
        real(0),
        "The same for equalities",
        default_text="feasibility_tolerance",
    ),
    Option("presolve", SWITCH, "Tighten bounds and eliminate variables before the search", True),
    Option("polish", SWITCH, "End a named method with a local search; auto always does", True),
    Option("solutions", whole(1, 10_000), "Keep this many distinct local optima", 1),
    Option(
        "warmstart",
        SWITCH,
        "Also start from the optima and multipliers of this solver's last solve of the model",
        False,
    ),
    Option(
        "load_infeasible",
        SWITCH,
        "If no point is feasible, load the least infeasible one",
        False,
    ),
    Option(
        "callback",
        FUNCTION,
        "Called with each better feasible point; a true result stops the search",
        default_text="none",
    ),
)

OPTIONS = {option.name: option for option in GENERAL} | {
    option.name: option for method in METHODS.values() for option in method.defaults
}
