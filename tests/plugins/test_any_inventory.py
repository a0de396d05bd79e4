"""What every published method owes its user: it needs no options, whatever the network."""

import pytest

from cellnap_plugins.knapsack import Knapsack
from cellnap_plugins.pattern import FollowPattern
from cellnap_plugins.s_off import SOff
from cellnap_plugins.sector import Sector
from tests.support.bench import Bench, cell

pytestmark = pytest.mark.filterwarnings("error")

METHODS = [
    (FollowPattern, {}),
    (Knapsack, {}),
    (Knapsack, {"actions": "type-2", "power": "components"}),
    *((SOff, {"variant": each}) for each in ("1", "2", "central", "swes")),
    *((Sector, {"variant": each}) for each in ("ds", "dsbs", "jdsbs-1", "jdsbs-2")),
    (Sector, {"association": "sequence"}),
]
INVENTORIES = {
    "one cell": [cell("only", may_sleep=True)],
    "none may sleep": [cell("a"), cell("b")],
    "no azimuths": [cell(f"c{i}", may_sleep=True, x_m=200.0 * i, y_m=0.0) for i in range(3)],
    "one spot": [
        cell(f"c{i}", node="n", may_sleep=True, widens=True, x_m=0.0, y_m=0.0, azimuth_deg=0.0)
        for i in range(3)
    ],
    "odd names, some placed": [
        cell("a/b+#", x_m=0.0, y_m=0.0),
        cell("007", "a/b+#", area="NA"),
        cell("NA", may_sleep=True, x_m=50.0, y_m=0.0, widens=True),
        cell("[b]東", "007|NA", idle_w=0.0, sleep_w=0.0, max_w=0.0),
    ],
}


@pytest.fixture(params=METHODS, ids=lambda m: "-".join([m[0].__name__, *m[1].values()]))
def policy(request):
    method, options = request.param
    return method(**options)


@pytest.mark.parametrize("cells", INVENTORIES.values(), ids=INVENTORIES)
def test_it_decides_on_an_odd_network_with_no_traffic_or_no_reports(policy, cells):
    net = Bench(cells, policy, snapshot_s=10, grace_s=3).run(8)
    for each in cells:
        net.offer(each.name, load=0.0)
    net.run(3).silence(*list(net.inventory.nodes)[1:])
    net.run(3)
    assert net.sleepers() <= {each.name for each in cells if each.may_sleep}
    assert len(net.sleepers()) < len(cells)


@pytest.mark.parametrize(("snapshot_s", "node"), [(10, "own"), (900, "own"), (900, "coverage")])
def test_a_quiet_cell_sleeps_and_the_policy_wakes_it_as_load_returns(policy, snapshot_s, node):
    cells = [cell("coverage"), cell("capacity", "coverage", node=node)]
    net = Bench(cells, policy, snapshot_s=snapshot_s, grace_s=3)
    net.run_until_asleep("capacity", within=12)
    for each in cells:
        net.offer(each.name, load=0.6)
    assert not any(net.step().asleep("capacity") for _ in range(12))
    assert not any(proposal.asleep for proposal in policy.decide(net.view))
