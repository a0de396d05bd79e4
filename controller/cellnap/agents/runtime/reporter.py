"""Turns one node's readings and states into reports.

Most RANs measure the present, and a report goes out each interval with the means of its readings. A
stamped RAN's readings come late, and each is reported under its own time, with the state that the
agent saw then. Either way, a report claims only what the RAN has confirmed.
"""

import time
from collections.abc import Callable, Mapping, Sequence

import structlog

from cellnap.agents.ran import Ran, Reading
from cellnap.agents.runtime.power import Meters
from cellnap.agents.runtime.recent import SERVING
from cellnap.agents.runtime.switch import Radio, Switch
from cellnap.model import Cause, CellReport, CellState, Report
from cellnap.node import Instant, Node

_log = structlog.get_logger()

_IDLE = (CellState.ASLEEP, CellState.WAKING, CellState.LOCKED)
_NO_LOAD = "The RAN has given none yet. Try --check, or leave out another RAN's cells with --node."
_STOPPED = "It sends no load or state for this cell any more."
_STOPPED_OR_SLOW = "No second load has come. If the RAN is only slow, the agent will follow it."


class Reporter:
    def __init__(
        self,
        node: Node,
        switches: Sequence[Switch],
        ran: Ran,
        meters: Meters | None,
        send: Callable[[Report], None],
        stale_s: float,
    ) -> None:
        self._name = switches[0].radio.cell.node
        self._node = node
        self._switches = switches
        self._ran, self._meters = ran, meters
        self._send = send
        self._stale_s = stale_s
        self._silent: set[str] = set()

    def report_present(self, start: float, end: float) -> None:
        """A cell whose load is overdue has no state either, which spoils its whole snapshot.

        Were only the load left out, the mean from before the silence would pass for the present.
        """
        silent = set()
        for switch in filter(self._is_silent, self._switches):
            silent.add(switch.name)
            _warn_of_silence(switch.radio)
        for switch in self._switches:
            if switch.name in self._silent - silent and switch.state in SERVING:
                period_s = round(switch.radio.counters.period_s, 1)
                _log.info("the RAN reports again", cell=switch.name, period_s=period_s or None)
        if not self._is_here():
            return
        entries = [
            CellReport(switch.name, CellState.UNSPECIFIED)
            if switch.name in silent
            else self._entry(switch, switch.radio.counters.take_mean(), start, end)
            for switch in self._switches
            if switch.name in silent or switch.looked_s is not None or switch.radio.ours
        ]
        self._report(entries, start, end)
        if news := sorted(silent - self._silent):
            # It may be down, and a cell that relies on it must not wait for the snapshot's end.
            unheard = tuple(CellReport(name, CellState.UNSPECIFIED) for name in news)
            self._send(Report(self._name, end, 0.0, unheard, urgent=True))
        self._silent = silent

    def report_past(self, start: float, end: float, readings: Mapping[str, Reading]) -> None:
        """Nothing goes out while a cell that served may still get its reading."""
        entries = [
            self._past_entry(switch, readings.get(switch.name), start, end)
            for switch in self._switches
        ]
        if any(e.cell in readings for e in entries) or all(e.state in _IDLE for e in entries):
            self._report(entries, start, end)

    def raise_alarm(self, now: Instant) -> None:
        """Sends an urgent report, if the latest readings or the states call for one."""
        entries = []
        for switch in self._switches:
            cause = switch.life.cause if switch.life.cause == Cause.WAKE_FAILED else ""
            entry = CellReport(switch.name, switch.state, cause=cause)
            if switch.state in SERVING:
                _measure(entry, switch.radio.counters.latest(), switch.radio.cell.prbs)
            if switch.state not in SERVING or entry.prb_used is not None:
                entries.append(entry)
        urgent = Report(self._name, now.report_s, 0.0, tuple(entries), urgent=True)
        if self._node.should_send(urgent, now):
            self._send(urgent)

    def _is_here(self) -> bool:
        """A node that this RAN has never shown may be another agent's to report."""
        return any(
            switch.radio.counters.ever_read or switch.state not in SERVING
            for switch in self._switches
        )

    def _is_silent(self, switch: Switch) -> bool:
        return switch.state in SERVING and (switch.radio.counters.silent or self._is_unseen(switch))

    def _is_unseen(self, switch: Switch) -> bool:
        if switch.looked_s is None:
            return switch.tried_to_look.is_set()
        return time.monotonic() - switch.looked_s > 2 * self._stale_s

    def _past_entry(
        self, switch: Switch, reading: Reading | None, start: float, end: float
    ) -> CellReport:
        """As the cell was then, unless it is not to be relied on now."""
        entry = self._entry(switch, reading, start, end)
        entry.keep_awake = entry.keep_awake or (reading.keep_awake if reading else "")
        if switch.timeline.began_after(end) and not (reading and reading.state):
            # The agent was not running then, so only traffic can tell.
            entry.state = CellState.ON if reading and reading.load else switch.state
            entry.awake_s = end - start if entry.state in SERVING else 0.0
        if entry.state in SERVING and switch.state in (CellState.LOCKED, CellState.FAULTY):
            entry.state = switch.state
        elif entry.state in SERVING and self._is_unseen(switch):
            return CellReport(switch.name, CellState.UNSPECIFIED, keep_awake=entry.keep_awake)
        return entry

    def _entry(
        self, switch: Switch, reading: Reading | None, start: float, end: float
    ) -> CellReport:
        state, awake_s = switch.timeline.over(start, end)
        entry = CellReport(switch.name, state, awake_s=awake_s, cause=switch.take_cause())
        entry.keep_awake, entry.mutes = switch.life.keep_awake, switch.radio.mutes
        if reading and reading.state:
            entry.state, entry.awake_s = reading.state, None
        prbs = switch.radio.cell.prbs
        if entry.state in SERVING or (reading and reading.interval):
            _measure(entry, reading, prbs)
        elif entry.state in _IDLE:  # Some RANs go on listing the users that a cell last had.
            _measure(entry, Reading(switch.name, load=0.0, users=0.0, throughput_bps=0.0), prbs)
        metered_w = self._meters.mean_w("cell", switch.name, start, end) if self._meters else None
        entry.power_w = reading.power_w if reading and metered_w is None else metered_w
        return entry

    def _report(self, entries: list[CellReport], start: float, end: float) -> None:
        if entries:
            power_w = self._meters.mean_w("node", self._name, start, end) if self._meters else None
            if power_w is None:
                power_w = self._ran.node_power_w(self._name, start, end)
            self._send(Report(self._name, start, end - start, tuple(entries), power_w=power_w))


def _warn_of_silence(radio: Radio) -> None:
    if radio.counters.period_s:
        radio.warn("the RAN has stopped", _STOPPED)
    elif radio.counters.ever_read:
        radio.warn("the RAN has stopped, or is slow", _STOPPED_OR_SLOW)
    else:
        radio.warn("no load", _NO_LOAD)


def _measure(entry: CellReport, reading: Reading | None, prbs: int) -> None:
    entry.prb_total = prbs
    if reading:
        entry.prb_used = None if reading.load is None else reading.load * prbs
        entry.users, entry.throughput_bps = reading.users, reading.throughput_bps
        entry.user_throughput_bps = reading.user_throughput_bps
