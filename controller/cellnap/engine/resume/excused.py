"""A snapshot that lacks reports which went to the last run. Nothing switches for want of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from cellnap.engine.guard.situation import Situation
from cellnap.engine.observe import Observation
from cellnap.engine.reasons import Reason
from cellnap.engine.records import Verdict
from cellnap.model import Bools, CellState, Snapshot
from cellnap.sdk import Proposal


def as_presumed(observation: Observation, asleep: Bools) -> Snapshot:
    """For the twin, which would take a silent sleeper to be awake."""
    snapshot, unheard = observation.snapshot, observation.excused & asleep
    if not unheard.any():
        return snapshot
    return replace(snapshot, state=np.where(unheard, CellState.ASLEEP, snapshot.state))


def sleeps_to_keep(
    now: Situation, verdicts: Sequence[Verdict], proposals: Mapping[int, Proposal]
) -> dict[int, Proposal]:
    """In place of what policies say of sleepers that they cannot see, or whose hosts they cannot.

    The aims beside those are kept too. The guard still wakes whatever it must.
    """
    if not now.observation.excused.any():
        return {}
    unseen, node_of = now.observation.excused.copy(), now.inventory.node_of
    unseen[now.visitors.source[unseen[now.visitors.receiver]]] = True
    kept = unseen & now.history.asleep
    aimed = [cell for cell in now.history.aims if kept[node_of == node_of[cell]].any()]
    failed = {cell for cell, each in proposals.items() if each.reason == Reason.POLICY_FAILED}
    return {
        cell: _proposed_again(verdicts[cell])
        for cell in (*np.flatnonzero(kept).tolist(), *aimed)
        if cell not in failed
    }


def _proposed_again(verdict: Verdict) -> Proposal:
    asleep = verdict.state == CellState.ASLEEP
    return Proposal(verdict.cell, asleep, verdict.reason, verdict.figures, verdict.aim)
