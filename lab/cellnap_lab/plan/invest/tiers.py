"""Any inventory as the paper's two tiers. The twin says who takes a small cell's users."""

from datetime import UTC, datetime

import numpy as np

from cellnap.model import HOUR_S, Bools, CellState, Floats, Inventory, Snapshot
from cellnap.twin import Flows, Learner, Twin
from cellnap_lab.plan.invest.problem import Network

_LEAST_LOAD = 0.05
"""The twin needs some traffic in a cell to tell where it would go."""
_LEAST_SHARE = 0.02
"""Links for less of a cell's traffic slow the solver, so the other links stand in for them."""


def two_tiers(
    inventory: Inventory, mean_load: Floats, build_cost: Floats, max_load: float
) -> Network:
    """Small cells are those that may sleep or go unbuilt, and whose users macro cells can reach."""
    load = np.maximum(mean_load, _LEAST_LOAD)
    twin, _ = Learner(inventory, HOUR_S).learn(_all_awake(inventory, load))
    flows = _flows_to_macros(twin, inventory.may_sleep | ~np.isnan(build_cost))
    flows = flows.where(flows.share >= _LEAST_SHARE)
    macro_of = np.arange(len(inventory))
    for link in np.argsort(flows.share):
        macro_of[flows.source[link]] = flows.receiver[link]

    full_mbps = twin.demand_bps / load / 1e6
    kept_mbps = np.bincount(flows.source, flows.share, len(inventory)) * load * full_mbps
    radio_w = np.zeros(len(inventory))
    radio_w[inventory.radio_of] = inventory.column("radio_w")
    return Network(
        names=inventory.names,
        macro_of=macro_of,
        guest=flows.source,
        host=flows.receiver,
        burden=flows.load * full_mbps[flows.receiver] / kept_mbps[flows.source],
        subchannels=inventory.column("prbs"),
        mbps_per_subchannel=full_mbps / inventory.column("prbs"),
        sleep_w=inventory.column("sleep_w"),
        idle_w=inventory.column("idle_w"),
        max_w=inventory.column("max_w"),
        radio_of=inventory.radio_of,
        radio_w=radio_w,
        build_cost=build_cost,
        max_load=max_load,
    )


def _flows_to_macros(twin: Twin, optional: Bools) -> Flows:
    """With every small cell asleep. One whose users would be stranded counts as a macro cell."""
    network = twin.scenario(np.ones_like(optional))
    stranded = network.attempt(sleep=np.flatnonzero(optional).tolist()).stranded
    awake = ~optional
    awake[list(stranded)] = True
    flows = twin.scenario(awake).visitors()
    return flows.where(~awake[flows.source])


def _all_awake(inventory: Inventory, load: Floats) -> Snapshot:
    cells = len(inventory)
    unknown = np.full(cells, np.nan)
    return Snapshot(
        end=0.0,
        duration_s=HOUR_S,
        number=0,
        local_time=datetime.fromtimestamp(0, UTC),
        state=np.full(cells, CellState.ON),
        known=np.ones(cells, dtype=bool),
        awake_share=np.ones(cells),
        load=load,
        prbs=inventory.column("prbs"),
        ul_load=unknown,
        ul_prbs=unknown,
        throughput_bps=unknown,
        user_throughput_bps=unknown,
        unserved_bps=unknown,
        users=unknown,
        power_w=unknown,
        node_power_w=np.full(len(inventory.nodes), np.nan),
        setup_failures=unknown,
        drops=unknown,
        cause=("",) * cells,
        keep_awake=("",) * cells,
        samples=((),) * cells,
    )
