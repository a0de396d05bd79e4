"""The series of single cells. They are one snapshot's, so nothing outlives its measurement."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from cellnap.daemon.metrics.exposition import gauge, label
from cellnap.engine import Decision
from cellnap.model import CellState


class CellSeries:
    def __init__(self, names: Sequence[str]) -> None:
        self._names = names

    @cached_property
    def _labels(self) -> list[str]:
        return [label("cell", name) for name in self._names]

    def of(self, decision: Decision) -> Iterator[bytes]:
        yield from self._measured(decision)
        yield from self._directed(decision)

    def _measured(self, decision: Decision) -> Iterator[bytes]:
        heard = decision.state != CellState.UNSPECIFIED
        columns = {
            "cell_awake": np.isin(decision.state, (CellState.ON, CellState.DRAINING)),
            "cell_prb_utilization_ratio": decision.load,
            "cell_power_watts": decision.power_w,
            "cell_metered": np.where(np.isfinite(decision.power_w), decision.metered, np.nan),
            "cell_throughput_bytes_per_second": decision.throughput_bps / 8,
            "cell_user_throughput_bytes_per_second": decision.user_throughput_bps / 8,
            "cell_unserved_bytes_per_second": decision.unserved_bps / 8,
            "cell_users": decision.users,
            "cell_setup_failures": decision.setup_failures,
            "cell_drops": decision.drops,
        }
        for name, values in columns.items():
            known = np.flatnonzero(heard & np.isfinite(values))
            labels = map(self._labels.__getitem__, known.tolist())
            yield gauge(name, zip(labels, values[known].astype(float).tolist(), strict=True))

    def _directed(self, decision: Decision) -> Iterator[bytes]:
        told = list(zip(self._labels, decision.verdicts, strict=True))
        awake = ((cell, int(verdict.state != CellState.ASLEEP)) for cell, verdict in told)
        reasons = ((f"{cell},{label('reason', verdict.reason)}", 1) for cell, verdict in told)
        yield gauge("cell_directed_awake", awake)
        yield gauge("cell_reason_info", reasons)


def pinned_series(names: Iterable[str]) -> Iterator[bytes]:
    yield gauge("cell_pinned", ((label("cell", name), 1) for name in sorted(names)))
