"""Shows the demo: a live picture on a terminal, plain lines elsewhere, and a summary at the end.

The picture fits 80 by 24, and every mark can be read without its colour.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np
from rich.console import Console
from rich.live import Live
from rich.text import Text

from cellnap.cli.text import energy_unit, printable
from cellnap.engine import Limits
from cellnap.model import HOUR_S, Cell, CellState, Floats
from cellnap_emulator.accounting import SLOW_BPS, Ledger
from cellnap_lab.compare.study import promise_of
from cellnap_lab.demo.day import Day, Switch
from cellnap_lab.stats import figures, fixed, judged_totals, shown

_BARS = "▁▂▃▄▅▆▇█"
_MARGIN = 9
_CHART_ROWS = 6
_CHART_COLUMNS = (96, 64, 48, 32)
_AWAKE, _BUSY, _ASLEEP, _SAVED = "cyan", "yellow", "bold magenta", "green"
_BUSY_LOAD = 0.7

_GLANCE_S = 12.0
# Three seconds for each snapshot: time to read a reason on the page before it changes.
_WATCH_S = 288.0
_LINE_EVERY_S = 2 * HOUR_S
_OPENING = "Starting the daemon and an emulated city, joined by gRPC on this machine."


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


class Screen(NamedTuple):
    announce: Callable[[], None]
    show: Callable[[], None]
    least_s: float | None
    """How long a day must last for an eye to follow it."""


@contextmanager
def open_screen(day: Day) -> Iterator[Screen]:
    console = Console(stderr=True)

    def announce() -> None:
        console.print(_invitation(day), markup=False, highlight=False, soft_wrap=True)

    if not console.is_interactive or console.options.ascii_only:
        print(_OPENING, file=sys.stderr)
        yield Screen(announce, partial(_print_lines, day), _WATCH_S if day.watch else None)
        return
    with Live(Text(_OPENING), console=console, auto_refresh=False) as live:
        live.refresh()
        yield Screen(
            announce,
            lambda: live.update(picture(day, console.width), refresh=True),
            _WATCH_S if day.watch else _GLANCE_S,
        )
    console.line()


def _invitation(day: Day) -> str:
    rest = "until you press Ctrl-C" if day.watch else "for a few seconds. --watch keeps it up"
    return f"The page is at {day.page_url} {rest}."


def _print_lines(day: Day) -> None:
    emulator = day.emulator
    if emulator.now % _LINE_EVERY_S:
        return
    drawn_kw, all_on_kw = (
        power_kw(ledger, emulator.snapshot_s)[-1] for ledger in (emulator.ledger, day.baseline)
    )
    for switch in day.switches:
        if switch.at > emulator.now - _LINE_EVERY_S:
            print(describe(switch), file=sys.stderr)
    print(
        f"{time_of_day(emulator.now)}  {len(day.asleep)} of {len(emulator.inventory)} cells "
        f"asleep, drawing {drawn_kw:.1f} kW against {all_on_kw:.1f} kW always-on; "
        f"slowdown so far {fixed(day.slowdown_pct, 1)}%",
        file=sys.stderr,
    )


def summarise(day: Day) -> dict[str, Any]:
    """Its `results` have the figures of `compare`'s, for always-on and for the policy."""
    emulator = day.emulator
    baseline = judged_totals(day.baseline)
    sleepable = int(emulator.inventory.may_sleep.sum())
    promise = promise_of(Limits())
    return {
        "cells": len(emulator.inventory),
        "snapshots": baseline.snapshots,
        "results": [
            {"policy": policy}
            | figures(
                totals, baseline, promise, sleepable=sleepable, snapshot_s=emulator.snapshot_s
            )
            for policy, totals in (
                ("always-on", baseline),
                (day.policy, judged_totals(emulator.ledger)),
            )
        ],
        "completed": emulator.done,
        "policy_failed": day.policy_failed,
        "version": metadata.version("cellnap"),
        "seeds": [day.seed],
    }


def as_text(summary: dict[str, Any], snapshots_per_day: int) -> str:
    if not summary["snapshots"]:
        return "Stopped before the first snapshot."
    baseline, run = summary["results"]
    days = summary["snapshots"] / snapshots_per_day
    span = "part of a day" if days < 1 else "a day" if days == 1 else f"{days:.1f} days"

    def row(label: str, key: str, digits: int, unit: str = "", scale: float = 1.0) -> str:
        values = (f"{shown(key, each[key] / scale, digits):>12}" for each in (baseline, run))
        return f"{label:<26}{''.join(values)}  {unit}".rstrip()

    lines = [
        f"Saved {fixed(run['saving_pct'], 1)}% of the energy of {summary['cells']} cells, "
        f"with {printable(run['policy'])}, over {span}.",
        f"The cost to users: a slowdown of {fixed(run['slowdown_pct'], 1)}%, and "
        f"{fixed(run['added_unserved_pct'], 3, '+')} points of unserved traffic.",
        *(["They were faster, as a sleeping cell does not interfere."] * (run["slowdown_pct"] < 0)),
        "",
        f"{'':<26}{'always-on':>12}{'cellnap':>12}",
        row("Energy", "energy_kwh", 1, *energy_unit(baseline["energy_kwh"])),
        row("User throughput", "user_throughput_bps", 1, "Mbit/s", 1e6),
        row(f"Traffic below {SLOW_BPS / 1e6:g} Mbit/s", "slow_pct", 2, "%"),
        row("Unserved traffic", "unserved_pct", 3, "%"),
        row("  of users with no cover", "uncovered_pct", 3, "%"),
        row("Median user's speed", "median_throughput_bps", 1, "Mbit/s", 1e6),
        row("5th percentile speed", "p5_throughput_bps", 1, "Mbit/s", 1e6),
        row("Switch-ons", "switch_ons", 0),
        "",
    ]
    if summary["policy_failed"]:
        lines.append("The policy failed and was set aside, with its cells awake. The log says why.")
    lines.append("Next: `cellnap compare` runs policies side by side, on your own files too.")
    return "\n".join(lines)
