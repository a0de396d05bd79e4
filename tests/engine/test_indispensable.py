"""A trial would refuse these sleeps too, but only after a policy had counted on them."""

from cellnap.engine import Reason
from tests.support.bench import ON, Bench, cell
from tests.support.sampled import users


def test_a_policy_sees_beforehand_that_a_cell_has_no_cover():
    net = Bench([cell("coverage"), cell("lonely", may_sleep=True)]).run(5)
    assert [each.held for each in net.view.sleepable] == [Reason.NO_COVER]


def test_a_cell_that_only_waits_for_samples_says_so_and_then_sleeps():
    net = Bench([cell("macro", frequency_mhz=800), cell("micro", may_sleep=True)])
    spread = (users(5, micro=-80, macro=dbm) for dbm in (-112, -100, -90, -80))
    net.claim("micro", samples=sum(spread, ()))
    assert net.run(19).wanted("micro") == (ON, Reason.NEAR_EDGE)
    assert net.verdict("micro").figures == {"samples": 380, "limit": 400}
    assert net.step().asleep("micro")
