"""The decisions of the schedule on one level, each made from gauges alone.

None can make an answer wrong. The simplex finishes from any iterate, and the certificate is checked
against every pair; these only decide how long that takes.
"""

from dataclasses import dataclass

from pins_stream.solver.pins.gauges import Reading
from pins_stream.solver.pins.proximal import WIDTH

# The first `t`, times the spread of the costs: small enough that potentials of zero are a fair guess.
FIRST_T = 8.0
# `t` grows by this each step, or by the larger factor where a step costs a pass over all pairs or
# changes nothing. Beyond 4, the noise of a sampled support carries into the next warm start.
GROWTH, FAST_GROWTH = 2.0, 4.0

# Densities (see `Reading`). Below the first, a coarse level has no more to teach the next.
REFINE_DENSITY = 2.2
# Below this, pivots finish the job for less than further Newton steps.
CROSSOVER_DENSITY = 1.1
# Among so few points pivots are so cheap that they finish from this gap on.
FEW_POINTS, FEW_GAP = 3000, 0.1
# A plan that has stopped changing is handed over up to this; on a grid, ties keep it near 1.6.
SETTLED_DENSITY = 3.0
# So is one whose next step needs a pass over this many columns, which costs more than the pivots it saves.
DEAR_PASS = 4000
# Above this, rows are sampled, and a scan must reach past any column that overshoots.
CROWDED_DENSITY, CROWDED_WIDTH = 8.0, 30.0
# A slope below this means that the plan has stopped changing: its costs tie, or differ on a finer scale.
STILL_SLOPE = 0.15
# A coarse level is left once `1 / t` falls below this share of its resolution.
RESOLVED = 0.3

# The columns' error allowed in a step. Error left behind is dear to remove later, and least dear to
# remove on the coarsest levels.
COARSE_ERROR, FINE_ERROR = 3e-3, 1e-3
# A step with more error than this has failed. Then `t` backs off by a factor and tries again: on a new
# level for as long as it takes, and otherwise so many times.
FAILED_ERROR, BACK_OFF, RETRIES = 0.02, 16.0, 2
# After so many failed steps in a row, or failed proofs of `rtol`, the simplex takes over.
PATIENCE = 2
# `t` stops where `1 / t` is this share of the value, or where it has outrun the costs' own digits.
FINEST, LARGEST_T = 1e-11, 1e18


@dataclass
class Pace:
    """What a level is like, and what its steps have shown so far."""

    level: int  # 0 for the finest
    shape: tuple[int, int]
    exhaustive: bool  # whether a scan visits every pair
    spread: float  # of the costs
    resolution: float  # costs on this level differ by about so much from the next finer's
    refined: bool  # whether its first guess comes from a coarser level

    def __post_init__(self) -> None:
        self.growth, self.width = self._usual_growth(), WIDTH
        self.allowed_error = COARSE_ERROR / self.level**2 if self.level else FINE_ERROR
        self.last: Reading | None = None  # of the last step that was kept
        self.failures = self.retries = self.failed_proofs = 0
        self.still = False

    def _usual_growth(self) -> float:
        return FAST_GROWTH if self.exhaustive else GROWTH

    def next_t(self, t: float) -> float:
        return t * self.growth or FIRST_T / self.spread

    def has_failed(self, now: Reading) -> bool:
        return now.error > FAILED_ERROR

    def is_crowded(self, now: Reading) -> bool:
        return now.density > CROWDED_DENSITY

    def has_few_points(self) -> bool:
        return sum(self.shape) <= FEW_POINTS

    def choose_width(self, now: Reading) -> None:
        self.width = CROWDED_WIDTH if self.has_failed(now) or self.is_crowded(now) else WIDTH

    def retry_from(self, now: Reading) -> float | None:
        """The smaller `t` to try again from, if this step failed and a retry is left."""
        first_step = self.refined and self.last is None and now.t * self.spread > FIRST_T
        if not self.has_failed(now) or not (first_step or self.retries < RETRIES):
            return None
        self.retries += not first_step
        return now.t / BACK_OFF

    def keep(self, now: Reading) -> None:
        """Take this step as the last, and choose the next one's growth."""
        last, self.last = self.last, now
        self.failures = self.failures + 1 if self.has_failed(now) else 0
        self.still = last is not None and last.t < now.t and now.slope(last) < STILL_SLOPE
        self.growth = FAST_GROWTH if self.still and now.density > SETTLED_DENSITY else self._usual_growth()

    def is_spent(self, now: Reading) -> bool:
        """Whether further steps would only fail again, or run out of digits."""
        out_of_digits = now.t * FINEST * now.scale > 1 or now.t * self.spread > LARGEST_T
        return out_of_digits or max(self.failures, self.failed_proofs - 1) >= PATIENCE

    def is_sparse_enough(self, now: Reading) -> bool:
        """For the next level, or on the finest for the simplex."""
        if self.level:
            return now.t * RESOLVED * self.resolution > 1 or now.density < REFINE_DENSITY
        if self.has_few_points() and now.gap < FEW_GAP:
            return True
        dear = self.exhaustive and self.shape[1] >= DEAR_PASS
        return now.density < (SETTLED_DENSITY if self.still or dear else CROSSOVER_DENSITY)
