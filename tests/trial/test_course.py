import pytest

from cellnap.engine import EngineSettings
from cellnap.model import DAY_S, HOUR_S, Inventory
from cellnap.trial.course import Terms, Trial
from cellnap.trial.effect import is_running
from tests.support.bench import START, cell

FIRST = START + 18 * HOUR_S
WEEK = Terms(6 * DAY_S)


def run(terms, day, stored=None, areas=("north", "south"), shard=()):
    """A daemon starts this many days into the first block."""
    trial = Trial(stored.plans if stored else {}, shard)
    inventory = Inventory(cell(area, area=area) for area in areas)
    trial.follow(terms, inventory, EngineSettings(), FIRST + day * DAY_S)
    return trial


def days(trial, area="north"):
    return [(block.start - FIRST) / DAY_S for block in trial.schedule if block.area == area]


def test_no_trial_starts_unasked():
    assert run(Terms(), 0).schedule == run(Terms(0), 0).schedule == ()


@pytest.mark.parametrize("day", [-0.1, 2.5, 100])
@pytest.mark.parametrize("terms", [WEEK, Terms()])
def test_a_restart_neither_ends_a_trial_nor_starts_another(terms, day):
    first = run(WEEK, -0.5)
    assert days(first) == [0, 1, 2, 3, 4, 5]
    assert run(terms, day, first).schedule == first.schedule


def test_a_trial_can_be_made_longer_only_until_its_result_has_been_seen():
    first = run(WEEK, 0)
    longer = run(Terms(8 * DAY_S), 5.5, first)
    assert days(longer) == [0, 1, 2, 3, 4, 5, 6, 7]
    assert set(first.schedule) < set(longer.schedule)
    assert run(Terms(8 * DAY_S), 6.5, first).schedule == first.schedule
    stopped = run(Terms(0), 2.5, first)
    assert run(WEEK, 3, stopped).schedule == stopped.schedule


def test_a_trial_whose_last_hours_were_never_seen_still_ends():
    trial, inventory = run(WEEK, 0), Inventory([cell("north", area="north")])
    assert trial.close(FIRST + 5.9 * DAY_S, inventory) is None
    last = trial.close(FIRST + 9 * DAY_S, inventory)
    assert not is_running(trial.schedule, [last])
    assert not last.seconds.any()
    assert trial.close(FIRST + 10 * DAY_S, inventory) is None


def test_a_shorter_trial_finishes_its_pair_and_off_does_not():
    first = run(WEEK, 0)
    assert days(run(Terms(2 * DAY_S), 2.5, first)) == [0, 1, 2, 3]
    ended = run(Terms(0), 2.5, first)
    assert (days(ended), ended.plan.end) == ([0, 1, 2], FIRST + 2.5 * DAY_S)
    assert run(Terms(0), 3, ended).schedule == ended.schedule


def test_another_seed_waits_for_the_trial_to_end_and_then_replaces_it():
    first, other = run(WEEK._replace(seed=1), 0), WEEK._replace(seed=2)
    assert run(other, 2.5, first).schedule == first.schedule
    second = run(other, 6.5, first, areas=["north"])
    assert (days(second)[0], second.plan.seed, days(second, "south")) == (7, 2, [])
    assert run(other, 8, second, areas=["north"]).schedule == second.schedule


def test_a_new_area_joins_at_the_next_pair_and_one_that_goes_keeps_its_blocks():
    first = run(WEEK, 0)
    later = run(Terms(), 0.5, first, areas=["north", "east"])
    assert days(later, "east") == [2, 3, 4, 5]
    assert set(first.schedule) < set(later.schedule)
    assert run(WEEK, 7, first, areas=["east"]).schedule == first.schedule


def test_a_shard_keeps_its_own_areas_blocks_and_joins_anothers_trial_only_if_asked():
    whole = run(WEEK, 0)
    north = run(Terms(), 1, whole, areas=["north"], shard=["north"])
    assert north.schedule == whole.schedule[:6]
    assert run(Terms(), 1, north, areas=["south"], shard=["south"]).schedule == ()
    assert run(WEEK, 1, north, areas=["south"], shard=["south"]).schedule == whole.schedule[8:]
