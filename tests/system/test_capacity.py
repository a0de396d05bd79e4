"""Resource blocks of different sizes, in the twin and in the emulator alike."""

import numpy as np
import pytest

from cellnap.model import Inventory, Traffic
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.scenario import Scenario
from tests.support.bench import START, Bench, cell

CARRIERS = [
    ({"prbs": 273, "frequency_mhz": 3600.0}, 0.60),
    ({"prbs": 273}, 0.60),
    ({"prbs": 273, "subcarrier_khz": 15.0, "downlink_share": 1.0}, 0.44),
    ({"prbs": 100, "frequency_mhz": 2350.0}, 0.19),
    ({"prbs": 100, "frequency_mhz": 2600.0}, 0.225),
]


@pytest.mark.parametrize(("carrier", "load"), CARRIERS, ids=str)
def test_the_twin_converts_the_load_that_moves(carrier, load):
    net = Bench([cell("lte"), cell("other", "lte", **carrier)])
    for name in "lte", "other":
        net.offer(name, load=0.1)
    trial = net.step().view.scenario().attempt(sleep=[1])
    assert trial.load[0] == pytest.approx(load, abs=0.01)


def at_a_tenth(**carrier):
    """As the controller hears it, with the same users whatever the carrier."""
    inventory = Inventory([cell("one", **carrier)])
    traffic = Traffic(start=START, interval_s=900, cells=("one",), prb_pct=np.full((2, 1), 10.0))
    scenario = Scenario(inventory=inventory, start=START, duration_s=900, demand=traffic)
    [report] = Emulator(scenario, seed=1).advance()
    return report.cells[0]


@pytest.mark.parametrize(("carrier", "load"), CARRIERS, ids=str)
def test_the_emulator_carries_traffic_in_proportion_and_reports_the_blocks_it_has(carrier, load):
    other, lte = at_a_tenth(**carrier), at_a_tenth()
    assert 0.1 + 0.125 * other.throughput_bps / lte.throughput_bps == pytest.approx(load, abs=0.01)
    assert other.prb_total == carrier["prbs"]
    assert other.prb_used == pytest.approx(carrier["prbs"] / 10, rel=0.01)
