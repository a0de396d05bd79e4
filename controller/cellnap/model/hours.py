"""A daily window of local time."""

import re
from dataclasses import dataclass
from datetime import datetime
from typing import Self

from cellnap.model.errors import UserError

_DAY_MIN = 24 * 60
_TIME = r"([01]?[0-9]|2[0-4])(?:[:.h]([0-5][0-9]))?(?::00)?"
_WINDOW = re.compile(rf"{_TIME} *(?:-|\u2013|\u2014|to) *{_TIME}")


@dataclass(frozen=True, slots=True)
class Hours:
    """From `start_min` up to `end_min` after midnight. It may wrap past midnight."""

    start_min: int
    end_min: int

    @classmethod
    def parse(cls, text: str) -> Self:
        if match := _WINDOW.fullmatch(text.strip()):
            start, end = (int(match[i]) * 60 + int(match[i + 1] or 0) for i in (1, 3))
            if start % _DAY_MIN != end and max(start, end) <= _DAY_MIN:
                return cls(start % _DAY_MIN, end)
        raise UserError(f"{text[:40]!r} is not a span of hours. Write it like 23:00-06:00.")

    def __contains__(self, local_time: datetime) -> bool:
        minute = local_time.hour * 60 + local_time.minute
        if self.start_min < self.end_min:
            return self.start_min <= minute < self.end_min
        return minute >= self.start_min or minute < self.end_min

    def __str__(self) -> str:
        return "-".join(f"{m // 60:02}:{m % 60:02}" for m in (self.start_min, self.end_min))
