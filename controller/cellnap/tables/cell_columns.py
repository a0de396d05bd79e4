"""The columns of a cells file, and which other headings are slips of the pen for them."""

import difflib
from collections.abc import Collection

from cellnap.tables.headings import plain_name
from cellnap.tables.values import Range

# Wide enough for any real cell, and narrow enough to catch most wrong units.
NUMBERS = {
    "lat": Range(-90, 90, "\u00b0"),
    "lon": Range(-180, 180, "\u00b0"),
    "x_m": Range(-1e8, 1e8, "m"),
    "y_m": Range(-1e8, 1e8, "m"),
    "azimuth_deg": Range(-360, 360, "\u00b0"),
    "beamwidth_deg": Range(1, 360, "\u00b0"),
    "height_m": Range(0, 1000, "m"),
    "frequency_mhz": Range(100, 100_000, "MHz"),
    "prbs": Range(1, 10_000),
    "subcarrier_khz": Range(15, 960, "kHz"),
    "downlink_share": Range(0.05, 1),
    "tx_dbm": Range(-50, 90, "dBm"),
    "bias_db": Range(-100, 100, "dB"),
    "min_rsrp_dbm": Range(-160, -30, "dBm"),
    "max_users": Range(1, 1e6),
    "idle_w": Range(0, 100_000, "W"),
    "max_w": Range(0, 100_000, "W"),
    "sleep_w": Range(0, 100_000, "W"),
    "wake_s": Range(0, 86_400, "s"),
    "radio_w": Range(0, 100_000, "W"),
}
# Where `Cell.extra` keeps the degrees that `x_m` and `y_m` were projected from.
DEGREES = ("wgs84_lat", "wgs84_lon")
WATTS = ("sleep_w", "idle_w", "max_w")
COLUMNS = (
    *("cell", "node", "may_sleep", "sleep_hours", "covered_by", "provides"),
    *NUMBERS,
    *("radio", "widens", "area"),
)

_OTHER_WORDS = {
    "can_sleep": "may_sleep",
}
_UNITS = {"deg", "rad", "m", "km", "ft", "hz", "khz", "mhz", "ghz", "db", "dbm", "w", "kw", "watts"}
_UNITS |= {"s", "ms", "sec"}


def near_miss(heading: str, present: Collection[str | None]) -> str | None:
    """The column that an unknown heading was probably meant to be.

    Real columns lie one letter from ours (`lac`, `rat`, `note`, `cell_id`), so this is stricter
    than the hints in messages.
    """
    name = plain_name(heading)
    if name.endswith("id") or name == "provider":
        return None
    letters = name.replace("_", "")
    for column in COLUMNS:
        known = column.replace("_", "")
        if abs(len(known) - len(letters)) <= 2:
            swapped = len(known) > 3 and sorted(known) == sorted(letters)
            if swapped or difflib.SequenceMatcher(None, known, letters).ratio() > 0.82:
                return column
    for column in COLUMNS:
        same_thing = _OTHER_WORDS.get(name) == column or _unitless(name) == _unitless(column)
        if same_thing and column not in present:
            return column
    return None


def _unitless(name: str) -> str:
    stem, _, unit = name.rpartition("_")
    return stem if unit in _UNITS else name
