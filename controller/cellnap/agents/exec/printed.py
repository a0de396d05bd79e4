"""What the load command prints: a JSON object for each cell, one a line or all in a list."""

import json
import time
from contextlib import suppress
from typing import Any

from cellnap.agents.json_values import amount, json_object
from cellnap.agents.loads import counted_load
from cellnap.agents.ran import RanError, Reading, Setup
from cellnap.model import DAY_S

_EXAMPLE = '{"cell": "NAME", "prb_pct": 12.5, "users": 3}'


class Printed:
    def __init__(self, setup: Setup) -> None:
        self._prbs = {cell.name: cell.prbs for cell in setup.cells}
        self._stale_s = setup.stale_s

    def readings(self, output: str) -> list[Reading]:
        entries = [entry for entry in _entries(output) if isinstance(entry.get("cell"), str | int)]
        if output.strip() not in ("", "[]") and not entries:
            raise RanError(
                f"The load command printed {output[:100]!r}. It must print a line for each cell, "
                f"like {_EXAMPLE}."
            )
        return [self._reading(entry) for entry in entries if self._is_fresh(entry)]

    def _is_fresh(self, entry: dict[str, Any]) -> bool:
        if "time" not in entry:
            return True
        stamp = _number(entry["time"])
        # Milliseconds would lie far ahead, and so pass for fresh for ever.
        if entry["time"] and (stamp is None or stamp > time.time() + DAY_S):
            raise RanError(
                f"The load command printed the time {str(entry['time'])[:40]!r}. It must be in "
                "Unix seconds, as from `date +%s`."
            )
        return time.time() - (stamp or 0) <= self._stale_s

    def _reading(self, entry: dict[str, Any]) -> Reading:
        name = str(entry["cell"])
        if "prb_pct" in entry:
            used, total = _number(entry["prb_pct"]), _number(100)
        else:
            used = _number(entry.get("prb_used"))
            total = _number(entry.get("prb_total", self._prbs.get(name)))
        load = used / total if used is not None and total and used <= total else None
        users, mbps = _number(entry.get("users")), _number(entry.get("throughput_mbps"))
        rate_bps = None if mbps is None else mbps * 1e6
        if load is not None:
            load = counted_load(load, unseen_prbs=0.5, users=users, throughput_bps=rate_bps)
        speed_mbps, reason = _number(entry.get("user_throughput_mbps")), entry.get("keep_awake")
        return Reading(
            name,
            load=load,
            users=users,
            throughput_bps=rate_bps,
            user_throughput_bps=speed_mbps and speed_mbps * 1e6,
            power_w=_number(entry.get("power_w")),
            keep_awake=str(reason) if reason else "",
        )


def _number(value: object) -> float | None:
    """Scripts often quote theirs, as do Prometheus and jq."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = float(value)
    return amount(value)


def _entries(output: str) -> list[dict[str, Any]]:
    try:
        whole = json.loads(output)
    except (ValueError, RecursionError):
        return [entry for line in output.split("\n") if (entry := json_object(line))]
    items = whole if isinstance(whole, list) else [whole]
    return [item for item in items if isinstance(item, dict)]
