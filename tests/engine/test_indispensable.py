"""A trial would refuse these sleeps too, but only after a policy had counted on them."""

import pytest

from cellnap.engine import Reason
from cellnap.model import CellState
from cellnap_plugins.always_on import AlwaysOn
from tests.support.bench import ON, Bench, cell
from tests.support.sampled import users


def test_a_policy_sees_beforehand_that_a_cell_has_no_cover():
    net = Bench([cell("coverage"), cell("lonely", may_sleep=True)]).run(5)
    assert [each.held for each in net.view.sleepable] == [Reason.NO_COVER]


@pytest.mark.parametrize("admits_dbm", [-120, -140])
def test_a_cell_that_only_waits_for_samples_says_so_and_then_sleeps(admits_dbm):
    """A cover's edge is at the noise, however far below that it admits users."""
    macro = cell("macro", frequency_mhz=800, min_rsrp_dbm=admits_dbm)
    net = Bench([macro, cell("micro", may_sleep=True)])
    spread = (users(5, micro=-80, macro=dbm) for dbm in (-112, -100, -90, -80))
    net.claim("micro", samples=sum(spread, ()))
    assert net.run(19).wanted("micro") == (ON, Reason.NEAR_EDGE)
    assert net.verdict("micro").figures == {"samples": 380, "limit": 400}
    assert net.step().asleep("micro")


@pytest.mark.parametrize(
    ("present", "covered_by", "reason"),
    [(20, "", "asked"), (60, "", Reason.PARTIAL_SAMPLES), (60, "macro", "asked")],
)
def test_samples_of_a_few_devices_never_prove_cover_at_the_edge(present, covered_by, reason):
    micro = cell("micro", node="mast", may_sleep=True, covered_by=covered_by)
    net = Bench([cell("macro", node="mast", frequency_mhz=800), micro])
    spread = (users(5, micro=-80, macro=dbm) for dbm in (-112, -100, -90, -80))
    net.claim("micro", samples=sum(spread, ()), users=present)
    net.claim("macro", samples=users(30, macro=-80), users=100)
    assert net.run(20).wanted("micro")[1] == reason


@pytest.mark.parametrize("may_sleep", [False, True])
@pytest.mark.parametrize("outage", [CellState.FAULTY, CellState.LOCKED, None])
def test_samples_from_an_outage_do_not_keep_a_cell_awake_afterwards(may_sleep, outage):
    macro = cell("macro", frequency_mhz=800, may_sleep=may_sleep)
    net = Bench([macro, cell("micro", "macro")], AlwaysOn())
    usual = users(30, micro=-80, macro=-70)
    net.claim("micro", samples=usual)
    net.run(3).claim("micro", samples=users(30, micro=-80))
    if outage:
        net.stick("macro", outage)
    else:
        net.silence("macro")
    net.run(2).claim("micro", samples=usual)
    net.unstick("macro")
    net.silence()
    assert not net.run(11).view["micro"].held


def locked_neighbour(may_sleep):
    """Of a cell that has been found safe to sleep, and where a user with no cover then appears."""
    other = cell("other", may_sleep=may_sleep)
    net = Bench([cell("macro", frequency_mhz=800), cell("micro", "macro"), other], AlwaysOn())
    usual = users(30, micro=-70, macro=-80, other=-105)
    net.claim("micro", samples=usual)
    assert not net.run(20).view["micro"].held
    net.stick("other", CellState.LOCKED)
    net.run(2).claim("micro", samples=usual + users(1, micro=-95))
    net.step().claim("micro", samples=usual)
    return net


@pytest.mark.parametrize("may_sleep", [False, True])
def test_a_user_who_is_found_in_an_outage_keeps_their_cell_throughout(may_sleep):
    net = locked_neighbour(may_sleep).run(12)
    net.restart()
    assert net.run(12).view["micro"].held == Reason.NO_COVER


def test_reloads_do_not_keep_a_lasting_outage_new():
    net = locked_neighbour(may_sleep=True)
    for _ in range(2):
        net.run(50).reload()
    counted = net.step().view["micro"].samples
    assert net.step().view["micro"].samples == counted + 30
