"""What the store shows, held against what the emulator really did, under each of its faults."""

import contextlib
import functools
import math
from dataclasses import replace

import numpy as np
import pytest

from cellnap.engine import Advice, Clock, Engine, EngineSettings
from cellnap.model import DAY_S, HOUR_S, Cell, CellState, Inventory, Traffic
from cellnap.store import Location, Store, WriteBuffer
from cellnap_emulator.faults import FaultyEmulator, Kind, parse_faults
from cellnap_emulator.scenario import Scenario
from cellnap_plugins.overload import Overload
from tests.support.emulated import START

SNAPSHOT_S = 900
STEP_S = 60


class Run:
    """An engine and its store, driven as the daemon drives them, by the wall clock."""

    def __init__(self, scenario, fault, policy, *, seed=1, clock=Clock.WALL):
        faults = parse_faults([fault] if fault else [], scenario, seed=seed, snapshot_s=SNAPSHOT_S)
        make = functools.partial(FaultyEmulator, scenario, faults, seed=seed, snapshot_s=SNAPSHOT_S)
        self.emulator, always_on = make(), make()
        while not always_on.done:
            always_on.advance()
        self.down, self.heard = {}, {}
        """Whether each cell was really down, by moment; and whether it was heard, by snapshot."""
        with contextlib.closing(Store(Location(None))) as store:
            self.buffer = WriteBuffer(store.claim(0), 30 * DAY_S)
            self._drive(EngineSettings(clock=clock), policy)
            store.write(self.buffer.take())
            with store.journal() as past:
                self.sleeps = past.sleeps([], -math.inf, math.inf, 10_000)
        drawn, all_awake = (each.ledger.totals().energy_kwh for each in (self.emulator, always_on))
        self.true_pct = 100 * (1 - drawn / all_awake)
        energy_j, baseline_j, _ = self.buffer.totals
        self.shown_pct = 100 * (1 - energy_j / baseline_j)
        self.true_kwh, self.shown_kwh = all_awake - drawn, (baseline_j - energy_j) / 3.6e6

    def _drive(self, settings, policy):
        emulator = self.emulator
        engine = Engine(emulator.inventory, settings, epoch=1, now=emulator.now)
        look_at = emulator.now + STEP_S / 2
        policy.start()
        while not emulator.done:
            deadline = engine.deadline() or math.inf
            for report in emulator.advance(min(look_at, max(deadline, emulator.now))):
                self._send(engine.receive(report, emulator.now).batch, emulator.now)
            while view := engine.close(emulator.now):
                advice = [Advice("policy", tuple(policy.decide(view)))]
                decision = engine.decide(advice)
                self.buffer.record_decision(decision, advice, SNAPSHOT_S, emulator.now)
                self.heard[decision.as_of] = np.isfinite(decision.load)
                self._send(decision.batch, decision.as_of)
            if emulator.now >= look_at:
                down = (CellState.ASLEEP, CellState.WAKING)
                self.down[look_at] = [state in down for state in emulator.states.values()]
                look_at += STEP_S

    def _send(self, batch, at):
        self.buffer.record_changes(batch.changes, at)
        for directive in batch.directives:
            self.emulator.obey(directive)

    def minutes(self):
        """Of cells' sleep: shown and true, shown and untrue, and true and heard but not shown."""
        moments, down = np.array(list(self.down)), np.array(list(self.down.values()))
        shown = np.zeros_like(down)
        for cell, start, end, *_ in self.sleeps:
            during = (moments >= start) & (moments < (end or math.inf))
            shown[during, self.emulator.inventory.index[cell]] = True
        nobody = np.zeros(down.shape[1], dtype=bool)
        heard = [self.heard.get((at // SNAPSHOT_S + 1) * SNAPSHOT_S, nobody) for at in moments]
        return (shown & down).sum(), (shown & ~down).sum(), (~shown & down & heard).sum()


def two_nights(**conditions):
    """Two sites, each with a cell that sleeps in the quiet hours, wakes, and sleeps again."""
    cells = []
    for node in ("east", "west"):
        cells.append(Cell(name=f"{node}-800", node=node))
        cover = ((f"{node}-800",),)
        cells.append(Cell(name=f"{node}-2600", node=node, may_sleep=True, covered_by=cover))
    inventory, hours = Inventory(cells), [3, 3, 3, 3, 60, 60, 3, 3, 3, 3, 60, 60]
    table = np.repeat(np.array(hours, dtype=float), 4 * len(cells)).reshape(-1, len(cells))
    traffic = Traffic(start=START, interval_s=SNAPSHOT_S, cells=inventory.names, prb_pct=table)
    scenario = Scenario(
        inventory=inventory, start=START, duration_s=len(hours) * HOUR_S, demand=traffic
    )
    return replace(scenario, conditions=replace(scenario.conditions, **conditions))


@pytest.mark.parametrize("kind", Kind)
def test_the_saving_and_the_sleeps_shown_are_those_that_happened(kind):
    run = Run(two_nights(), f"{kind}:on=all,at=3h,for=5h", Overload())

    assert run.emulator.felt
    assert run.shown_pct == pytest.approx(run.true_pct, abs=1.5)
    true, untrue, missed = run.minutes()
    assert true > 60
    # An order that comes late starts a sleep at a moment that no report gives.
    assert untrue + missed <= 0.06 * true * (kind in (Kind.LOST, Kind.REORDERED))


def test_when_every_node_is_off_the_energy_saved_is_still_true_and_its_share_is_not_overstated():
    """No report tells a node that is off from one that is cut off, and so what the network drew."""
    run = Run(two_nights(), "reboot:on=all,at=3h,for=5h", Overload())
    assert run.shown_kwh == pytest.approx(run.true_kwh, rel=0.03)
    assert 0 < run.shown_pct < run.true_pct


@pytest.mark.parametrize("kind", [Kind.REPORTS_CUT, Kind.JUMPING_CLOCK])
def test_by_the_reports_clock_time_without_snapshots_saves_nothing(kind):
    run = Run(two_nights(), f"{kind}:on=all,at=3h,for=5h", Overload(), clock=Clock.REPORTS)
    assert run.shown_pct == pytest.approx(run.true_pct, abs=1.5)


def test_without_meters_a_cell_that_keeps_trying_to_wake_is_taken_to_save_nothing():
    run = Run(two_nights(metering=False), "failed-wake:on=all,at=3h,for=5h", Overload())
    assert 0 < run.shown_pct < run.true_pct
