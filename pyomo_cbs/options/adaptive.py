"""Options of the methods that adapt F and CR as they run."""

from pyomo_cbs.options.declaration import FRACTION, SWITCH, MethodSpec, Option, choice, real, whole
from pyomo_cbs.options.evolution import (
    CONVERGENCE,
    GENERATIONS,
    MAX_SCALE_FACTOR,
    MIN_SCALE_FACTOR,
    POPULATION,
)

POPULATION_PER_VARIABLE = Option(
    "population_per_variable",
    whole(1, 10_000),
    "Members at first for each variable, unless `population` is set; capped on large models",
)
FINAL_POPULATION = Option(
    "final_population", whole(4, 100_000), "Members left when the budget is spent"
)
EVALUATIONS_PER_VARIABLE = Option(
    "evaluations_per_variable", whole(1), "The budget of one run, unless `max_evaluations` sets it"
)
BEST_SHARE = Option(
    "best_share",
    real(0, 1, above=True),
    "p, the share of the members that lead current-to-pbest at first; it falls by half",
)
ARCHIVE_RATE = Option(
    "archive_rate", real(0, 10), "Points that lost, kept as donors, for each member"
)
HISTORY_LENGTH = Option("history_length", whole(2, 1000), "H, the remembered pairs of F and CR")
EPSILON_QUANTILE = Option(
    "epsilon_quantile", FRACTION, "The share of the first population whose violation is forgiven"
)
EPSILON_EXPONENT = Option(
    "epsilon_exponent", real(0, 100), "The power by which the forgiven violation falls"
)
EPSILON_SPAN = Option(
    "epsilon_span", FRACTION, "The share of the budget after which no violation is forgiven"
)
RESTART_STRANDED = Option(
    "restart_stranded",
    SWITCH,
    "Start again if the population collapses on a forgiven, infeasible point; the paper does not",
)
RANKING = Option(
    "ranking",
    choice("competitive", "stochastic", "feasibility"),
    "How constraints enter selection: global competitive ranking, stochastic ranking, or the "
    "rules of feasibility and dominance",
)
OBJECTIVE_WEIGHT = Option(
    "objective_weight", FRACTION, "Pf, the objective's part in a ranking; keep it below 0.5"
)
SCALE_RENEWAL_RATE = Option(
    "scale_renewal_rate", FRACTION, "The chance that a member draws a new F in a generation"
)
CROSSOVER_RENEWAL_RATE = Option(
    "crossover_renewal_rate", FRACTION, "The chance that a member draws a new CR in a generation"
)
BEST_PERIOD = Option(
    "best_period", whole(1, 10**9), "B: every B generations, all mutants start from the best point"
)
INVERSION_RATE = Option(
    "inversion_rate", FRACTION, "The chance that a stretch of a trial's coordinates is reversed"
)
PROJECTION = Option(
    "projection", SWITCH, "Put a coordinate that leaves its bounds on them, instead of redrawing it"
)
CATALOGUE_MUTATION = Option(
    "catalogue_mutation",
    choice("random", "step"),
    "A mutant's catalogue size is drawn afresh, or moves along the sorted sizes as an integer does",
)

SUCCESS_HISTORY_DEFAULTS = {
    POPULATION: None,
    POPULATION_PER_VARIABLE: 15,
    FINAL_POPULATION: 6,
    EVALUATIONS_PER_VARIABLE: 20_000,
    BEST_SHARE: 0.25,
    ARCHIVE_RATE: 2.6,
    HISTORY_LENGTH: 5,
    EPSILON_QUANTILE: 0.7,
    EPSILON_EXPONENT: 4.0,
    EPSILON_SPAN: 0.85,
    CONVERGENCE: 0.0,
}

METHODS = (
    MethodSpec(
        "mcde",
        "mcde:Mcde",
        "Self-adaptive differential evolution that ranks points by objective and violation",
        {
            POPULATION: None,
            GENERATIONS: 1750,
            RANKING: "competitive",
            OBJECTIVE_WEIGHT: 0.45,
            MIN_SCALE_FACTOR: 0.1,
            MAX_SCALE_FACTOR: 1.0,
            SCALE_RENEWAL_RATE: 0.1,
            CROSSOVER_RENEWAL_RATE: 0.1,
            BEST_PERIOD: 10,
            INVERSION_RATE: 0.05,
            PROJECTION: False,
            CATALOGUE_MUTATION: "random",
            CONVERGENCE: 0.0,
        },
    ),
    MethodSpec(
        "bbde",
        "bbde:Bbde",
        "Differential evolution with three strategies, remembered F and CR, epsilon levels and "
        "a shrinking population",
        {**SUCCESS_HISTORY_DEFAULTS, RESTART_STRANDED: True},
    ),
)
