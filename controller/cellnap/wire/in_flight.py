"""Messages that were sent and are not yet acknowledged, kept for the next connection.

Sending them again is right unless one of them is why the peer hung up, as a broker may over a
limit that it never announced. Then every connection would end the same way, and one node's message
would stop all the others'. A peer acknowledges in order, so the suspect is the oldest. It is given
up once it has been the oldest at the end of `ATTEMPTS` connections running.
"""

import itertools
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

T = TypeVar("T")

ATTEMPTS = 3


class InFlight(Generic[T]):
    def __init__(self, on_given_up: Callable[[T], None]) -> None:
        self._on_given_up = on_given_up
        self._messages: dict[int, T] = {}
        self._numbers = itertools.count()
        self._suspect: T | None = None
        self._attempts = 0

    async def hold(self, message: T, sending: Awaitable[None]) -> None:
        """Wait for `sending`. The message is kept if that fails or is cancelled."""
        self._messages[number := next(self._numbers)] = message
        await sending
        del self._messages[number]

    def take_back(self) -> list[T]:
        """Once a connection has ended: what to send again, oldest first."""
        messages = list(self._messages.values())
        self._messages.clear()
        if messages:
            self._attempts = self._attempts + 1 if messages[0] is self._suspect else 1
            self._suspect = messages[0]
            if self._attempts >= ATTEMPTS:
                self._on_given_up(messages.pop(0))
        return messages
