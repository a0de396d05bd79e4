"""The network as it would have been with nothing asleep, and so what sleep saved and cost.

Nobody can measure that network, so the twin solves it under the demand of the snapshot just ended.
The twin also solves the network as it was, and only the difference between the two counts, so most
of its error cancels.

What the twin did not foresee still has to be paid for. Where a cell that had a sleeper's users
reports more waiting or more lost traffic than the twin gives it, the surplus is put down to sleep.
In any other cell it would have happened anyway, and belongs to the baseline too.
"""

from typing import NamedTuple

import numpy as np

from cellnap.model import Bools, Floats, Snapshot
from cellnap.twin import Flows, Scenario, Twin
from cellnap.twin.speed import UNSERVED, WAITING

_WHOLLY_TO_BLAME = 0.2
"""With this share of a cell's load, visitors answer for all that was not foreseen there."""
_FULL = 0.97
_GUESSED_LOSS = 0.1
"""The share that a full cell is taken to turn away, if it does not say."""


class Baseline(NamedTuple):
    """Impacts are for the whole network, with a value for each field of `Impact`."""

    load: Floats
    extra_w: float
    """What the known cells would draw beyond what they did."""
    traffic_bps: float
    waiting: float
    """As it would have been."""
    impact: Floats
    """(measure, cell), by the twin alone."""
    predicted: Floats
    """What the sleeps at the snapshot's end add, by the twin alone."""
    added: Floats
    """What sleep added over the snapshot, with all that was measured."""


def all_awake(snapshot: Snapshot, twin: Twin, as_seen: Scenario, visitors: Flows) -> Baseline:
    in_service = snapshot.known & ~snapshot.out_of_service
    slept = in_service & ((snapshot.awake_share < 1) | ~snapshot.serving)
    seen = as_seen.impacts(exact=True) * snapshot.serving
    surprise = _surprise(snapshot, as_seen, seen)
    traffic_bps = float(as_seen.traffic_bps @ snapshot.serving)
    waiting = float((seen + surprise)[WAITING].sum())
    if not slept.any():
        return Baseline(snapshot.load, 0.0, traffic_bps, waiting, seen, *np.zeros((2, len(seen))))

    scenario = twin.scenario(twin.awake | in_service, aims={})
    modelled_w = twin.network.power.power_w(snapshot.awake_share, snapshot.load)
    extra_w = float((scenario.power_w - modelled_w)[in_service].sum())
    impact = scenario.impacts(exact=True) * in_service
    predicted = (seen - impact).sum(axis=1)
    added = predicted + surprise @ _blame(as_seen, visitors, slept)
    waiting = max(waiting - added[WAITING], 0.0)
    return Baseline(scenario.load, extra_w, traffic_bps, waiting, impact, predicted, added)


def _surprise(snapshot: Snapshot, as_seen: Scenario, seen: Floats) -> Floats:
    """(measure, cell): what was measured, less the twin's figure. Nodes count no slow traffic."""
    surprise = np.zeros_like(seen)
    waiting = snapshot.waiting(as_seen.traffic_bps * snapshot.awake_share)
    unserved_bps = np.where(
        np.isnan(snapshot.unserved_bps),
        (snapshot.load >= _FULL) * _GUESSED_LOSS * as_seen.traffic_bps,
        snapshot.unserved_bps,
    )
    surprise[WAITING], surprise[UNSERVED] = waiting - seen[WAITING], unserved_bps - seen[UNSERVED]
    return np.where(snapshot.known, np.nan_to_num(surprise), 0.0)


def _blame(as_seen: Scenario, visitors: Flows, slept: Bools) -> Floats:
    """For each cell, from 0 to 1. One that woke in the snapshot had sent its users away before."""
    flows = visitors.where(slept[visitors.source]), as_seen.spill(slept)
    load = sum(np.bincount(each.receiver, each.load, len(slept)) for each in flows)
    share = load / np.maximum(_WHOLLY_TO_BLAME * as_seen.load, 1e-9)
    blame: Floats = np.minimum(share + slept, 1.0)
    return blame
