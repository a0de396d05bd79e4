"""Routes that show the network as it is."""

import math
from importlib import metadata

from fastapi import APIRouter

from cellnap.daemon.api import schemas, wording
from cellnap.daemon.api.scene import Now, Scene
from cellnap.model import JOULES_PER_KWH, CellState, slowdown_pct
from cellnap.store.records import Waiting

router = APIRouter()

_VERSION = metadata.version("cellnap")


@router.get("/status")
async def status(scene: Now) -> schemas.Status:
    """The controller and its network, in sum."""
    term, decision, settings = scene.term, scene.decision, scene.settings
    books = term.keeper.books
    energy_j, baseline_j, metered_j = books.totals
    limits, counted = settings.engine.limits, _counted(books.waiting)
    same_span = math.isclose(books.waiting.baseline_energy_j, baseline_j, rel_tol=1e-12)
    return schemas.Status(
        version=_VERSION,
        shadow=settings.shadow,
        paused=books.paused,
        epoch=term.epoch,
        revision=f"{term.epoch}.{term.dispatch.revision}",
        inventory_revision=f"{term.epoch}.{term.reloads}",
        as_of=wording.moment(decision.as_of) if decision else None,
        now=wording.moment(scene.now),
        snapshot_s=settings.engine.snapshot_s,
        timezone=settings.engine.timezone,
        policies=term.setup.policies,
        areas=list(settings.areas),
        cells=_counts(scene),
        overdue_wakes=list(decision.overdue_wakes) if decision else [],
        power_w=books.power.power_w if books.power else None,
        baseline_power_w=books.power.baseline_power_w if books.power else None,
        energy_kwh=energy_j / JOULES_PER_KWH,
        baseline_energy_kwh=baseline_j / JOULES_PER_KWH,
        metered_kwh=metered_j / JOULES_PER_KWH,
        saving_pct=100 * (1 - energy_j / baseline_j) if baseline_j else None,
        slowdown_pct=counted.slowdown_pct if counted and same_span else None,
        since_upgrade=None if same_span else counted,
        last_day=schemas.LastDay(**decision.day._asdict()) if decision else None,
        max_slowdown_pct=limits.max_slowdown and round(100 * limits.max_slowdown, 6),
        min_speed_bps=limits.min_speed_bps,
        pins=list(map(wording.pin, scene.pins)),
        store=schemas.StoreHealth(location=str(settings.store), error=term.keeper.error),
    )


# These two are long, so they are not coroutines: in a thread, they hold up no urgent report.


@router.get("/inventory")
def inventory(scene: Now) -> list[schemas.CellFacts]:
    """The cells that it manages."""
    columns = [name for name in schemas.CellFacts.model_fields if name != "cell"]
    return [
        schemas.CellFacts(cell=cell.name, **{name: getattr(cell, name) for name in columns})
        for cell in scene.inventory
    ]


@router.get("/cells")
def cells(scene: Now) -> list[schemas.CellNow]:
    """How each cell is and should be, in the inventory's order."""
    return [
        schemas.CellNow(
            cell=verdict.cell,
            state=wording.wanted(verdict.state == CellState.ASLEEP),
            reason=verdict.reason,
            reported=(measured := scene.measured(verdict.cell)).reported,
            load=measured.load,
            pinned=verdict.cell in scene.pinned,
        )
        for verdict in scene.verdicts
    ]


def _counted(sums: Waiting) -> schemas.SinceUpgrade | None:
    if not sums.baseline_energy_j:
        return None
    saved_j = sums.baseline_energy_j - sums.energy_j
    return schemas.SinceUpgrade(
        saved_kwh=saved_j / JOULES_PER_KWH,
        saving_pct=100 * saved_j / sums.baseline_energy_j,
        slowdown_pct=slowdown_pct(sums.waiting_s, sums.baseline_waiting_s),
    )


def _counts(scene: Scene) -> schemas.Counts:
    return schemas.Counts(
        total=len(scene.inventory),
        may_sleep=int(scene.inventory.may_sleep.sum()),
        asleep=[verdict.state for verdict in scene.verdicts].count(CellState.ASLEEP),
        pinned=len(scene.pinned),
        silent=int((scene.decision.state == CellState.UNSPECIFIED).sum()) if scene.decision else 0,
    )
