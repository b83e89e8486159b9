"""A context for a model as it is, to test the parts of the search without the plugin."""

from pyomo_cbs.options import check_options
from pyomo_cbs.rewriting.standard import standardise
from pyomo_cbs.search.core.context import Context
from pyomo_cbs.translation.translate import translate


def context_for(model, relaxable=False, **options):
    problem = standardise(translate(model).problem, relaxable).problem
    return Context(problem, check_options(options))
