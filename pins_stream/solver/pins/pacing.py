"""The decisions of the schedule, each made from gauges alone.

None can make an answer wrong. The simplex finishes from any iterate, and the certificate is checked
against every pair; these only decide how long that takes.
"""

from typing import NamedTuple

from pins_stream.solver.pins.gauges import Reading
from pins_stream.solver.pins.proximal import WIDTH, Inner, Links

# The first `t`, times the spread of the costs: small enough that potentials of zero are a fair guess.
FIRST_T = 8.0
# `t` grows by this each step, or by the larger factor where a step costs a pass over all pairs or
# changes nothing. A warm start multiplies a sample's noise by as much, so not if this share are samples.
GROWTH, FAST_GROWTH, SAMPLED = 2.0, 4.0, 0.5

# Densities (see `Reading`). Below the first, a sample has no more to teach the next level, which starts at
# the `t` that would bring the sample to the second: any sharper, and its guess misses by many `1 / t`.
REFINE_DENSITY, HANDED_DENSITY = 8.0, 3.5
# Below this, pivots finish the job for less than further Newton steps.
CROSSOVER_DENSITY = 1.9
# Among so few points pivots are so cheap that they finish from this gap on.
FEW_POINTS, FEW_GAP = 3000, 0.1
# A plan that has stopped changing is handed over up to this; on a grid, ties keep it near 1.6.
SETTLED_DENSITY = 3.0
# Above this, rows are sampled, and a scan must reach past any column that overshoots.
CROWDED_DENSITY, CROWDED_WIDTH = 8.0, 30.0
# The width of a scan changes by these factors, up to this.
WIDER, NARROWER, WIDEST = 2.0, 0.85, 50.0
# It is widest where rows outnumber columns by this factor, and are below this density.
LOPSIDED, LOPSIDED_DENSITY = 1.5, 4.5
# A slope below this means that the plan has stopped changing: its costs tie, or differ on a finer scale.
STILL_SLOPE = 0.15

# The columns' error allowed in a step, times the level's share of the finest. Error left behind is dear
# to remove later, and least dear to remove on the coarsest levels.
FINE_ERROR, LEAST_ERROR = 1e-3, 1e-6
# Where a scan visits every pair, pivots remove more error than that for less than the scans would take.
EXHAUSTIVE_ERROR = 8e-3
# Among more points than this, links are looked for only while the last step had some.
LINKED_POINTS = 2000
# Past this share of the points, cells that grew by less than this factor have nothing more to save.
MANY_CELLS, STALLED = 0.1, 1.1
# A step with more error than this has failed. Then `t` backs off by a factor and tries again: on a new
# level for as long as it takes, and otherwise so many times.
FAILED_ERROR, BACK_OFF, RETRIES = 0.02, 16.0, 2
# A row's weight excuses its error up to this.
HEAVY_ROW = 0.03
# After so many failed steps in a row, or failed proofs of `rtol`, the simplex takes over.
PATIENCE = 2
# `t` stops where `1 / t` is this share of the value, or where it has outrun the costs' own digits.
FINEST, LARGEST_T = 1e-11, 1e18


class Level(NamedTuple):
    """What the decisions need to know of a level."""

    shape: tuple[int, int]
    exhaustive: bool  # whether a scan visits every pair
    share: float  # of the finest level's work; 1 on that
    # Its costs differ by about so much from the next finer level's. `None` if it is made for one `t`.
    resolution: float | None
    growth: float = 0.0  # of its points since the last level, if that was made for one `t`
    entries: int = 0  # the most that a row keeps, if not the memory plan's
    finest_entries: float = float("inf")  # the memory plan's, where samples must allow for it


