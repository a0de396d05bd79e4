"""Puts the API's answers into lines for people, with times in the network's zone."""

from collections.abc import Iterator
from datetime import datetime, tzinfo
from typing import Any

from cellnap.cli.text import energy
from cellnap.model import format_duration

Answer = dict[str, Any]

_NAMED = 10


def status(of: Answer, zone: tzinfo) -> Iterator[str]:
    cells = of["cells"]
    mode = "in shadow mode: it sends nothing" if of["shadow"] else "running"
    yield f"cellnap {of['version']} is {mode}{', and PAUSED' if of['paused'] else ''}."
    yield _row("Policies", ", ".join(of["policies"]))
    if of["areas"]:
        yield _row("Areas", ", ".join(of["areas"]))
    last = _time(of["as_of"], zone) if of["as_of"] else "none yet"
    yield _row("Snapshot", f"{last}, every {format_duration(of['snapshot_s'])}")
    yield _row(
        "Cells",
        f"{_asleep(of)} of {cells['may_sleep']} that may be, {cells['total']} in all; "
        f"{cells['pinned']} pinned, {cells['silent']} silent",
    )
    if of["overdue_wakes"]:
        yield _row("NOT WAKING", _some(of["overdue_wakes"]))
    for trouble in of["trouble"]:
        if trouble["kind"] == "lost-pin":
            yield _row("LOST PIN", trouble["message"])
        elif trouble["kind"] not in ("wake-failed", "store-failing"):
            names = _some(trouble["names"], trouble["count"])
            yield _row("TROUBLE", f"{trouble['message'].rstrip('.')}: {names}")
    if of["power_w"] is not None:
        power = f"{of['power_w']:,.0f} W, or {of['baseline_power_w']:,.0f} W all awake"
        missing = of["missing_cells"]
        yield _row("Power", power + (f"; not counting {missing} unheard" if missing else ""))
    if of["saving_pct"] is not None and of["energy_kwh"]:
        yield _row(
            "Saved",
            f"{energy(of['baseline_energy_kwh'] - of['energy_kwh'])}, {of['saving_pct']:.1f}%"
            f"{', assumed' if of['assumed_watts_cells'] else ''}; "
            f"{of['metered_kwh'] / of['energy_kwh']:.0%} of the energy drawn was metered",
        )
        yield _row("Slowdown", _slowdown(of))
        if assumed := of["assumed_watts_cells"]:
            yield _row("Assumed", default_watts(assumed))
    if of["last_day"]:
        yield from _last_day(of["last_day"], of["max_slowdown_pct"], of["min_speed_bps"])
    error = f" is FAILING, so no sleep starts: {of['store']['error']}"
    yield _row("Store", of["store"]["location"] + (error if of["store"]["error"] else ""))
    yield from (_row("Pin", _pin(pin, zone)) for pin in of["pins"])


def trial(of: Answer, result: Answer | str, zone: tzinfo) -> Iterator[str]:
    """`result` is the trial's proof, or why there is none to be had."""
    yield _row("Trial", _progress(of, zone))
    yield _row("Measured", result if isinstance(result, str) else _measured(result))


def _progress(of: Answer, zone: tzinfo) -> str:
    block, end = format_duration(of["block_s"]), _time(of["end"], zone)
    if of["phase"] == "waiting":
        return f"starts {_time(of['start'], zone)}, with {of['blocks']} blocks of {block}"
    if of["phase"] == "finished":
        return f"finished {end}; saving carries on"
    off = _some([area or "cells with no area" for area in of["off_areas"]])
    awake = f"{off} kept awake" if of["on_areas"] else "every cell kept awake"
    now = f"{awake if off else 'cells may sleep'} until {_time(of['next_block'], zone)}"
    return f"block {of['blocks_done'] + 1} of {of['blocks']}: {now}; the last ends {end}"


def _measured(proof: Answer) -> str:
    effects = [
        "{} {value:z.1f}% (95% interval {low:z.1f} to {high:z.1f})".format(what, **effect)
        for what in ("saving", "slowdown")
        if (effect := proof[f"{what}_pct"])
    ]
    lack = "too little data for a result" if proof["finished"] else "no result until the trial ends"
    return f"{', '.join(effects) or lack}; see `cellnap verify`"


def default_watts(cells: int) -> str:
    have = "1 cell has" if cells == 1 else f"{cells:,} cells have"
    return f"{have} default watts; give idle_w, max_w and sleep_w in the cells file"


def _asleep(of: Answer) -> str:
    told = of["cells"]["asleep"]
    if of["shadow"]:
        return f"{told} would be asleep"
    asleep = of["conditions"].get("asleep", 0)
    more = f" and {told - asleep} more told to sleep," if told > asleep else ""
    return f"{asleep} asleep{more}"


