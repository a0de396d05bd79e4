"""One run's totals, held against always-on's on the same users and traffic."""

from cellnap.model import DAY_S
from cellnap_emulator.ledger import Totals


def figures(
    run: Totals, baseline: Totals, *, sleepable: int, snapshot_s: float
) -> dict[str, float]:
    """By their keys in the JSON of `compare` and `demo`."""
    saved_kwh = baseline.energy_kwh - run.energy_kwh
    cell_days = sleepable * run.snapshots * snapshot_s / DAY_S
    return {
        "energy_kwh": run.energy_kwh,
        "saving_pct": 100 * saved_kwh / baseline.energy_kwh if baseline.energy_kwh else 0.0,
        "unserved_pct": run.unserved_pct,
        "added_unserved_pct": run.unserved_pct - baseline.unserved_pct,
        "uncovered_pct": run.uncovered_pct,
        "switch_ons": run.switch_ons,
        "max_switch_ons_per_cell_day": run.max_switch_ons_per_cell_day,
        "mean_switch_ons_per_cell_day": run.switch_ons / cell_days if cell_days else 0.0,
        "bits_per_joule": run.bits_per_joule,
        "median_throughput_bps": run.median_throughput_bps,
        "p5_throughput_bps": run.p5_throughput_bps,
        "handovers": run.handovers,
    }


def shown(key: str, value: float, digits: int) -> str:
    """Lost coverage reads as zero only if it is."""
    least = 10**-digits
    if key == "uncovered_pct" and 0 < value < least:
        return "<" + fixed(least, digits)
    return fixed(value, digits)


def fixed(value: float, digits: int, sign: str = "-") -> str:
    """With thousands marked, and never as minus zero."""
    return f"{value:{sign}z,.{digits}f}"
