"""The routes of a trial: its schedule, and what its meters show once it has ended."""

from fastapi import APIRouter, HTTPException, Response

from cellnap.daemon.api import schemas, wording
from cellnap.daemon.api.context import Context, RequestContext
from cellnap.model import UserError
from cellnap.trial.course import blocks_at
from cellnap.trial.schedule import schedule_csv

router = APIRouter()


def progress(context: RequestContext) -> schemas.TrialProgress | None:
    trial, now = context.session.trial.trial, context.now
    if not trial.schedule:
        return None
    plan, start, present = trial.plan, min(trial.schedule).start, blocks_at(trial.schedule, now)
    changes = (edge for span in plan.spans for edge in span if edge > now)
    return schemas.TrialProgress(
        phase="waiting" if now < start else "running" if now < plan.end else "finished",
        start=wording.moment(start),
        end=wording.moment(plan.end),
        block_s=plan.block_s,
        seed=plan.seed,
        blocks=len(plan.spans),
        blocks_done=sum(end <= now for _, end in plan.spans),
        on_areas=[block.area for block in present if block.on],
        off_areas=[block.area for block in present if not block.on],
        next_block=wording.maybe_moment(next(changes, None)),
        revision=f"{context.session.epoch}.{trial.revision}",
    )


@router.get("/trial")
async def trial(context: Context) -> schemas.Trial:
    """The present or the last trial, and its result once it has ended."""
    so_far, runner = _needed(context), context.session.trial
    schedule = [
        schemas.TrialBlock(
            start=wording.moment(start),
            end=wording.moment(end),
            area=area,
            arm="on" if on else "off",
        )
        for start, end, area, on in sorted(runner.schedule)
    ]
    try:
        return schemas.Trial(**dict(so_far), schedule=schedule, proof=await runner.proof())
    except UserError as error:
        raise HTTPException(500, str(error)) from None


@router.get("/trial/schedule.csv", response_class=Response)
async def trial_schedule(context: Context) -> Response:
    """Its schedule as CSV, with the columns `start,end,area,arm`."""
    _needed(context)
    return Response(schedule_csv(context.session.trial.schedule), media_type="text/csv")


def _needed(context: RequestContext) -> schemas.TrialProgress:
    if so_far := progress(context):
        return so_far
    if context.settings.trial.duration_s:
        raise HTTPException(404, "The trial is drawn at the first snapshot. Ask again after that.")
    raise HTTPException(404, "There is no trial. Start one with `cellnap run --trial 14d`.")
