"""Faults as a user writes them: `KIND` or `KIND:on=NAME,at=2h,for=1h,by=30s`."""

import math
from collections.abc import Sequence

import numpy as np

from cellnap.model import Inventory, UserError, did_you_mean, format_duration, parse_duration
from cellnap_emulator.faults.kinds import ON_CLOCKS, ON_NODES, OUTAGES, Fault, Kind, draw_size
from cellnap_emulator.scenario import Scenario
from cellnap_emulator.streams import stream

_AT_SNAPSHOTS = 8.5
"""By then a controller has looked at the network, and cells may be asleep."""
_FOR_SNAPSHOTS = 8
_LARGEST_CROWD = 1000
_SHOWN = 60


def parse_faults(
    texts: Sequence[str], scenario: Scenario, *, seed: int, snapshot_s: float
) -> list[Fault]:
    """What a text leaves open is drawn from the seed."""
    if not snapshot_s > 0:
        raise UserError("Faults need a snapshot above zero, such as 15m.")
    faults = []
    for number, text in enumerate(texts):
        try:
            faults.append(_fault(text, scenario, snapshot_s, stream(seed, "fault", number)))
        except UserError as error:
            raise UserError(f"--fault {text[:_SHOWN]!r}: {error}") from None
    return faults


def _fault(text: str, scenario: Scenario, snapshot_s: float, rng: np.random.Generator) -> Fault:
    name, _, rest = text.partition(":")
    kind = _kind(name.strip().lower().replace("_", "-"))
    options = _options(rest, kind)
    at_s = parse_duration(options["at"]) if "at" in options else _AT_SNAPSHOTS * snapshot_s
    for_s = parse_duration(options["for"]) if "for" in options else _FOR_SNAPSHOTS * snapshot_s
    if at_s >= scenario.duration_s:
        raise UserError(
            f"It would begin after {format_duration(at_s)}, when the run is over. "
            "Give an earlier at=, or a longer --duration."
        )
    start = scenario.start // snapshot_s * snapshot_s + at_s
    if not start + for_s > start:
        raise UserError("It would last no time. Give a length such as for=1h.")
    on = options.get("on") or _victim(kind, scenario.inventory, rng)
    size = _size(options["by"], kind) if "by" in options else draw_size(kind, snapshot_s, rng)
    target = _target(on, kind, scenario.inventory)
    return Fault(kind=kind, start=start, end=start + for_s, on=target, size=size)


def _kind(name: str) -> Kind:
    known = [kind.value for kind in Kind]
    if name not in known:
        raise UserError(
            f"The emulator has no such fault.{did_you_mean(name[:_SHOWN], known)} "
            f"Choose from {', '.join(known)}. For the controller's own, see docs/safety.md."
        )
    return Kind(name)


def _options(text: str, kind: Kind) -> dict[str, str]:
    known = ["on", "at", "for", *["by"] * (kind in {*ON_CLOCKS, Kind.LATE, Kind.CROWD})]
    options: dict[str, str] = {}
    for part in filter(str.strip, text.split(",")):
        key, _, value = map(str.strip, part.partition("="))
        if key not in known or not value or key in options:
            raise UserError(
                f"Cannot use {part[:_SHOWN]!r}. Write KEY=VALUE, once for each key. "
                f"This kind takes {', '.join(known)}."
            )
        options[key] = value
    return options


def _victim(kind: Kind, inventory: Inventory, rng: np.random.Generator) -> str:
    if kind in (Kind.FAILED_WAKE, Kind.STUCK_DRAIN):
        return "all"
    steady = [cell for cell in inventory if not cell.may_sleep] or list(inventory)
    cell = steady[rng.integers(len(steady))]
    return cell.name if kind in OUTAGES else cell.node


def _target(name: str, kind: Kind, inventory: Inventory) -> str | None:
    if name in inventory.nodes:
        return name
    if name in inventory.index:
        return inventory[name].node if kind in ON_NODES else name
    if name == "all":
        return None
    hint = did_you_mean(name[:_SHOWN], [*inventory.nodes, *inventory.names])
    raise UserError(f"There is no such cell or node.{hint} Name one, or give on=all.")


def _size(text: str, kind: Kind) -> float:
    if kind in ON_CLOCKS and text.startswith("-"):
        return -parse_duration(text[1:])
    if kind != Kind.CROWD:
        return parse_duration(text.removeprefix("+"))
    try:
        factor = float(text)
    except ValueError:
        factor = math.nan
    if not 1 <= factor <= _LARGEST_CROWD:
        raise UserError(f"A crowd is 1 to {_LARGEST_CROWD} times the usual users, such as by=8.")
    return factor
