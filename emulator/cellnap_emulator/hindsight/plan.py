"""A whole run with hindsight: find the price, search each snapshot, and account for the result."""

import itertools
import math
from collections.abc import Callable, Container, Iterator
from datetime import UTC, datetime, tzinfo

import numpy as np

from cellnap_emulator.hindsight.frontier import Frontier, lowest_price
from cellnap_emulator.hindsight.search import Point, Search
from cellnap_emulator.ledger import Ledger
from cellnap_emulator.network import Network
from cellnap_emulator.replay import replay
from cellnap_emulator.scenario import Scenario

_FIRST_PRICE = 1e-4  # 100 W for each Mbit/s
_PILOT_SNAPSHOTS = 16
_PILOT_ROUNDS = 3
_DETOUR = 4.0
_CORRECTIONS = 4


def hindsight(
    scenario: Scenario,
    *,
    seed: int,
    snapshot_s: float = 900.0,
    limit_pct: float = 0.05,
    warm_up_s: float = 0.0,
    timezone: tzinfo = UTC,
    on_snapshot: Callable[[], None] | None = None,
) -> Ledger:
    """It uncovers nobody, and adds at most `limit_pct` points of unserved traffic to always-on.

    That limit is on the snapshots after `warm_up_s`. `timezone` is that of `sleep_hours`.
    """
    network = Network(scenario, seed, snapshot_s)
    first = min(math.ceil(warm_up_s / snapshot_s), network.snapshots - 1)
    price = _pilot_price(network, timezone, first, limit_pct)
    frontiers: list[Frontier] = []
    last = None
    for search in _searches(network, timezone, range(network.snapshots)):
        last = _explore(search, price, last)
        frontiers.append(Frontier(search.visited, search.all_on))
        if on_snapshot:
            on_snapshot()

    baseline = replay(network, itertools.repeat(np.ones(len(network.inventory), dtype=bool)))
    allowed_pct = baseline.totals(warm_up_s=warm_up_s).unserved_pct + limit_pct
    # Loads are solved only to a tolerance, so the ledger can show a little more than the search.
    for aim_pct in (*(limit_pct * (1 - 0.003 * 4**i) for i in range(_CORRECTIONS)), -math.inf):
        price = lowest_price(frontiers[first:], aim_pct)
        ledger = replay(network, (frontier.awake(price) for frontier in frontiers))
        if ledger.totals(warm_up_s=warm_up_s).unserved_pct <= allowed_pct:
            break
    return ledger


def _explore(search: Search, price: float, last: Point | None) -> Point:
    """Detours through other prices leave local minima, and widen the frontier."""
    search.descend(search.all_on, price)
    if last:
        search.descend(search.visit(last.awake, last.flow.load), price)
    search.descend(search.descend(search.best(price), price / _DETOUR), price)
    search.descend(search.best(price), price * _DETOUR)
    return search.best(price)


def _pilot_price(network: Network, timezone: tzinfo, first: int, limit_pct: float) -> float:
    """From a few snapshots, spread by the golden ratio so that they fall at all hours."""
    spread = np.arange(_PILOT_SNAPSHOTS) * (math.sqrt(5) - 1) / 2 % 1
    chosen = set((first + spread * (network.snapshots - first)).astype(int).tolist())
    searches = list(_searches(network, timezone, chosen))
    price = _FIRST_PRICE
    for _ in range(_PILOT_ROUNDS):
        for search in searches:
            _explore(search, price, None)
        found = lowest_price([Frontier(each.visited, each.all_on) for each in searches], limit_pct)
        price = min(max(found, price / _DETOUR**2), price * _DETOUR**2)
    return price


def _searches(network: Network, timezone: tzinfo, snapshots: Container[int]) -> Iterator[Search]:
    for snapshot, offer in enumerate(network.offers()):
        if snapshot in snapshots:
            local_time = datetime.fromtimestamp(network.start_of(snapshot), timezone)
            in_hours = [
                cell.sleep_hours is None or local_time in cell.sleep_hours
                for cell in network.inventory
            ]
            yield Search(network, offer, network.inventory.may_sleep & in_hours & offer.counted)
