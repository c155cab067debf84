"""Each method as a choice of the caps in Algorithm 2, with the defaults of the paper's appendix."""

from __future__ import annotations

import math
from typing import NamedTuple

from pins_stream.base.errors import InputError
from pins_stream.base.options import Options

# The paper's eta, for costs that span [0, 1].
ETA_SHARE = 1e-2
OUTER_STEPS = 250  # K
WARM_UP_SWEEPS = 100  # T1
NEWTON_STEPS = 50  # T2
SINKHORN_SWEEPS = 50_000  # the cap where Sinkhorn is the only inner solver
# An inner solve ends once the marginals miss the weights by this much in all.
MARGINAL_TOLERANCE = 1e-9
# Unless told how many steps to take or what gap to reach, the outer loop ends at a step that changes the
# cost by less than this share. The paper omits its rule; this gives its four printed counts to within two.
OUTER_TOLERANCE = 1e-4

# Whether a method has the outer loop, and whether it has Newton steps.
_PARTS = {
    "pins-paper": (True, True),
    "sinkhorn-eppa": (True, False),
    "newton": (False, True),
    "sinkhorn": (False, False),
}


class Settings(NamedTuple):
    eta: float
    proximal: bool
    outer: int
    outer_tolerance: float
    sweeps: int
    newton: int
    rho: float | None  # `None` retains a fixed number of entries instead

    @classmethod
    def chosen(cls, options: Options, least_cost: float, greatest_cost: float) -> Settings:
        proximal, has_newton = _PARTS[options["method"]]
        settings = cls(
            eta=float(options["eta"] or ETA_SHARE * (greatest_cost - least_cost) or ETA_SHARE),
            proximal=proximal,
            outer=(options["max_outer"] or OUTER_STEPS) if proximal else 1,
            outer_tolerance=0.0 if options["max_outer"] or options["rtol"] else OUTER_TOLERANCE,
            sweeps=options["max_sinkhorn"] or (WARM_UP_SWEEPS if has_newton else SINKHORN_SWEEPS),
            newton=(options["max_newton"] or NEWTON_STEPS) if has_newton else 0,
            rho=options["rho"],
        )
        if not math.isfinite(settings.outer / settings.eta * max(-least_cost, greatest_cost, 1.0)):
            raise InputError(f"eta = {settings.eta!r} is too small: these costs divided by it overflow")
        return settings
