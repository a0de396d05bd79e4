"""An estimate for a terminal, and for a program."""

import math

from cellnap.cli.text import printable
from cellnap_lab.compare.study import Json
from cellnap_lab.estimate.estimate import Estimate
from cellnap_lab.estimate.matching import Rule
from cellnap_lab.estimate.tariff import ASSUMED_PER_KWH
from cellnap_lab.figures import fixed
from cellnap_lab.text import aligned, wrapped


def as_json(estimate: Estimate) -> Json:
    saving, to_year, tariff = estimate.saving(), estimate.ground.to_year, estimate.tariff
    unstated = {"price": tariff.price is None, "co2": tariff.co2_g_per_kwh is None}
    return {
        "policy": estimate.row["policy"],
        "against": estimate.today["policy"],
        "saving_pct": estimate.saving_pct,
        "slowdown_pct": estimate.row["slowdown_pct"],
        "promise_kept": estimate.row["promise_kept"],
        "period": saving._asdict(),
        "year": saving.times(to_year)._asdict() if to_year else None,
        "counted_s": estimate.ground.counted_s,
        "currency": tariff.currency,
        "mean_price_per_kwh": float(estimate.per_kwh.mean()),
        "price_rules": dict(estimate.matched.rules) if estimate.matched else None,
        "co2_g_per_kwh": estimate.co2_g_per_kwh,
        "assumed": [what for what, assumed in unstated.items() if assumed],
        "what_ifs": [each._asdict() for each in estimate.what_ifs],
    }


def as_text(estimate: Estimate, width: int) -> str:
    saving, to_year, tariff = estimate.saving(), estimate.ground.to_year, estimate.tariff
    spans = {"This period": saving} | ({"A year like it": saving.times(to_year)} if to_year else {})
    table = [["", "kWh", printable(tariff.currency or "Money"), "kg CO2"]]
    table += [[span, *map(rounded, figures)] for span, figures in spans.items()]
    notes = []
    if tariff.price is None:
        notes.append(f"The price of {ASSUMED_PER_KWH} a kWh is assumed: give --price-per-kwh.")
    if estimate.matched and set(estimate.matched.rules) != {Rule.SAME_TIME}:
        notes.append("Where the prices lack a date, a like day stands in.")
    if tariff.currency is None:
        notes.append("The currency is not known: give --currency.")
    if tariff.co2_g_per_kwh is None:
        notes.append(f"{estimate.co2_g_per_kwh:g} g of CO2 a kWh is assumed: give --co2-g-per-kwh.")
    title = (
        f"Against {estimate.today['policy']}, {printable(estimate.row['policy'])} saves "
        f"{fixed(estimate.saving_pct, 1)}%, at a slowdown of "
        f"{fixed(estimate.row['slowdown_pct'], 1)}%:"
    )
    parts = wrapped(title, width), aligned(table, "<>>>"), wrapped(" ".join(notes), width)
    return "\n\n".join("\n".join(part) for part in parts if any(part))


def rounded(value: float) -> str:
    """To three digits, which is already more than an estimate knows."""
    digits = min(2 - math.floor(math.log10(abs(value))), 2) if abs(value) >= 0.005 else 0
    return fixed(round(value, digits), max(digits, 0))
