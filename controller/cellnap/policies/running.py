"""Holds a policy and its notes, in a worker or an xApp. Bad notes can do it no harm."""

import sys

from cellnap.model import Inventory
from cellnap.model.notes import pack, unpack
from cellnap.policies.loading import describe, load_class, start_policy
from cellnap.policies.proposals import checked
from cellnap.policies.spec import PolicySpec
from cellnap.sdk import Proposal, View

_MOST_BYTES, _MOST_BYTES_PER_CELL = 2**20, 2**13


class RunningPolicy:
    """Notes are packed here, so that the daemon only ever handles bytes."""

    def __init__(self, spec: PolicySpec) -> None:
        """Loads the policy, or raises `UserError`."""
        self._class, self._spec = load_class(spec), spec
        self._start()
        self._is_fresh = True
        self._inventory: Inventory | None = None
        self._complained = False
        self.notes = b""

    def answer(self, view: View, inventory: Inventory) -> list[Proposal]:
        """On another inventory the policy starts again from its notes, as its indices are void."""
        if inventory is self._inventory:
            proposals = self._decide(view, inventory)
        else:
            if not self._is_fresh:
                self._start()
            self._inventory, self._is_fresh = inventory, False
            proposals = self._decide_first(view, inventory)
        self.notes = self._take_notes(len(inventory))
        return proposals

    def forget(self) -> None:
        """The next answer comes from a new instance, without notes."""
        self._inventory, self.notes = None, b""

    def _decide_first(self, view: View, inventory: Inventory) -> list[Proposal]:
        if self.notes:
            try:
                self._policy.load_notes(unpack(self.notes), view)
                return self._decide(view, inventory)
            except (Exception, SystemExit) as error:
                self._say(f"starts without its notes: {describe(error, self._spec)}")
                self._start()
        return self._decide(view, inventory)

    def _decide(self, view: View, inventory: Inventory) -> list[Proposal]:
        return checked(self._policy.decide(view), inventory)

    def _start(self) -> None:
        self._policy = start_policy(self._class, self._spec, check_scope=False)

    def _take_notes(self, cells: int) -> bytes:
        most = _MOST_BYTES + _MOST_BYTES_PER_CELL * cells
        try:
            notes = self._policy.save_notes()
            packed = pack(dict(notes)) if notes else b""
        except (Exception, SystemExit) as error:
            trouble = describe(error, self._spec)
        else:
            if len(packed) <= most:
                return packed
            trouble = f"They take {len(packed)} bytes, and the limit here is {most}"
        if not self._complained:
            self._complained = True
            self._say(f"will start afresh after a restart, as save_notes() failed. {trouble}")
        return b""

    def _say(self, news: str) -> None:
        print(f"Policy {self._spec.name} {news}.", file=sys.stderr)
