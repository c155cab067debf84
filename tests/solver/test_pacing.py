"""The schedule's decisions, each from gauges alone."""

from pins_stream.solver.pins import pacing
from pins_stream.solver.pins.gauges import Reading
from pins_stream.solver.pins.pacing import Level, Pace

GOOD = Reading(t=1e3, value=1.0, gap=0.01, scale=1.0, error=1e-4, density=5.0)
FAILED = GOOD._replace(error=0.5)


def pace(spread=1.0, refined=False, **changes):
    level = Level((9000, 9000), exhaustive=False, share=1.0, resolution=0.0)._replace(**changes)
    made = Pace(spread, level)
    if refined:
        made.enter(level)
    return made


def test_the_first_t_follows_the_costs_scale():
    assert pace(spread=100.0).next_t(0.0) == pace().next_t(0.0) / 100


def test_dear_scans_take_longer_steps():
    assert pace(exhaustive=True).next_t(1.0) > pace().next_t(1.0) > 1


def test_a_failed_step_is_retried_from_a_smaller_t_but_not_for_ever():
    level = pace()
    assert level.retry_from(GOOD) is None
    assert all(level.retry_from(FAILED) < FAILED.t for _ in range(pacing.RETRIES))
    assert level.retry_from(FAILED) is None


def test_a_new_level_backs_off_until_its_first_step_holds():
    level = pace(refined=True)
    assert all(level.retry_from(FAILED) for _ in range(10))


def test_cells_back_off_only_from_a_t_beyond_their_last_failure():
    level = pace(refined=True, share=0.1, resolution=None)
    assert level.retry_from(FAILED) and not level.retry_from(FAILED)
    assert level.retry_from(FAILED._replace(t=8 * FAILED.t))


def test_scans_look_further_after_a_rescan_and_where_rows_far_outnumber_columns():
    level, lopsided = pace(), pace(shape=(90_000, 9000))
    level.choose_width(GOOD, scans=1)
    usual = level.width
    level.choose_width(GOOD, scans=3)
    lopsided.choose_width(GOOD._replace(density=2.0), scans=1)
    assert usual < level.width < lopsided.width


def test_only_failures_in_a_row_end_a_level():
    level, spent = pace(), []
    for reading in (FAILED, GOOD, FAILED, FAILED):
        level.keep(reading)
        spent.append(level.is_spent(reading))
    assert spent == [False, False, False, True]


def test_a_plan_that_has_stopped_changing_is_handed_over_sooner():
    level, middling = pace(), GOOD._replace(density=2.5)
    level.keep(middling)
    assert not level.is_sparse_enough(middling)
    level.keep(middling._replace(t=2e3))
    assert level.is_sparse_enough(middling)


def test_a_sample_ends_once_its_rows_are_not_crowded_and_sets_the_next_levels_first_t():
    sample = pace(share=0.25, exhaustive=True, resolution=float("inf"))
    assert sample.is_sparse_enough(GOOD) and not sample.is_sparse_enough(GOOD._replace(density=15.0))
    sample.keep(GOOD._replace(density=pacing.HANDED_DENSITY / 2))
    sample.enter(sample.level._replace(share=1.0))
    assert sample.next_t(0.0) == GOOD.t / 2


def test_sampled_rows_are_crowded_whatever_their_density_and_take_short_steps():
    level, sampled = pace(exhaustive=True), GOOD._replace(sampled=0.9)
    level.keep(sampled)
    assert level.is_crowded(sampled) and not level.is_crowded(GOOD)
    assert level.next_t(1.0) == pace().next_t(1.0)


def test_one_heavy_row_in_the_wrong_place_is_no_failure():
    astray = GOOD._replace(error=0.04)
    assert pace().has_failed(astray) and not pace().has_failed(astray._replace(heaviest=0.02))
    assert pace().has_failed(FAILED._replace(heaviest=0.5))
