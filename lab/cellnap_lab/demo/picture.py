"""The live view. It fits 80 by 24, and every mark reads without its colour."""

from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np
from rich.text import Text

from cellnap.cli.text import printable
from cellnap.model import Cell, CellState, Floats
from cellnap_emulator.ledger import Ledger
from cellnap_lab.demo.day import Day, Switch
from cellnap_lab.figures import fixed

_BARS = "▁▂▃▄▅▆▇█"
_MARGIN = 9
_CHART_ROWS = 6
_CHART_COLUMNS = (96, 64, 48, 32)
_AWAKE, _BUSY, _ASLEEP, _SAVED = "cyan", "yellow", "bold magenta", "green"
_BUSY_LOAD = 0.7


def picture(day: Day, width: int) -> Text:
    lines = [_title(day), *_cells(day), Text(), *_power(day, width), Text(), *_switches(day)]
    for line in lines:
        line.truncate(width, overflow="ellipsis")
    return Text("\n").join(lines)


def time_of_day(moment: float) -> str:
    return f"{datetime.fromtimestamp(moment, UTC):%H:%M}"


def describe(switch: Switch) -> str:
    order = switch.order
    verb = "sleeps" if order.state is CellState.ASLEEP else "wakes"
    users = f", users to {order.handover_to[0]}" if order.handover_to else ""
    return f"{time_of_day(switch.at)}  {order.cell:<12}  {verb:<6}  {order.reason}{users}"


def power_kw(ledger: Ledger, snapshot_s: float) -> Floats:
    return np.array([entry.energy_j / snapshot_s / 1e3 for entry in ledger.entries])


def _title(day: Day) -> Text:
    return Text.assemble(
        (f"{'cellnap':<{_MARGIN}}", "bold"),
        (time_of_day(day.emulator.now), "bold"),
        f"   {len(day.asleep)} of {len(day.emulator.inventory)} cells asleep",
        (f"   policy {printable(day.policy)}\n", "dim"),
    )


def _cells(day: Day) -> Iterator[Text]:
    """A row for each carrier with a group of sectors for each site, and one for the micros."""
    inventory = day.emulator.inventory
    macros = [cell for cell in inventory if cell.azimuth_deg is not None]
    sites = list(dict.fromkeys(cell.node for cell in macros))
    yield Text(" " * _MARGIN + "".join(f"{site:<15}" for site in sites), "dim")
    legend = iter(
        (
            Text.assemble(("▁▃▅▇", _AWAKE), (" awake, by load", "dim")),
            Text.assemble((" zZ ", _ASLEEP), (" asleep", "dim")),
        )
    )
    for mhz in sorted({cell.frequency_mhz for cell in macros}, reverse=True):
        line = Text(f"{mhz:.0f} MHz".rjust(_MARGIN - 1) + " ")
        for site in sites:
            for cell in macros:
                if (cell.node, cell.frequency_mhz) == (site, mhz):
                    line += _mark(day, cell)
            line += "   "
        yield line + "  " + next(legend, Text())
    micros = (_mark(day, cell) for cell in inventory if cell.azimuth_deg is None)
    yield Text.assemble("micros".rjust(_MARGIN - 1) + " ", *micros)


def _mark(day: Day, cell: Cell) -> Text:
    if cell.name in day.asleep:
        return Text.assemble(("zZ ", _ASLEEP), " ")
    load = float(day.load[day.emulator.inventory.index[cell.name]])
    # Short of the full block, which would merge with the row above.
    bar = _BARS[min(int(load * 7), 6)]
    return Text.assemble((bar * 3, _BUSY if load > _BUSY_LOAD else _AWAKE), " ")


def _power(day: Day, width: int) -> Iterator[Text]:
    emulator = day.emulator
    drawn = power_kw(emulator.ledger, emulator.snapshot_s)
    all_on = power_kw(day.always_on, emulator.snapshot_s)
    last = len(drawn) - 1
    saving_pct = 100 * (1 - float(drawn.sum() / all_on[: last + 1].sum()))
    yield Text.assemble(
        (f"{'Power':<{_MARGIN}}", "bold"),
        ("█", _AWAKE),
        f" {drawn[last]:.1f} kW  ",
        ("░", _SAVED),
        f" always-on {all_on[last]:.1f} kW  ",
        (f"{fixed(saving_pct, 1)}% saved", f"bold {_SAVED}"),
        f", {fixed(day.slowdown_pct, 1)}% slowdown so far",
    )
    midnight = last - last % day.snapshots_per_day
    today = slice(midnight, midnight + day.snapshots_per_day)
    drawn, all_on, last = drawn[today], all_on[today], last - midnight
    columns = next((n for n in _CHART_COLUMNS if n <= width - _MARGIN), _CHART_COLUMNS[-1])
    shown = [i for i in (np.arange(columns) * len(all_on) // columns).tolist() if i <= last]
    row_kw = all_on.max() / _CHART_ROWS
    for row in reversed(range(_CHART_ROWS)):
        label = {_CHART_ROWS - 1: f"{all_on.max():.1f} kW", 0: "0 kW"}.get(row, "")
        marks = (_slice(drawn[i] / row_kw - row, all_on[i] / row_kw - row) for i in shown)
        yield Text.assemble((label.rjust(_MARGIN - 1) + " ", "dim"), *marks)
    hours = "".join(f"{hour:02}:00".ljust(columns // 4) for hour in range(0, 24, 6))
    yield Text(" " * _MARGIN + hours, "dim")


def _slice(drawn: float, all_on: float) -> tuple[str, str]:
    """One character of the chart, given how much of its height each power fills."""
    eighths = min(round(8 * drawn), 8)
    if eighths < 4 and min(all_on, 1) - max(drawn, 0) >= 0.4:
        return "░", _SAVED
    return (_BARS[eighths - 1] if eighths > 0 else " "), _AWAKE


def _switches(day: Day) -> Iterator[Text]:
    yield Text.assemble(
        (f"{'Switches':<{_MARGIN}}", "bold"), f"{day.sleeps} to sleep, {day.wakes} to wake"
    )
    for switch in day.switches:
        line = Text(" " * _MARGIN + describe(switch))
        line.highlight_words(["sleeps"], _ASLEEP)
        line.highlight_words(["wakes"], _AWAKE)
        yield line
