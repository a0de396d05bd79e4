"""Slots go by the clock on the wall: a day of 23 hours skips some, and one of 25 repeats some."""

from datetime import datetime, tzinfo

DAY_S = 24 * 3600


def slots_per_day(slot_s: int) -> int:
    if type(slot_s) is not int or slot_s < 60 or slot_s % 60 or DAY_S % slot_s:
        raise ValueError("A slot must be whole minutes that divide a day, such as 900 s.")
    return DAY_S // slot_s


def slots_during(start: float, duration_s: float, zone: tzinfo | None, slot_s: int) -> list[int]:
    """The slots that a span from this Unix time touches, each once, in order."""
    last_s = max(min(duration_s, DAY_S) - 1e-3, 0.0)
    offsets_s = [*range(0, int(last_s), slot_s), last_s]
    times = (datetime.fromtimestamp(start + offset_s, zone) for offset_s in offsets_s)
    return list(dict.fromkeys((time.hour * 3600 + time.minute * 60) // slot_s for time in times))
