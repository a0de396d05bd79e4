"""Several policies' answers made into one. Awake wins."""

from collections.abc import Sequence

from cellnap.engine.reasons import Reason
from cellnap.engine.records import Advice
from cellnap.model import Inventory
from cellnap.sdk import Proposal, wake


def merge(advice: Sequence[Advice], inventory: Inventory) -> dict[int, Proposal]:
    """The proposal that counts for each cell that has one, in the order in which they were made."""
    merged: dict[int, Proposal] = {}
    for policy, proposals in advice:
        if proposals is None:
            proposals = tuple(
                wake(cell, Reason.POLICY_FAILED, policy=policy) for cell in inventory.names
            )
        for proposal in proposals:
            cell = inventory.index[proposal.cell]
            if cell not in merged or (merged[cell].asleep and not proposal.asleep):
                merged[cell] = proposal
    return merged
