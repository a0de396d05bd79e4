"""Gathers readings, which come in any order, into whole periods that leave in order."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from cellnap.agents.ran import Reading

_VALUES = ("load", "users", "throughput_bps", "user_throughput_bps", "power_w", "state")
_SLACK = 0.1
"""Of a period: stamps this close are the same time."""


class Span(NamedTuple):
    start: float
    end: float

    @property
    def length_s(self) -> float:
        return self.end - self.start

    @property
    def slack_s(self) -> float:
        return _SLACK * self.length_s


def span_of(reading: Reading) -> Span:
    assert reading.interval
    return Span(*reading.interval)


class Released(NamedTuple):
    readings: list[Reading]
    missing: list[str]
    """Cells that it waited for in vain."""
    ahead: list[str]
    """Cells whose readings were dropped, since they leap into the future."""


@dataclass(slots=True)
class _Period:
    arrived: float
    length_s: float
    readings: dict[str, Reading] = field(default_factory=dict)


class Periods:
    """It does no I/O and reads no clock. Periods are known by their ends, in Unix seconds."""

    def __init__(self, cells: Iterable[str], wait_s: float | None) -> None:
        self.closed = -math.inf
        """Nothing that ends by this time is taken any more."""
        self._cells = frozenset(cells)
        self._wait_s = wait_s
        self._open: dict[float, _Period] = {}
        self._first: dict[str, Span] = {}
        self._last: dict[str, Span] = {}
        self._awaited: set[str] = set()
        """A cell that has missed a period holds up no other, until it is heard again."""

    def add(self, reading: Reading, arrived: float) -> bool:
        """False if it is news that comes too late. A repeat changes nothing."""
        span, last = span_of(reading), self._last.get(reading.cell)
        if span.end <= self.closed:
            if last and span.end <= last.end:
                return True
            if _says_enough(reading):
                self._last[reading.cell] = span
                self._awaited.add(reading.cell)
            return False
        period = self._open.setdefault(span.end, _Period(arrived, span.length_s))
        period.arrived = min(period.arrived, arrived)
        period.readings[reading.cell] = _joined(period.readings.get(reading.cell), reading)
        if _says_enough(reading):
            self._first[reading.cell] = min(span, self._first.get(reading.cell, span))
            self._awaited.add(reading.cell)
        return True

    def drop_until(self, time: float) -> None:
        self._open = {end: period for end, period in self._open.items() if end > time}

    def awaits(self) -> list[str]:
        """The cells that hold up the oldest period."""
        return self._missing(min(self._open)) if self._open else []

    def release(self, now: float) -> Released | None:
        """The oldest period, if it is whole or has waited long enough."""
        if not self._open:
            return None
        end = min(self._open)
        period, missing = self._open[end], self._missing(end)
        wait_s = period.length_s / 3 if self._wait_s is None else self._wait_s
        if missing and now < min(each.arrived for each in self._open.values()) + wait_s:
            return None
        del self._open[end]
        ahead = [c for c, reading in period.readings.items() if self._leaps(reading, now)]
        for cell in ahead:
            del period.readings[cell]
        if not period.readings:
            return Released([], [], ahead)
        heard = {cell for cell, reading in period.readings.items() if _says_enough(reading)}
        self.closed = end
        self._last |= {cell: span_of(period.readings[cell]) for cell in heard}
        self._awaited = (self._awaited - set(missing)) | heard
        return Released(list(period.readings.values()), missing, ahead)

    def _missing(self, end: float) -> list[str]:
        readings = self._open[end].readings
        is_first = not self._last and len(self._open) == 1
        cells = self._cells if is_first else self._awaited
        return sorted(cell for cell in cells if self._is_missing(cell, readings.get(cell), end))

    def _is_missing(self, cell: str, reading: Reading | None, end: float) -> bool:
        """Whether it owes this period, or one before it that is still open."""
        last = self._last.get(cell)
        if reading and _says_enough(reading):
            span = span_of(reading)
            return last is not None and span.start > max(last.end, self.closed) + span.slack_s
        if last:
            return last.end + last.length_s <= end + last.slack_s
        first = self._first.get(cell)  # Its periods may be longer than this one.
        return not (first and first.start < end < first.end)

    def _leaps(self, reading: Reading, now: float) -> bool:
        """One wrong clock would otherwise make all that follows late."""
        span = span_of(reading)
        return span.start > max(now, self.closed) + span.slack_s


def _says_enough(reading: Reading) -> bool:
    return reading.load is not None or reading.state is not None


def _joined(known: Reading | None, new: Reading) -> Reading:
    """A cell's counters may come in several files. Of two loads the higher is the safer."""
    if known is None:
        return new
    first, second = sorted((known, new), key=lambda r: -1 if r.load is None else r.load)[::-1]
    gaps = {name: getattr(second, name) for name in _VALUES if getattr(first, name) is None}
    return replace(first, **gaps)
