"""Routes that say why, and what has been. All that they give is in the store."""

import asyncio
import contextlib
import math
from datetime import datetime
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from pydantic import AwareDatetime

from cellnap.daemon.api import schemas, wording
from cellnap.daemon.api.scene import Now, Scene
from cellnap.model import DAY_S
from cellnap.store import Entry, StoreError

router = APIRouter()

Since = Annotated[AwareDatetime | None, Query(description="By default, a day before `until`.")]
Until = Annotated[AwareDatetime | None, Query(description="By default, now.")]


@router.get("/explain")
async def explain(scene: Now, cell: str, at: AwareDatetime | None = None) -> schemas.Explanation:
    """Why a cell is as it is, or was as it was at a time."""
    area = scene.cell(cell).area
    pins = [pin for pin in scene.pins if pin.cell == cell or (area and pin.area == area)]
    if at is None or at.timestamp() > scene.now + scene.settings.engine.snapshot_s:
        if at is not None:
            now = wording.moment(scene.now)
            raise HTTPException(404, f"That time is yet to come. It is {now:%F %R} UTC there.")
        entry, since = await _present(scene, cell)
        reported, _, power_w, metered = scene.measured(cell)
        facts = {"reported": reported, "power_w": power_w, "metered": metered}
    else:
        if (last := await _last(scene, cell, at.timestamp())) is None:
            raise HTTPException(404, f"The journal has nothing on {cell!r} as early as that.")
        entry, since = last._replace(at=at.timestamp()), last.at
        facts = {"reported": None, "power_w": None, "metered": False}
    more = {"since": wording.maybe_moment(since), "pins": list(map(wording.pin, pins))}
    return schemas.Explanation.model_validate(dict(wording.entry(entry)) | facts | more)


@router.get("/journal")
async def journal(
    scene: Now,
    cell: str | None = None,
    since: AwareDatetime | None = None,
    until: Until = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 100,
) -> list[schemas.Entry]:
    """Each time that a cell got a new state or a new reason. The newest first."""
    if cell is not None:
        scene.cell(cell)
    start, end = _seconds(since, -math.inf), _seconds(until, math.inf)
    entries = await scene.term.keeper.read(lambda past: past.entries(cell, start, end, limit))
    # In a thread, so that a long answer holds up no urgent report.
    return await asyncio.to_thread(lambda: list(map(wording.entry, entries)))


@router.get("/power")
async def power(scene: Now, since: Since = None, until: Until = None) -> list[schemas.Power]:
    """The network's power beside its baseline, in about 1,000 points at most. The oldest first."""
    points = await scene.term.keeper.read(lambda past: past.power(*_span(scene, since, until)))
    return list(map(wording.power, points))


@router.get("/sleeps")
async def sleeps(
    scene: Now,
    cell: Annotated[list[str], Query(max_length=200, default_factory=list)],
    since: Since = None,
    until: Until = None,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 2000,
) -> schemas.Sleeps:
    """The sleeps that were directed, of these cells or else of all. The newest first."""
    names, span = [scene.cell(name).name for name in cell], _span(scene, since, until)
    found = await scene.term.keeper.read(lambda past: past.sleeps(names, *span, limit + 1))
    listed = [
        schemas.Sleep(
            cell=name,
            start=wording.moment(start),
            end=wording.maybe_moment(end),
            reason=reason,
            wake_reason=wake_reason,
        )
        for name, start, end, reason, wake_reason in found[:limit]
    ]
    return schemas.Sleeps(sleeps=listed, complete=len(found) <= limit)


async def _present(scene: Scene, cell: str) -> tuple[Entry, float | None]:
    """The engine's own verdict, which needs no store, and since when the journal has had it."""
    keeper = scene.term.keeper
    entry = keeper.books.entry(scene.verdicts[scene.inventory.index[cell]], scene.now)
    with contextlib.suppress(StoreError):
        last = None if keeper.error else await _last(scene, cell, math.inf)
        if last and (last.asleep, last.reason) == (entry.asleep, entry.reason):
            # Just after a restart, no policy has been asked yet.
            return entry._replace(wishes=entry.wishes if scene.decision else last.wishes), last.at
    return entry, None


async def _last(scene: Scene, cell: str, until: float) -> Entry | None:
    found = await scene.term.keeper.read(lambda past: past.entries(cell, -math.inf, until, 1))
    return found[0] if found else None


def _span(scene: Scene, since: datetime | None, until: datetime | None) -> tuple[float, float]:
    start = _seconds(since, _seconds(until, scene.now) - DAY_S)
    return start, _seconds(until, scene.now + scene.settings.engine.snapshot_s)


def _seconds(moment: datetime | None, default: float) -> float:
    return default if moment is None else moment.timestamp()
