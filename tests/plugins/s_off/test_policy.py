"""The live policy, on a scripted network and on the emulator."""

import pytest

from cellnap.engine import Advice
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.sources import city
from cellnap_lab.loop import close_loop
from cellnap_plugins.s_off import SOff
from tests.support.bench import ANY_SPEED, ASLEEP, ON, Bench, cell, pair

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
every_variant = pytest.mark.parametrize("variant", ["1", "2", "central", "swes"])


@every_variant
def test_a_cell_sleeps_at_night_and_wakes_as_traffic_raises_the_target(variant):
    net = pair(SOff(variant=variant, peak_load=0.25), limits=ANY_SPEED)
    net.run_until_asleep("capacity")
    assert net.run(3).wanted("capacity") == (ASLEEP, "ase-to-spare")
    net.offer("coverage", load=0.25)
    net.offer("capacity", load=0.25)
    assert net.step().wanted("capacity") == (ON, "ase-needed")
    net.offer("coverage", load=0.02)
    net.offer("capacity", load=0.02)
    net.run_until_asleep("capacity")


@every_variant
def test_a_crowded_cover_counts_although_the_network_has_ase_to_spare(variant):
    idle = [cell(f"idle{number}") for number in range(8)]
    cells = [cell("coverage"), cell("capacity", "coverage"), *idle]
    net = Bench(cells, SOff(variant=variant), limits=ANY_SPEED)
    net.run_until_asleep("capacity")
    net.step().offer("coverage", load=0.82)
    assert net.run(2).wanted("capacity") == (ON, "cover-busy")
    assert net.run(6).wanted("capacity") == (ON, "no-room")


@pytest.mark.parametrize(
    ("variant", "first"),
    [("1", "hungry"), ("2", "hungry"), ("central", "hungry"), ("swes", "lean")],
)
def test_with_ase_to_spare_for_one_cell_only_swes_overlooks_the_watts(variant, first):
    cells = [
        cell("coverage"),
        cell("hungry", "coverage", idle_w=800, max_w=900),
        cell("lean", "coverage", idle_w=50, max_w=60),
    ]
    net = Bench(cells, SOff(variant=variant, peak_load=0.075, margin=0))
    net.offer("lean", load=0.04)
    assert net.run(8).sleepers() == {first}


@every_variant
def test_a_lone_cell_an_empty_network_and_silence_break_nothing(variant):
    lone = Bench([cell("only", may_sleep=True)], SOff(variant=variant), snapshot_s=10.0)
    lone.offer("only", load=0.0)
    assert not lone.run(8).sleepers()

    net = Bench([cell("a"), cell("b", "a"), cell("c"), cell("d", "c")], SOff(variant=variant))
    assert net.run(8).sleepers() == {"b", "d"}
    net.silence("a")
    assert net.run(4).sleepers() == {"d"}
    net.silence()
    assert net.run(8).sleepers() == {"b", "d"}


@pytest.mark.slow
def test_over_a_day_in_a_small_city_it_saves_energy_and_harms_nobody():
    def day(propose):
        emulator = Emulator(city(sites=2, duration_s=86_400), seed=1)
        for _ in close_loop(emulator, lambda view: [Advice("policy", tuple(propose(view)))]):
            pass
        return emulator.ledger.totals()

    always_on, ours = day(lambda _: ()), day(SOff().decide)
    assert ours.energy_kwh < 0.9 * always_on.energy_kwh
    assert ours.unserved_pct - always_on.unserved_pct <= 0.1
    assert ours.uncovered_pct == 0
    assert ours.max_switch_ons_per_cell_day <= 5
