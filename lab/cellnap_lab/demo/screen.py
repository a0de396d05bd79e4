"""Shows the day on standard error: a live picture on a terminal, and plain lines elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import NamedTuple

from rich.console import Console
from rich.live import Live
from rich.text import Text

from cellnap.model import HOUR_S
from cellnap_lab.demo.day import Day
from cellnap_lab.demo.picture import describe, picture, power_kw, time_of_day
from cellnap_lab.figures import fixed

_GLANCE_S = 12.0
# Three seconds for each snapshot: time to read a reason on the page before it changes.
_WATCH_S = 288.0
_LINE_EVERY_S = 2 * HOUR_S
_OPENING = "Starting the daemon and an emulated city, joined by gRPC on this machine."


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
