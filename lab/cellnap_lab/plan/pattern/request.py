"""Checks what `plan pattern` was asked, before any long work starts."""

from collections.abc import Iterable
from pathlib import Path

from cellnap.model import UserError, parse_duration
from cellnap_emulator.sources import from_files
from cellnap_lab.plan.pattern.trainer import Trainer
from cellnap_plugins.pattern.areas import Areas
from cellnap_plugins.pattern.slots import slots_per_day


def set_up(cells: Path, traffic: Path, *, timezone: str, slot: str, plan_load: float) -> Trainer:
    scenario = from_files(cells, traffic, timezone=timezone)
    areas = Areas(scenario.inventory)
    if not len(areas):
        raise UserError(f"No cell may sleep. Set may_sleep in {cells} for those that may.")
    try:
        slot_s = parse_duration(slot)
        slots_per_day(int(slot_s) if slot_s % 1 == 0 else 0)
    except ValueError as error:
        raise UserError(f"--slot {slot[:40]}: {error}") from None
    if scenario.duration_s < slot_s:
        raise UserError(f"{traffic} spans less than one slot. Give a day of traffic or more.")
    return Trainer(
        scenario=scenario, areas=areas, timezone=timezone, slot_s=int(slot_s), plan_load=plan_load
    )


def check_shares(**shares: float) -> None:
    for name, share in shares.items():
        if not 0 <= share <= 1:
            raise UserError(f"--{name.replace('_', '-')} is a share. Give one from 0 to 1.")


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    try:
        if path.is_dir() or not path.parent.is_dir():
            raise UserError(f"Cannot write {path}. Name a file in a folder that exists.")
        if path.exists() and any(each.exists() and path.samefile(each) for each in inputs):
            raise UserError(f"--out {path} would overwrite an input. Name another file.")
    except OSError as error:
        raise UserError(f"Cannot write {path}: {error.strerror}. Name another file.") from None
