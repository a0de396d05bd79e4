"""The network as it would be with nothing asleep, by the twin."""

from typing import NamedTuple

from cellnap.model import Floats, Snapshot
from cellnap.twin import Twin


class Baseline(NamedTuple):
    load: Floats
    extra_w: float
    """What the known cells would draw beyond what they did."""


def all_awake(snapshot: Snapshot, twin: Twin) -> Baseline:
    in_service = snapshot.known & ~snapshot.out_of_service
    if not (in_service & ((snapshot.awake_share < 1) | ~snapshot.serving)).any():
        return Baseline(snapshot.load, 0.0)
    scenario = twin.scenario(twin.awake | in_service, aims={})
    modelled_w = twin.network.power.power_w(snapshot.awake_share, snapshot.load)
    return Baseline(scenario.load, float((scenario.power_w - modelled_w)[in_service].sum()))
