"""A whole run with hindsight: the least energy that it can find within the promise of each day.

A pilot on a few snapshots finds what waiting, slow and unserved traffic are worth in watts. Every
snapshot is then searched at those prices and around them, which leaves a frontier of awake sets for
each. Each day chooses from its frontiers to spend its own allowances. A replay checks the result.
"""

import itertools
import math
from collections.abc import Callable, Container, Iterator, Sequence
from datetime import UTC, datetime, tzinfo

import numpy as np

from cellnap.model import Floats
from cellnap_emulator.hindsight.frontier import Choice, Frontier
from cellnap_emulator.hindsight.search import Point, Search
from cellnap_emulator.ledger import Ledger, Service
from cellnap_emulator.network import Network
from cellnap_emulator.promise import Promise
from cellnap_emulator.replay import replay
from cellnap_emulator.scenario import Scenario

_FIRST_PRICES = np.array([0.02, 0.005, 0.001])
"""What each allowance is worth, as a share of the network's power, until the pilot knows better."""
_LEAST_PRICE = 0.02
"""Of the dearest allowance's. One that the pilot did not use up may still bind on some day."""
_PILOT_SNAPSHOTS = 12
_PILOT_ROUNDS = 3
_PILOT_STEP = 8.0
_DETOUR = 2.0
_FIRST_AIM = 0.998
_CORRECTIONS = 4


def hindsight(
    scenario: Scenario,
    promise: Promise,
    *,
    seed: int,
    snapshot_s: float = 900.0,
    warm_up_s: float = 0.0,
    timezone: tzinfo = UTC,
    on_snapshot: Callable[[], None] | None = None,
) -> Ledger:
    """It keeps the promise on each day after `warm_up_s`. Until then every cell is awake.

    `timezone` is that of `sleep_hours`.
    """
    network = Network(scenario, seed, snapshot_s)
    everything = np.ones(len(network.inventory), dtype=bool)
    baseline = replay(network, itertools.repeat(everything))

    def days_of(ledger: Ledger) -> Sequence[Service]:
        return ledger.totals(warm_up_s=warm_up_s, min_speed_bps=promise.min_speed_bps).days

    days = days_of(baseline)
    if not days:
        return baseline
    lengths = [round(day.span_s / snapshot_s) for day in days]
    counted = range(network.snapshots - sum(lengths), network.snapshots)
    shares = [_shares(promise, day) for day in days]

    def searches(snapshots: Container[int]) -> Iterator[Search]:
        return _searches(network, timezone, snapshots, promise.min_speed_bps)

    prices = _pilot_prices(list(searches(_spread(counted))), np.average(shares, 0, lengths))
    frontiers = _frontiers(searches(counted), prices, on_snapshot)
    choices = [
        Choice(list(itertools.islice(frontiers, length)), each)
        for length, each in zip(lengths, shares, strict=True)
    ]

    # Loads are solved only to a tolerance, so the ledger can show a little more than the search.
    aims = np.full(len(days), _FIRST_AIM)
    for attempt in range(_CORRECTIONS):
        schedules = map(Choice.schedule, choices, aims)
        ledger = replay(network, itertools.chain([everything] * counted.start, *schedules))
        used = np.array(list(map(promise.used, days_of(ledger), days)))
        if (used <= 1).all():
            return ledger
        aims[used > 1] *= (1 - 0.002 * 5**attempt) / used[used > 1]
    return baseline


def _shares(promise: Promise, baseline: Service) -> Floats:
    """(harm, allowance): the share of each allowance that a unit of harm spends in a day.

    Traffic that is turned away takes its part of the waiting and of the slow traffic with it. So it
    is charged for those too, as `promise.added` does.
    """
    charged = np.eye(3)
    charged[2, :2] = np.array([baseline.waiting_s, baseline.slow_bits]) / (
        baseline.carried_bits or 1.0
    )
    shares: Floats = charged * baseline.span_s / promise.allowance(baseline)
    return shares


def _frontiers(
    searches: Iterator[Search], prices: Floats, on_snapshot: Callable[[], None] | None
) -> Iterator[Frontier]:
    last = None
    for search in searches:
        last = _explore(search, prices, last)
        if on_snapshot:
            on_snapshot()
        yield Frontier(search.visited, search.all_on)


def _explore(search: Search, prices: Floats, last: Point | None) -> Point:
    """Detours through other prices leave local minima, and widen the frontier."""
    search.descend(search.all_on, prices)
    if last:
        search.descend(search.visit(last.awake, last.flow.load), prices)
    search.descend(search.descend(search.best(prices), prices / _DETOUR), prices)
    search.descend(search.best(prices), prices * _DETOUR)
    return search.best(prices)


def _pilot_prices(searches: Sequence[Search], shares: Floats) -> Floats:
    """In watts for a unit of each harm."""
    worth_w = _FIRST_PRICES * max(1.0, *(search.all_on.power_w for search in searches))
    for _ in range(_PILOT_ROUNDS):
        for search in searches:
            _explore(search, shares @ worth_w, None)
        frontiers = [Frontier(search.visited, search.all_on) for search in searches]
        found_w = Choice(frontiers, shares).prices_w()
        worth_w = found_w.clip(worth_w / _PILOT_STEP, worth_w * _PILOT_STEP)
        worth_w = np.maximum(worth_w, _LEAST_PRICE * worth_w.max())
    prices: Floats = shares @ worth_w
    return prices


def _spread(snapshots: range) -> set[int]:
    """A few, spread by the golden ratio so that they fall at all hours."""
    spread = np.arange(_PILOT_SNAPSHOTS) * (math.sqrt(5) - 1) / 2 % 1
    return {snapshots[int(share * len(snapshots))] for share in spread}


def _searches(
    network: Network, timezone: tzinfo, snapshots: Container[int], min_speed_bps: float | None
) -> Iterator[Search]:
    for snapshot, offer in enumerate(network.offers()):
        if snapshot in snapshots:
            local_time = datetime.fromtimestamp(network.start_of(snapshot), timezone)
            in_hours = [
                cell.sleep_hours is None or local_time in cell.sleep_hours
                for cell in network.inventory
            ]
            sleepable = network.inventory.may_sleep & in_hours & offer.counted
            yield Search(network, offer, sleepable, min_speed_bps)
