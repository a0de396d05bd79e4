import numpy as np
import pytest

from cellnap.engine import Reason
from cellnap.model import CellState, Sample
from cellnap.twin.evidence.samples import KEPT
from cellnap_plugins.always_on import AlwaysOn
from tests.support.bench import ON, Bench, cell
from tests.support.sampled import users


def trio(policy=None, **micro):
    """A micro between two macros, all on carriers of their own."""
    east, west = cell("east", frequency_mhz=800), cell("west", frequency_mhz=900)
    return Bench([east, west, cell("micro", **{"may_sleep": True} | micro)], policy or AlwaysOn())


def receivers(net, name="micro"):
    trial = net.view.scenario().attempt(sleep=[net.view[name].index])
    return {net.inventory.names[index]: share for index, share in trial.receivers.items()}


def test_users_go_where_their_samples_say_weighted_by_traffic():
    net = trio()
    heavy, light = users(5, 9e5, micro=-70, east=-90), users(5, 1e5, micro=-70, west=-90)
    net.claim("micro", samples=heavy + light)
    assert receivers(net.run(4)) == pytest.approx({"east": 0.9, "west": 0.1}, abs=0.01)


def test_samples_overrule_covered_by_once_there_are_enough():
    net = trio(covered_by="west")
    net.claim("micro", samples=users(4, micro=-70, east=-90))
    assert (net.step().view["micro"].evidence, list(receivers(net))) == ("covered-by", ["west"])
    assert (net.run(2).view["micro"].evidence, list(receivers(net))) == ("samples", ["east"])


def test_each_cell_falls_back_by_itself():
    at = {"x_m": 0.0, "y_m": 0.0}
    cells = [
        cell("macro", frequency_mhz=800, **at),
        cell("sampled", may_sleep=True, **at),
        cell("placed", may_sleep=True, frequency_mhz=2600, **at),
        cell("declared", "macro"),
        cell("unknown", may_sleep=True),
    ]
    net = Bench(cells)
    net.claim("sampled", samples=users(8, sampled=-80, macro=-85))
    net.run(8)
    evidence = [net.view[name].evidence for name in ("sampled", "placed", "declared")]
    assert evidence == ["samples", "positions", "covered-by"]
    assert net.sleepers() == {"sampled", "placed", "declared"}
    assert net.wanted("unknown") == (ON, Reason.NO_COVER)


def micro_near_a_macro(apart_m=150.0, covered_by="", micro_mhz=2600):
    macro = cell("macro", x_m=0.0, y_m=0.0, frequency_mhz=800)
    small = {"tx_dbm": 30, "height_m": 6, "frequency_mhz": micro_mhz, "may_sleep": True}
    return Bench([macro, cell("micro", covered_by, x_m=apart_m, y_m=0.0, **small)])


@pytest.mark.parametrize(("apart_m", "targets"), [(150.0, ["macro"]), (9000.0, [])])
def test_positions_tell_whether_a_micro_is_under_a_macro_but_a_guess_is_not_cover(apart_m, targets):
    net = micro_near_a_macro(apart_m).run(8)
    assert list(receivers(net)) == targets
    assert net.wanted("micro") == (ON, Reason.GUESSED_COVER)


def test_declared_cover_or_samples_let_a_guessed_cell_sleep():
    assert micro_near_a_macro(covered_by="macro").run(8).asleep("micro")
    net = micro_near_a_macro().run(8)
    net.claim("micro", samples=users(8, micro=-70, macro=-80))
    net.run_until_asleep("micro")


@pytest.mark.parametrize(("micro_mhz", "sleeps"), [(2600, True), (800, False), (700, False)])
def test_of_the_cells_on_its_own_mast_only_a_lower_band_is_cover(micro_mhz, sleeps):
    net = micro_near_a_macro(0.0, micro_mhz=micro_mhz).run(8)
    assert net.wanted("micro")[1] == ("asked" if sleeps else Reason.GUESSED_COVER)


@pytest.mark.parametrize(("node", "sleeps"), [("site", True), ("other", False)])
def test_a_lower_band_a_few_metres_off_is_cover_only_on_the_same_node(node, sleeps):
    low = cell("low", node="site", x_m=0.0, y_m=0.0, frequency_mhz=800)
    high = cell("high", node=node, x_m=5.0, y_m=0.0, frequency_mhz=2600, may_sleep=True)
    assert Bench([low, high]).run(8).wanted("high")[1] == (
        "asked" if sleeps else Reason.GUESSED_COVER
    )


def test_old_samples_give_way_and_the_ue_table_stays_bounded():
    net = trio()
    net.claim("micro", samples=users(20, micro=-70, east=-90))
    net.run(20).claim("micro", samples=users(20, micro=-70, west=-90))
    assert receivers(net.run(200))["west"] > 0.8
    assert (net.view.points().hears[:, 0] == net.view["micro"].index).sum() == KEPT


def test_one_user_in_a_basement_is_remembered_among_thousands():
    net = trio()
    street = users(50, micro=-70, east=-90)
    net.claim("micro", samples=street + users(1, 1e3, micro=-100, east=-135))
    net.step().claim("micro", samples=street)
    micro = net.run(100).view["micro"].index
    assert net.view.scenario().attempt(sleep=[micro]).stranded == (micro,)