def _slowdown(of: Answer) -> str:
    """A store that was upgraded has energy from before it counted slowdowns."""
    estimate = "by the twin's estimate against all awake"
    if of["slowdown_pct"] is not None:
        return f"{of['slowdown_pct']:z.1f}% less user throughput in that time, {estimate}"
    if since := of["since_upgrade"]:
        return (
            f"counted only since the upgrade: {since['slowdown_pct']:z.1f}% less user throughput "
            f"for {since['saving_pct']:z.1f}% saved, {estimate}"
        )
    return "not counted for that time"


def _last_day(day: Answer, limit_pct: float | None, min_speed_bps: float | None) -> Iterator[str]:
    used, seen = day["allowance_used"], format_duration(round(day["seen_s"], 1))
    slow = "" if min_speed_bps is None else f"below {min_speed_bps / 1e6:g} Mb/s"
    yield _row(
        "Last day",
        f"an estimated {day['slowdown_pct']:z.1f}% slowdown; traffic "
        + (slow and f"{slow} {day['added_slow_pct']:+z.2f} points, ")
        + f"unserved {day['added_unserved_pct']:+z.3f} points",
    )
    limit = "is off" if limit_pct is None else f"is {limit_pct:g}%"
    yield _row(
        "Promise",
        f"{'BROKEN' if used > 1 else 'kept'}: {max(used, 0):.0%} of the allowance used "
        f"over {seen}; --max-slowdown {limit}",
    )
    if limit_pct is not None and day["slowdown_pct"] > limit_pct and used <= 1:
        yield _row("", "The waiting added is within the floor that small, quiet networks have.")


def explanation(of: Answer, zone: tzinfo) -> Iterator[str]:
    state = "asleep" if of["state"] == "asleep" else "awake"
    verb = "is to be" if of["reported"] else f"at {_time(of['at'], zone)} was to be"
    yield f"{of['cell']} {verb} {state}: {of['reason']}. {of['meaning']}"
    figures = (f"{name}={value}" for name, value in of["figures"].items() if name != "retry_in_s")
    rows = {
        "Condition": of["condition_in_words"],
        "Since": of["since"] and _time(of["since"], zone),
        "Until": of["until"] and _time(of["until"], zone),
        "Setting": of["setting"],
        "Figures": of["figures_in_words"] or ", ".join(figures),
        "Users go to": ", ".join(of["handover_to"]),
    }
    yield from (_row(label, text) for label, text in rows.items() if text)
    if of["reported"]:
        yield _row("Reported", "nothing yet" if of["reported"] == "unheard" else of["reported"])
    if of["load"] is not None:
        yield _row("Load", f"{of['load']:.0%}")
    if of["power_w"] is not None:
        yield _row("Power", f"{of['power_w']:,.0f} W, {'metered' if of['metered'] else 'modelled'}")
    for wish in of["wishes"]:
        wanted = {"on": "wanted it awake", "asleep": "wanted it asleep"}.get(wish["state"])
        what = f"{wanted} ({wish['reason']})" if wanted else "failed"
        what += f": {wish['meaning']}" if wish["meaning"] else ""
        yield _row("Policy", f"{wish['policy']} {what}")
    yield from (_row("Pin", _pin(pin, zone)) for pin in of["pins"])


def overruled(of: Answer, verb: str, zone: tzinfo) -> Iterator[str]:
    yield from (f"{verb} {_pin(pin, zone)}." for pin in of["pins"])
    if of["woken"]:
        yield f"Told to wake: {_some(of['woken'])}."


def opening(pin: Answer, status: Answer) -> Iterator[str]:
    """At 18:05, `--from 18:00` is tomorrow's, which a date alone would not make plain."""
    start, now = map(datetime.fromisoformat, (pin["start"] or status["now"], status["now"]))
    if (minutes := round((start - now).total_seconds() / 60)) > 0:
        yield f"It does not hold yet: it opens in {minutes // 60} h {minutes % 60} min."


def _pin(pin: Answer, zone: tzinfo) -> str:
    words = [pin["cell"] or f"the area {pin['area']}"]
    words += [f"from {_time(pin['start'], zone)}"] if pin["start"] else []
    words += [f"until {_time(pin['end'], zone)}"] if pin["end"] else []
    words += ["is LOST, and keeps every cell awake"] if pin["lost"] else []
    return " ".join(words) + f" (pin {pin['id']}{': ' + pin['note'] if pin['note'] else ''})"


def _row(label: str, text: str) -> str:
    return f"  {label:12} {text}"


def _time(text: str, zone: tzinfo) -> str:
    return f"{datetime.fromisoformat(text).astimezone(zone):%F %T %Z}"


def _some(names: list[str], count: int = 0) -> str:
    count = count or len(names)
    more = f" and {count - _NAMED} more" if count > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more
