"""Several policies' answers made into one. Awake wins."""

from collections import defaultdict
from collections.abc import Sequence

from cellnap.engine.reasons import Reason
from cellnap.engine.records import Advice
from cellnap.model import Inventory
from cellnap.sdk import Proposal, wake


class Merger:
    """A failed policy's cells wake: those that it has ever spoken for, and those that none does."""

    def __init__(self, inventory: Inventory) -> None:
        self._inventory = inventory
        self._spoken_for: dict[str, set[int]] = defaultdict(set)

    def merge(self, advice: Sequence[Advice]) -> dict[int, Proposal]:
        """The proposal that counts for each cell that has one, in the order they were made."""
        merged: dict[int, Proposal] = {}
        for policy, proposals in advice:
            for proposal in proposals or ():
                if (cell := self._inventory.index.get(proposal.cell)) is None:
                    continue
                self._spoken_for[policy].add(cell)
                if cell not in merged or _rank(proposal) > _rank(merged[cell]):
                    merged[cell] = proposal
        for policy in (policy for policy, proposals in advice if proposals is None):
            for cell, name in enumerate(self._inventory.names):
                if cell not in merged or (merged[cell].asleep and cell in self._spoken_for[policy]):
                    merged[cell] = wake(name, Reason.POLICY_FAILED, policy=policy)
        return merged


def _rank(proposal: Proposal) -> int:
    """An aim keeps a cell awake too, so it takes nothing from another policy's wake."""
    return 0 if proposal.asleep else 2 if proposal.aim else 1