@pytest.mark.parametrize(
    ("micro_dbm", "east_dbm", "covered"),
    [(-90, -119, False), (-90, -116, True), (-119, -119, True), (-120, -120, False)],
)
def test_cover_at_the_very_edge_does_not_count(micro_dbm, east_dbm, covered):
    net = trio()
    net.claim("micro", samples=users(8, micro=micro_dbm, east=east_dbm))
    assert (not net.run(2).view.scenario().attempt(sleep=[2]).stranded) == covered


@pytest.mark.parametrize(("east_dbm", "wakes"), [(-85, True), (-95, False)])
def test_a_sleeper_wakes_if_its_users_best_steady_cover_is_lost_whatever_they_would_choose(
    east_dbm, wakes
):
    steady = cell("east", frequency_mhz=800), cell("west", frequency_mhz=900)
    net = Bench([*steady, cell("upper", may_sleep=True), cell("micro", may_sleep=True)])
    net.claim("micro", samples=users(8, micro=-70, upper=-75, east=east_dbm, west=-90))
    net.run_until_asleep("micro")
    net.stick("east", CellState.FAULTY)
    net.urgent("east")
    assert net.asleep("micro") != wakes
    assert net.step().asleep("micro") != wakes


def test_visitors_who_lose_their_only_cover_call_on_their_other_choice_as_well_as_their_home():
    net = Bench([cell("east"), cell("west"), cell("west-2", "west"), cell("micro", may_sleep=True)])
    net.claim("micro", samples=(Sample(1e5, {"micro": -70, "east": -80, "west-2": -90}),) * 8)
    assert net.run(8).sleepers() == {"micro", "west-2"}
    net.stick("east", CellState.FAULTY)
    net.urgent("east")
    assert net.sleepers() == set()


def test_users_are_not_sent_to_a_cell_that_lacks_their_service():
    offers = {"provides": frozenset({"nb-iot"})}
    cells = [cell("east"), cell("west", **offers), cell("micro", may_sleep=True, **offers)]
    net = Bench(cells, AlwaysOn())
    net.claim("micro", samples=users(8, micro=-70, east=-80, west=-95))
    assert list(receivers(net.run(2))) == ["west"]


def test_what_was_heard_of_a_sleeping_cell_outlasts_its_sleep():
    net = Bench([cell("macro", frequency_mhz=800), cell("micro", "macro")])
    net.claim("micro", samples=users(8, micro=-70, macro=-100))
    net.claim("macro", samples=users(8, macro=-80, micro=-110))
    net.run_until_asleep("micro")
    net.claim("micro")
    net.claim("macro", samples=users(8, macro=-80) + users(8, macro=-100))
    points = net.run(150).view.points()
    assert net.asleep("micro")
    # The macro's own users still hear the micro, and its visitors have not become its own.
    for home, heard_dbm in (0, [-80, -110]), (1, [-70, -100]):
        assert np.allclose(points.rsrp_dbm[points.hears[:, 0] == home, :2], heard_dbm, atol=0.01)


@pytest.mark.parametrize("micro_dbm", [-70, -84, -95])
def test_a_sleeper_is_put_back_in_no_sample_as_the_stronger_unless_it_was_before(micro_dbm):
    net = Bench([cell("macro"), cell("micro"), cell("other", "macro")])
    net.claim("micro", samples=users(8, micro=-80, other=-83, macro=-100))
    net.claim("other", samples=users(8, other=-70, macro=-90))
    net.run_until_asleep("other")
    net.claim("other")
    net.claim("micro", samples=users(8, micro=micro_dbm, macro=-100))
    points = net.run(12).view.points()
    own = points.hears[:, 0] == 1
    assert np.isclose(points.rsrp_dbm[own, 0], micro_dbm, atol=0.01).any()
    other_dbm = points.rsrp_dbm[own][points.hears[own] == 2]
    assert (points.rsrp_dbm[own, 0] - other_dbm).min() == pytest.approx(3, abs=0.01)


def test_thin_evidence_widens_the_margin():
    def margin(count):
        net = trio()
        net.claim("micro", samples=users(count, micro=-70, east=-90))
        trial = net.step().view.scenario().attempt(sleep=[2])
        return trial.spread.max()

    assert margin(5) > 3 * margin(60) > 0


def test_absurd_and_foreign_signals_are_left_out():
    net = trio()
    odd = users(8, micro=-70, east=float("nan"), west=-90, stranger=-60) + users(1, east=-70)
    net.claim("micro", samples=odd)
    assert list(receivers(net.run(2))) == ["west"]


@pytest.mark.parametrize(("micro_dbm", "waits"), [(-80, True), (-118, False)])
def test_a_cell_whose_users_come_near_the_edge_of_their_cover_waits_for_more_samples(
    micro_dbm, waits
):
    net = trio()
    net.claim(
        "micro",
        samples=sum((users(5, micro=micro_dbm, east=east) for east in (-112, -100, -90, -80)), ()),
    )
    assert bool(net.run(19).view.scenario().attempt(sleep=[2]).stranded) == waits
    assert not net.step().view.scenario().attempt(sleep=[2]).stranded
