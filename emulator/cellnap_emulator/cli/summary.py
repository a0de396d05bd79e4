"""What `cellnap emulate` prints when it ends."""

import json
from dataclasses import asdict, dataclass

from cellnap.model import CellState
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.ledger import Totals


@dataclass(frozen=True, slots=True)
class Summary:
    cells: int
    asleep_at_end: int
    totals: Totals

    def as_json(self) -> str:
        head = {"cells": self.cells, "asleep_at_end": self.asleep_at_end}
        totals = {key: value for key, value in asdict(self.totals).items() if key != "days"}
        return json.dumps(head | totals)

    def as_text(self) -> str:
        totals = self.totals
        rows = {
            "Emulated": f"{self.cells} cells, {totals.snapshots} snapshots",
            "Energy": f"{totals.energy_kwh:,.2f} kWh",
            "Unserved traffic": f"{totals.unserved_pct:.3f}%",
            "Uncovered traffic": f"{totals.uncovered_pct:.3f}%",
            "User throughput": (
                f"{totals.user_throughput_bps / 1e6:.1f} Mbit/s; "
                f"median {totals.median_throughput_bps / 1e6:.1f} Mbit/s, "
                f"5th percentile {totals.p5_throughput_bps / 1e6:.1f} Mbit/s"
            ),
            "Handovers": f"{totals.handovers:,}",
            "Switch-ons": (
                f"{totals.switch_ons:,}, "
                f"at most {totals.max_switch_ons_per_cell_day} for one cell in a day"
            ),
            "Asleep at the end": f"{self.asleep_at_end} cells",
        }
        return "\n".join(f"{label:<19}{value}" for label, value in rows.items())


def summarise(emulator: Emulator) -> Summary:
    asleep = sum(state is CellState.ASLEEP for state in emulator.states.values())
    return Summary(len(emulator.inventory), asleep, emulator.ledger.totals())
