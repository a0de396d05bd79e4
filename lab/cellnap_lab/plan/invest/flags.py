"""Checks of the command's flags. Each refusal names its flag."""

import os
from collections.abc import Iterable
from pathlib import Path

from cellnap.model import DAY_S, UserError, parse_duration
from cellnap_plugins.pattern.slots import slots_per_day

_LONGEST_S = 36_500 * DAY_S


def within(flag: str, value: float, low: float, high: float) -> float:
    if not low <= value <= high:
        raise UserError(f"{flag}: {value} is out of range. Give {low:,.10g} to {high:,.10g}.")
    return value


def seconds(flag: str, text: str) -> float:
    try:
        duration_s = parse_duration(text)
    except UserError as error:
        raise UserError(f"{flag}: {error}") from None
    if not 0 < duration_s <= _LONGEST_S:
        raise UserError(f"{flag}: {text} is out of range. Give more than 0, up to 36500d.")
    return duration_s


def stage_s(text: str) -> int:
    length_s = round(seconds("--stage", text))
    try:
        slots_per_day(length_s)
    except ValueError:
        raise UserError(
            f"--stage: {text} is not whole minutes that divide a day. Give one such as 30m or 2h."
        ) from None
    return length_s


def check_out(path: Path, inputs: Iterable[Path | None]) -> None:
    # Unlike Path's, these tests answer no to a name that is too long or may not be looked at.
    if os.path.isdir(path) or not os.path.isdir(path.parent):  # noqa: PTH112
        raise UserError(f"--out: cannot write {path}. Name a file in a folder that exists.")
    if os.path.realpath(path) in {os.path.realpath(file) for file in inputs if file}:
        raise UserError(f"--out: {path} is one of the inputs. Name another file.")
