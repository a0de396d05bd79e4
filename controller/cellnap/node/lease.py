"""How long a node may keep cells asleep, and which directives are too old to extend that."""

import math
from typing import NamedTuple

from cellnap.model import Directive


class Instant(NamedTuple):
    """One moment on both of a node's clocks."""

    report_s: float
    """Unix time by the clock that stamps the node's reports. It may jump or stall."""
    monotonic_s: float


class Lease:
    def __init__(self) -> None:
        self._newest = (0, 0)
        self._newest_at_s = -math.inf
        self._expires = math.inf
        self._timer_s = math.inf
        """When the lease ends by the monotonic clock."""
        self._last_ended: float | None = None
        """The `expires` of the last lease that ended."""

    def is_fenced(self, directive: Directive, now: Instant) -> bool:
        """An older directive is either late, or from a controller that started with a lower epoch.

        It is let through only when no lease runs, and its own lease's length has passed since the
        newest came. A late one has run out by then.
        """
        if (directive.epoch, directive.sequence) >= self._newest:
            return False
        if math.isfinite(self._expires) or directive.expires is None:
            return True
        length_s = directive.expires - directive.as_of
        return now.monotonic_s < self._newest_at_s + length_s or directive.expires <= now.report_s

    def take(self, directive: Directive, now: Instant) -> bool:
        """Follow a directive that is not fenced. True if its sleeps have a lease."""
        if (order := (directive.epoch, directive.sequence)) != self._newest:
            self._newest, self._newest_at_s = order, now.monotonic_s
        expires = directive.expires
        if expires is None or not math.isfinite(expires) or expires == self._last_ended:
            return False
        # `as_of` bounds the timer when the report clock has been set back.
        timer_s = now.monotonic_s + (expires - max(now.report_s, directive.as_of))
        self._timer_s = timer_s if expires > self._expires else min(timer_s, self._timer_s)
        self._expires = expires
        return self.remaining_s(now) > 0

    def remaining_s(self, now: Instant) -> float:
        """By whichever clock ends it first. Infinite when there is no lease to end."""
        return min(self._expires - now.report_s, self._timer_s - now.monotonic_s)

    def end(self) -> None:
        """A late copy of a directive cannot bring the same lease back."""
        if math.isfinite(self._expires):
            self._last_ended = self._expires
        self._expires = self._timer_s = math.inf
