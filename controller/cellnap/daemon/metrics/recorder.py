"""Takes note of what the daemon does, cheaply. The text is written by whoever scrapes."""

from collections.abc import Callable, Iterable
from functools import partial
from importlib.metadata import version

import numpy as np

from cellnap.daemon.metrics.cells import CellSeries, pinned_series
from cellnap.daemon.metrics.exposition import Section
from cellnap.daemon.metrics.instruments import Instruments
from cellnap.daemon.metrics.network import SOURCES, network_series, power_by_source_w
from cellnap.engine import Decision, EngineSettings, Outcome, Reason
from cellnap.model import CellState, Inventory
from cellnap.policies import Failure, Fault

_SUMS: dict[str, Callable[[Decision], float]] = {
    "network_baseline_energy_joules_total": lambda d: d.baseline_energy_j + d.missing_energy_j,
    "network_waiting_seconds_total": lambda decision: decision.waiting_s,
    "network_baseline_waiting_seconds_total": lambda decision: decision.baseline_waiting_s,
    "network_overloads_total": lambda decision: len(decision.overloaded_hosts),
}
"""The counters whose only label is the mode, and what a snapshot adds to each."""


class Metrics:
    """Only `render` may be called from another thread."""

    def __init__(
        self,
        inventory: Inventory,
        policies: Iterable[str],
        *,
        shadow: bool = False,
        per_cell: bool = True,
        snapshot_s: float = EngineSettings().snapshot_s,
    ) -> None:
        self._instruments = instruments = Instruments()
        self._counters, self._gauges = instruments.counters, instruments.gauges
        self._mode = "shadow" if shadow else "live"
        self._owner = True
        self._areas: set[str] = set()
        self._network = self._cells = self._pins = Section()
        self._pinned: frozenset[str] = frozenset()

        self._gauges["info"].labels(self._mode, version("cellnap")).set(1)
        self._gauges["last_progress_timestamp_seconds"].set_to_current_time()
        self.note_reload(ok=True)
        self._start_counters()
        self.reload(inventory, policies, per_cell=per_cell, snapshot_s=snapshot_s)

    def _start_counters(self) -> None:
        """`increase()` misses the first count of a series that did not exist at zero."""
        self._reports = {
            each: self._counters["reports_total"].labels(each.value) for each in Outcome
        }
        for outcome in (Outcome.UNKNOWN_CELL, Outcome.IMPLAUSIBLE):
            self._counters["dropped_cell_entries_total"].labels(outcome.value)
        for reason in Reason:
            self._counters["refusals_total"].labels(reason.value)
        for source in SOURCES:
            self._counters["network_energy_joules_total"].labels(self._mode, source)
        for name in _SUMS:
            self._counters[name].labels(self._mode)

    def reload(
        self, inventory: Inventory, policies: Iterable[str], *, per_cell: bool, snapshot_s: float
    ) -> None:
        """Later decisions are of this inventory. The last one's cells leave the page."""
        self._inventory, self._per_cell = inventory, per_cell
        self._cell_series = CellSeries(inventory.names)
        self._cells = Section()
        self._show_pins(name for name in self._pinned if name in inventory.index)
        self._gauges["snapshot_length_seconds"].set(snapshot_s)
        for policy in policies:
            for fault in Fault:
                self._counters["policy_failures_total"].labels(policy, fault.value)
        areas = {cell.area or "" for cell in inventory}
        for area in self._areas - areas:
            self._gauges["area_owned"].remove(area)
        self._areas = areas
        self._show_role()

    def note_reload(self, *, ok: bool) -> None:
        self._gauges["last_reload_successful"].set(ok)

    def note_store(self, *, failing: bool) -> None:
        """After every attempt to write."""
        self._gauges["store_failing"].set(failing)
        self._counters["store_failures_total"].inc(failing)

    def note_overrides(self, *, paused: bool, pinned: Iterable[str]) -> None:
        self._gauges["paused"].set(paused)
        self._show_pins(pinned)

    def note_role(self, *, owner: bool) -> None:
        """A standby, or an owner that was deposed, has no measurements."""
        if owner and not self._owner:
            self._gauges["last_progress_timestamp_seconds"].set_to_current_time()
        if not owner:
            self._network = self._cells = Section()
            self._gauges["silent_cells"].set(0)
            self._gauges["overdue_wakes"].set(0)
            self.note_overrides(paused=False, pinned=())
        self._owner = owner
        self._show_role()

    def count_report(self, outcome: Outcome) -> None:
        self._reports[outcome].inc()

    def count_dropped_cell(self, outcome: Outcome) -> None:
        self._counters["dropped_cell_entries_total"].labels(outcome.value).inc()

    def count_switches(self, count: int) -> None:
        self._counters["switches_total"].inc(count)

    def count_failure(self, failure: Failure) -> None:
        self._counters["policy_failures_total"].labels(failure.policy, failure.fault.value).inc()

    def record(self, decision: Decision, duration_s: float) -> None:
        if not self._owner:
            return
        self._network = Section(partial(network_series, decision, self._inventory, self._mode))
        if self._per_cell:
            self._cells = Section(partial(self._cell_series.of, decision))
        self._count_energy(decision)
        for reason, count in decision.refusals.items():
            self._counters["refusals_total"].labels(reason).inc(count)
        for name, amount in _SUMS.items():
            self._counters[name].labels(self._mode).inc(amount(decision))
        self._gauges["silent_cells"].set(int(np.sum(decision.state == CellState.UNSPECIFIED)))
        self._gauges["overdue_wakes"].set(len(decision.overdue_wakes))
        self._gauges["last_progress_timestamp_seconds"].set_to_current_time()
        self._instruments.histograms["decision_duration_seconds"].observe(duration_s)
        for error in decision.prediction_errors:
            self._instruments.histograms["prediction_error_ratio"].observe(abs(error))
        self._counters["snapshots_total"].inc()

    def render(self) -> bytes:
        # The counters first: a page that counts a snapshot must also show it.
        counted = self._instruments.text()
        return b"".join([counted, self._network.text(), self._cells.text(), self._pins.text()])

    def _count_energy(self, decision: Decision) -> None:
        counters = self._counters
        missing_j = decision.missing_energy_j
        counters["energy_joules_total"].inc(decision.energy_j + missing_j)
        counters["baseline_energy_joules_total"].inc(decision.baseline_energy_j + missing_j)
        counters["network_energy_joules_total"].labels(self._mode, "modelled").inc(missing_j)
        powers_w = power_by_source_w(decision)
        for source, power_w in powers_w.items():
            if power_w > 0:
                energy_j = decision.energy_j * power_w / sum(powers_w.values())
                counters["network_energy_joules_total"].labels(self._mode, source).inc(energy_j)

    def _show_pins(self, names: Iterable[str]) -> None:
        self._pinned = frozenset(names)
        self._gauges["pinned_cells"].set(len(self._pinned))
        self._pins = Section(partial(pinned_series, self._pinned)) if self._per_cell else Section()

    def _show_role(self) -> None:
        self._gauges["owner"].set(self._owner)
        for area in self._areas:
            self._gauges["area_owned"].labels(area).set(self._owner)
