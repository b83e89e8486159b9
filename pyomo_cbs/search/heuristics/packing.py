"""Plain MDE, for a model that marks points as interchangeable."""

from pyomo_cbs.model.features import Features
from pyomo_cbs.options import Options, defaults_for
from pyomo_cbs.search.core.limits import UNLIMITED
from pyomo_cbs.search.core.subsolver import Steps, Subsolver
from pyomo_cbs.search.kernels.artificial_bounds import RADII, ArtificialBounds
from pyomo_cbs.search.kernels.region import make_region

_PATIENCE = 40  # sweeps; a run takes about ten


class PackingMde(Subsolver):
    """Each run has a population of its own. The pool would keep to its first good layout."""

    name = "packing"
    is_shared = True

    @classmethod
    def applies(cls, features: Features) -> bool:
        return features.is_packing

    def share(self) -> float:
        return 6.0

    def patience(self) -> float:
        return _PATIENCE

    def steps(self) -> Steps:
        from pyomo_cbs.search.methods.basins import Basins
        from pyomo_cbs.search.methods.memetic import Memetic  # it loads SciPy

        context, method = self.context, Memetic(Options(defaults_for("mde")))
        box = ArtificialBounds(context).box(RADII[0])
        region = make_region(context.genes, *box, method.tolerance)
        while True:
            yield from method.sweeps(context, Basins(context, region, UNLIMITED))
            yield None
