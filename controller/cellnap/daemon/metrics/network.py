"""One snapshot summed over its cells: all that alerts and the overview need."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from cellnap.daemon.metrics.catalogue import MOST_SUSPECTS
from cellnap.daemon.metrics.exposition import gauge, label
from cellnap.engine import Decision
from cellnap.model import CellState, Floats, Inventory

SOURCES = ("metered", "modelled")

# A plugin may give each cell a reason of its own, and this page must stay small.
_MOST_REASONS = 100


def power_by_source_w(decision: Decision) -> dict[str, float]:
    cells = (decision.metered, ~decision.metered)
    return {
        source: float(np.nansum(decision.power_w[its_cells]))
        for source, its_cells in zip(SOURCES, cells, strict=True)
    }


def network_series(decision: Decision, inventory: Inventory, mode: str) -> Iterator[bytes]:
    in_mode = label("mode", mode)

    def by(name: str, key: str, values: Mapping[str, float]) -> bytes:
        return gauge(name, ((f"{in_mode},{label(key, k)}", value) for k, value in values.items()))

    reasons = Counter(verdict.reason for verdict in decision.verdicts)
    yield by("network_verdicts", "reason", dict(reasons.most_common(_MOST_REASONS)))
    yield by("network_cells", "state", _cells_by_state(decision))
    yield by("network_power_watts", "source", power_by_source_w(decision))

    silent = _silent_nodes(decision, inventory)
    for name, value in {
        "network_silent_nodes": len(silent),
        "network_overloaded_hosts": len(decision.overloaded_hosts),
        "network_baseline_power_watts": _baseline_w(decision),
        "network_throughput_bytes_per_second": _total(decision.throughput_bps) / 8,
        "network_unserved_bytes_per_second": _total(decision.unserved_bps) / 8,
        "network_users": _total(decision.users),
        "network_setup_failures": _total(decision.setup_failures),
        "network_drops": _total(decision.drops),
        "network_day_slowdown_ratio": decision.day.slowdown_pct / 100,
        "network_day_added_slow_ratio": decision.day.added_slow_pct / 100,
        "network_day_added_unserved_ratio": decision.day.added_unserved_pct / 100,
        "network_day_allowance_used_ratio": decision.day.allowance_used,
        "network_day_seen_seconds": decision.day.seen_s,
    }.items():
        yield gauge(name, [(in_mode, value)] if math.isfinite(value) else [])

    suspects = (
        (f"{in_mode},{label('trouble', trouble)},{label('name', name)}", 1)
        for trouble, names in (
            ("silent-node", silent),
            ("overdue-wake", decision.overdue_wakes),
            ("overloaded-host", decision.overloaded_hosts),
        )
        for name in names[:MOST_SUSPECTS]
    )
    yield gauge("network_suspect_info", suspects)


def _baseline_w(decision: Decision) -> float:
    if not decision.energy_j:
        return 0.0
    return _total(decision.power_w) * decision.baseline_energy_j / decision.energy_j


def _cells_by_state(decision: Decision) -> dict[str, int]:
    names = {state: state.name.lower() for state in CellState} | {CellState.UNSPECIFIED: "unknown"}
    return {name: int(np.sum(decision.state == state)) for state, name in names.items()}


def _silent_nodes(decision: Decision, inventory: Inventory) -> list[str]:
    heard = np.zeros(len(inventory.nodes), dtype=bool)
    heard[inventory.node_of[decision.state != CellState.UNSPECIFIED]] = True
    return [node for node, is_heard in zip(inventory.nodes, heard, strict=True) if not is_heard]


def _total(values: Floats) -> float:
    """Unknown if no cell reports it: a zero would say that nobody was harmed."""
    return float(np.nansum(values)) if np.isfinite(values).any() else math.nan
