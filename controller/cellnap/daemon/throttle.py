"""Keeps a flood of bad input from becoming a flood of log lines."""

import time
from collections import Counter
from collections.abc import Callable

import structlog

_log = structlog.get_logger()

_QUIET_S = 60.0


class ThrottledLog:
    """One line a minute for each event and kind; the next says how many were left out.

    Kinds must come from a fixed set, never from the input.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._quiet_until: dict[tuple[str, str], float] = {}
        self._left_out: Counter[tuple[str, str]] = Counter()

    def warning(self, event: str, kind: str = "", /, **fields: object) -> None:
        key, now = (event, kind), self._clock()
        if now < self._quiet_until.get(key, now):
            self._left_out[key] += 1
            return
        self._quiet_until[key] = now + _QUIET_S
        clipped = {k: v[:300] if isinstance(v, str) else v for k, v in fields.items()}
        if left_out := self._left_out.pop(key, 0):
            clipped["left_out"] = left_out
        _log.warning(event, **clipped)
