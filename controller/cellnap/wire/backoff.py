"""How long to wait before connecting again."""

import asyncio
import random


class Backoff:
    """Waits that double up to a ceiling, with jitter so that clients do not return together."""

    def __init__(self, first_s: float = 0.1, longest_s: float = 2.0) -> None:
        self._first_s = first_s
        self._longest_s = longest_s
        self._next_s = first_s

    def next_s(self) -> float:
        wait_s = self._next_s
        self._next_s = min(2 * wait_s, self._longest_s)
        return random.uniform(wait_s / 2, wait_s)

    async def wait(self) -> None:
        await asyncio.sleep(self.next_s())

    def reset(self) -> None:
        """Call once a connection works."""
        self._next_s = self._first_s
