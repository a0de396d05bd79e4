"""What nodes tell the controller: only what a real one could measure."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from cellnap.model import Bools, CellReport, Floats, Report, Sample
from cellnap_emulator.meter import Meter
from cellnap_emulator.network import Network
from cellnap_emulator.nodes.fleet import Fleet
from cellnap_emulator.radio.serving import Flow
from cellnap_emulator.streams import stream
from cellnap_emulator.traffic.users import Offer

_UPLINK_PRBS_PER_DOWNLINK = 0.3
_SETUPS_PER_USER_S = 1 / 60
_USUAL_FAILURES = 0.002
_USUAL_DROPS = 0.001
_STRANDED_FAILURES = 0.8  # the rest get in, and then drop
_RIPPLE = 1e-3


def count_calls(meter: Meter, rng: np.random.Generator) -> Floats:
    """Rows of set-up attempts, failures and drops."""
    usual, refused, stranded = (
        _SETUPS_PER_USER_S * user_s
        for user_s in (meter.user_s, meter.refused_user_s, meter.stranded_user_s)
    )
    good = rng.poisson(usual * (1 - _USUAL_FAILURES - _USUAL_DROPS))
    failures = rng.poisson(usual * _USUAL_FAILURES + refused + stranded * _STRANDED_FAILURES)
    drops = rng.poisson(usual * _USUAL_DROPS + stranded * (1 - _STRANDED_FAILURES))
    return np.array([good + failures + drops, failures, drops], dtype=float)


class Reporter:
    """Reports on one metered span. Urgent ones carry neither call counts nor samples."""

    def __init__(
        self, network: Network, fleet: Fleet, meter: Meter, start: float, duration_s: float
    ) -> None:
        self._network, self._fleet = network, fleet
        self._start, self._duration_s = start, duration_s
        self._counted = meter.offer.counted.tolist()
        prbs = network.radio.prbs
        integrals = (meter.carried_bits, meter.unserved_bits, meter.user_s, meter.energy_j)
        self._figures = np.column_stack(
            [
                prbs * np.minimum(meter.load_s / duration_s, 1),
                prbs,
                *(integral / duration_s for integral in integrals),
                np.minimum(meter.awake_s, duration_s),
                meter.carried_bits / np.where(meter.waiting_s > 0, meter.waiting_s, np.inf),
            ]
        ).tolist()

    def regular(
        self, nodes: Collection[str], calls: Floats, samples: Sequence[Sequence[Sample]]
    ) -> list[Report]:
        cells = [self._cell(i) for i in range(len(samples))]
        for cell, counted, counts, its_samples in zip(
            cells, self._counted, calls.T.tolist(), samples, strict=True
        ):
            if counted:
                cell.setup_attempts, cell.setup_failures, cell.drops = counts
                cell.samples = tuple(its_samples)
        return [
            Report(node, self._stamp(node), self._duration_s, tuple([cells[i] for i in members]))
            for node, members in self._network.inventory.nodes.items()
            if node in nodes and node not in self._fleet.silent
        ]

    def urgent(self, node: str) -> Report:
        cells = tuple(self._cell(i) for i in self._network.inventory.nodes[node])
        return Report(node, self._stamp(node), self._duration_s, cells, urgent=True)

    def _stamp(self, node: str) -> float:
        return self._start + self._fleet.clock_error_s[node]

    def _cell(self, i: int) -> CellReport:
        life = self._fleet.cells[i]
        cell = CellReport(life.name, life.state, cause=str(life.cause), keep_awake=life.keep_awake)
        if self._counted[i]:
            *figures, speed_bps = self._figures[i]
            used, total, carried_bps, unserved_bps, users, power_w, awake_s = figures
            cell.prb_used, cell.prb_total = used, total
            cell.ul_prb_used, cell.ul_prb_total = used * _UPLINK_PRBS_PER_DOWNLINK, total
            cell.throughput_bps, cell.unserved_bps = carried_bps, unserved_bps
            cell.users, cell.awake_s = users, awake_s
            if speed_bps and self._network.conditions.user_throughput:
                cell.user_throughput_bps = speed_bps
            cell.power_w = power_w if self._network.conditions.metering else None
        return cell


class Rhythm:
    """The nodes that report with one period of their own, on its multiples since the Unix epoch."""

    def __init__(
        self, network: Network, fleet: Fleet, offer: Offer, nodes: Collection[str], period_s: float
    ) -> None:
        self._network, self._fleet, self._nodes, self._period_s = network, fleet, nodes, period_s
        self._rng = stream(network.seed, f"reports every {period_s}")
        self._begin(network.start_of(0), offer)

    def _begin(self, start: float, offer: Offer) -> None:
        self._start, self._meter = start, Meter(self._network, offer)
        self.due = (round(start / self._period_s, 6) // 1 + 1) * self._period_s
        self.samples: Sequence[Sequence[Sample]] = [()] * len(self._network.inventory)
        """Those that go with its next reports."""

    def add(self, span_s: float, flow: Flow, serving: Bools, powered: Bools) -> None:
        self._meter.offer = flow.offer
        self._meter.add(span_s, flow, serving, powered)

    def reports(self) -> list[Report]:
        meter, start = self._meter, self._start
        # Demand is steady within a snapshot, and counters that never move would pass for frozen.
        meter.carried_bits *= 1 + self._rng.uniform(-_RIPPLE, _RIPPLE)
        reporter = Reporter(self._network, self._fleet, meter, start, self.due - start)
        reports = reporter.regular(self._nodes, count_calls(meter, self._rng), self.samples)
        self._begin(self.due, meter.offer)
        return reports


def required_fields(report: Report) -> Report:
    cells = (CellReport(c.cell, c.state, c.prb_used, c.prb_total) for c in report.cells)
    return replace(report, cells=tuple(cells))
