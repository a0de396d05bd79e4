"""Directives waiting for one connection, so that a slow one holds up nobody else."""

import asyncio
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from cellnap.model import Directive
from cellnap.wire import Encoding

_LEAST_BOUND = 1024
_BOUND_PER_NODE = 4


class Letter(NamedTuple):
    directive: Directive
    encoding: Encoding


class Outbox:
    """First in, first out, unless hurried. When full it keeps only each node's newest directive,
    which states all that the older ones did."""

    def __init__(self, node_count: int) -> None:
        self.node_count = node_count
        self._bound = max(_LEAST_BOUND, _BOUND_PER_NODE * node_count)
        self._letters: deque[Letter] = deque()
        self._hurried: set[str] = set()
        self._changed = asyncio.Event()
        self.closed = False

    def put(self, letter: Letter) -> None:
        self._letters.append(letter)
        if len(self._letters) > self._bound:
            self._drop_superseded()
        self._changed.set()

    def hurry(self, nodes: Iterable[str]) -> None:
        """All that waits for these nodes goes first, with what was hurried before, in its order."""
        self._hurried.update(nodes)
        ahead = [each for each in self._letters if each.directive.node in self._hurried]
        behind = [each for each in self._letters if each.directive.node not in self._hurried]
        self._letters = deque(ahead + behind)
        self._hurried = {each.directive.node for each in ahead}

    async def take(self) -> Letter | None:
        """`None` once it is closed and empty."""
        while not self._letters and not self.closed:
            self._changed.clear()
            await self._changed.wait()
        return self._letters.popleft() if self._letters else None

    def start_over(self, unconfirmed: Iterable[Letter]) -> None:
        """For a new connection: what the last may have lost, and nothing that is out of date."""
        self._letters = deque([*unconfirmed, *self._letters])
        self._drop_superseded()

    def close(self) -> None:
        self.closed = True
        self._changed.set()

    def _drop_superseded(self) -> None:
        newest: dict[str, Letter] = {}
        for letter in reversed(self._letters):
            newest.setdefault(letter.directive.node, letter)
        self._letters = deque(reversed(newest.values()))