class Pace:
    """What the steps have shown so far, and what follows for the next."""

    def __init__(self, spread: float, level: Level) -> None:
        self.spread, self.failed_t, self.failures = spread, 0.0, 0
        self.growth, self.first_t = GROWTH, FIRST_T / spread
        self.torn, self.usual_width = True, WIDTH
        self.last: Reading | None = None  # of the level's last step that was kept
        self.enter(level)
        self.refined = False

    def enter(self, level: Level) -> None:
        """Begin a level, with a guess from a coarser one."""
        self.level, self.refined, self.still = level, True, False
        self.allowed_error, self.width = max(FINE_ERROR * level.share, LEAST_ERROR), self.usual_width
        self.allowed_error = EXHAUSTIVE_ERROR if level.exhaustive else self.allowed_error
        self.first_t = self.next_t(self.last.t) if self.last else self.first_t
        self.last = None
        self.retries = self.failed_proofs = 0
        self.links = Links() if self.torn else None
        if not level.growth:
            self.growth, self.failures = self._usual_growth(), 0

    @property
    def is_coarse(self) -> bool:
        return self.level.share < 1

    def _usual_growth(self) -> float:
        return FAST_GROWTH if self.level.exhaustive else GROWTH

    def next_t(self, t: float) -> float:
        return t * self.growth or self.first_t

    def inner(self) -> Inner:
        return Inner(self.allowed_error, self.width, self.links, self.level.entries)

    def has_failed(self, now: Reading) -> bool:
        """One heavy row in the wrong place is no failure: backing off would not give it more entries."""
        return now.error > FAILED_ERROR + 2 * min(now.heaviest, HEAVY_ROW)

    def is_crowded(self, now: Reading) -> bool:
        """Where rows have little room, their density cannot show it."""
        return now.density > CROWDED_DENSITY or now.sampled > SAMPLED

    def has_few_points(self) -> bool:
        return sum(self.level.shape) <= FEW_POINTS

    def choose_width(self, now: Reading, scans: int) -> None:
        """A step that took several `scans` outran its support, so the next ones look further.

        So do rows that far outnumber the columns: a column that moves soon takes rows that never listed it.
        """
        change = WIDER if scans > 1 and not self.level.exhaustive else NARROWER
        self.usual_width = min(max(change * self.usual_width, WIDTH), WIDEST)
        m, n = self.level.shape
        if m > LOPSIDED * n and now.density < LOPSIDED_DENSITY:
            self.usual_width = WIDEST
        self.width = max(CROWDED_WIDTH * (self.has_failed(now) or self.is_crowded(now)), self.usual_width)

    def retry_from(self, now: Reading) -> float | None:
        """The smaller `t` to try again from, if this step failed and a retry is left."""
        first_step = self.refined and self.last is None and now.t * self.spread > FIRST_T
        if not self.has_failed(now) or not (first_step or self.retries < RETRIES):
            return None
        if self.level.resolution is None:  # such a level is left at once, so `t` must get further each time
            if now.t <= self.failed_t:
                return None
            self.failed_t = now.t * GROWTH
        self.retries += not first_step
        self.growth = min(self.growth, self._usual_growth())
        return now.t / BACK_OFF

    def keep(self, now: Reading) -> None:
        """Take this step as the last, and choose the next one's growth."""
        last, self.last = self.last, now
        self.failures = self.failures + 1 if self.has_failed(now) else 0
        self.still = last is not None and last.t < now.t and now.slope(last) < STILL_SLOPE
        self.torn = now.links > 0 or sum(self.level.shape) <= LINKED_POINTS
        self.growth = FAST_GROWTH if self.still and now.density > SETTLED_DENSITY else self._usual_growth()
        if now.sampled > SAMPLED:
            self.growth = GROWTH
        if self.is_coarse and self.level.exhaustive and self.is_sparse_enough(now):
            self.growth = min(now.density / self._handed_density(), GROWTH)

    def _handed_density(self) -> float:
        """The finest level must start with rows that are not full, since a small sample is too noisy."""
        return min(HANDED_DENSITY, self.level.finest_entries / 4)

    def is_spent(self, now: Reading) -> bool:
        """Whether further steps would only fail again, or run out of digits."""
        out_of_digits = now.t * FINEST * now.scale > 1 or now.t * self.spread > LARGEST_T
        return out_of_digits or max(self.failures, self.failed_proofs - 1) >= PATIENCE

    def is_in_haste(self, now: Reading) -> bool:
        """Whether to go straight to the finest level, since cells have no more to teach it."""
        many_cells = self.level.resolution is None and self.level.share > MANY_CELLS
        return self.is_spent(now) or (many_cells and (self.level.growth < STALLED or now.density < 1))

    def is_sparse_enough(self, now: Reading) -> bool:
        """For the next level, or on the finest for the simplex."""
        if self.level.resolution is None:
            return True
        if self.is_coarse:
            return now.density < REFINE_DENSITY * self._handed_density() / HANDED_DENSITY
        if self.has_few_points() and now.gap < FEW_GAP:
            return True
        return now.density < (SETTLED_DENSITY if self.still else CROSSOVER_DENSITY)
