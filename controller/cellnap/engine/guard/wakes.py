"""Sleeping cells that must wake for another cell's sake."""

from collections.abc import Iterator, Mapping

import numpy as np

from cellnap.engine.guard.situation import COVER_TROUBLE, Situation
from cellnap.engine.observe import Checked
from cellnap.engine.reasons import Reason, Refusal
from cellnap.model import Cause, Cell, CellReport, CellState, Ints
from cellnap.twin import Flows

Wakes = Iterator[tuple[int, Refusal]]

_REAL_SHARE = 0.05
_REAL_LOAD = 0.02
_TURNED_AWAY = 0.01
"""A cell that fails to carry this share of its traffic is overloaded, whatever its mean load."""


def overload(
    cell: Cell, limit: float, load: float, ul_load: float, users: float, turned_away: float
) -> Refusal | None:
    """Unknown measurements are NaN."""
    if load >= limit or turned_away >= _TURNED_AWAY:
        return Refusal(Reason.OVERLOAD, cell=cell.name, load=np.nan_to_num(load), limit=limit)
    if ul_load >= limit:
        return Refusal(Reason.OVERLOAD, cell=cell.name, ul_load=ul_load, limit=limit)
    if cell.max_users is not None and users >= cell.max_users:
        return Refusal(Reason.OVERLOAD, cell=cell.name, users=users, limit=cell.max_users)
    return None


def guests(visitors: Flows, host: int) -> Ints:
    """The cells that matter to `host`'s load, since their users are there.

    They all wake at once, because a full cell hides how much is wanted of it.
    """
    there = visitors.receiver == host
    matter = there & ((visitors.share >= _REAL_SHARE) | (visitors.load >= _REAL_LOAD))
    return visitors.where(matter if matter.any() else there).source


def relieve_overloaded(now: Situation, visitors: Flows) -> Wakes:
    snapshot = now.snapshot
    turned_away = snapshot.unserved_bps / np.maximum(snapshot.throughput_bps, 1.0)
    for host in np.unique(visitors.receiver).tolist():
        measured = (snapshot.load, snapshot.ul_load, snapshot.users, turned_away)
        cell = now.inventory.cells[host]
        if refusal := overload(cell, now.limits.overload, *(values[host] for values in measured)):
            yield from ((guest, refusal) for guest in guests(visitors, host).tolist())


def leave_troubled(now: Situation, visitors: Flows) -> Wakes:
    there = now.troubled[visitors.receiver]
    for guest, host in zip(
        visitors.source[there].tolist(), visitors.receiver[there].tolist(), strict=True
    ):
        yield guest, Refusal(COVER_TROUBLE[now.trouble[host]], cell=now.name(host))


def restore_coverage(now: Situation) -> Wakes:
    able = ~now.twin.awake & ~now.troubled & ~now.locked
    return ((cell, Refusal(Reason.NO_COVER)) for cell in now.scenario.rescuers(able))


def alarms(checked: Checked, now: Situation) -> Wakes:
    """The cells that an urgent report warns of, each with the reason that it gives to others."""
    for cell, entry in checked.cells.items():
        if entry.state in (CellState.FAULTY, CellState.LOCKED) or entry.cause == Cause.WAKE_FAILED:
            if not now.locked[cell]:
                yield cell, Refusal(Reason.COVER_FAULTY, cell=entry.cell)
        elif cell in checked.implausible:
            yield cell, Refusal(Reason.COVER_IMPLAUSIBLE, cell=entry.cell)
        # The node chose to cry out, so the lower of the two limits is enough.
        elif refusal := overload(now.inventory.cells[cell], now.limits.max_load, *_measured(entry)):
            yield cell, refusal


def answer_alarms(now: Situation, alarms: Mapping[int, Refusal]) -> Wakes:
    if not alarms:
        return
    visitors = now.scenario.visitors()
    broken = np.zeros_like(now.troubled)
    for host, refusal in alarms.items():
        if refusal.reason == Reason.OVERLOAD:
            cells = guests(visitors, host)
        else:
            broken[host] = True
            cells = np.append(visitors.source[visitors.receiver == host], host)
        yield from ((cell, refusal) for cell in cells.tolist())
    if broken.any():
        needed_by = now.twin.needed_by(broken, now.troubled | now.locked, ~now.inventory.may_sleep)
        yield from ((cell, alarms[other]) for cell, other in needed_by.items())


def _measured(entry: CellReport) -> tuple[float, float, float, float]:
    def ratio(part: float | None, whole: float | None) -> float:
        return np.nan if part is None or whole is None else part / max(whole, 1.0)

    return (
        ratio(entry.prb_used, entry.prb_total),
        ratio(entry.ul_prb_used, entry.ul_prb_total),
        ratio(entry.users, 1.0),
        ratio(entry.unserved_bps, entry.throughput_bps or 0.0),
    )
