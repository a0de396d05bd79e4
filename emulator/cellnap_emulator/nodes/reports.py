"""What nodes tell the controller: only what a real one could measure."""

from collections.abc import Sequence

import numpy as np

from cellnap.model import CellReport, Floats, Report, Sample
from cellnap_emulator.meter import Meter
from cellnap_emulator.network import Network
from cellnap_emulator.nodes.fleet import Fleet

_UPLINK_PRBS_PER_DOWNLINK = 0.3
_SETUPS_PER_USER_S = 1 / 60
_USUAL_FAILURES = 0.002
_USUAL_DROPS = 0.001
_STRANDED_FAILURES = 0.8  # the rest get in, and then drop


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

    def regular(self, calls: Floats, samples: Sequence[Sequence[Sample]]) -> list[Report]:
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
            if node not in self._fleet.silent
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
