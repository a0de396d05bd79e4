"""The `covered_by` column: `a&b|c`."""

import math
import re
from collections.abc import Collection

from cellnap.model import UserError, did_you_mean
from cellnap.tables.notices import quoted
from cellnap.tables.values import MAX_NAME_CHARS, is_missing

MAX_COMBINATIONS = 64
MAX_NAMES = 256


def parse_cover(text: str, cells: Collection[str]) -> tuple[tuple[str, ...], ...]:
    """Alternative groups of `cells`. A cell's own name may contain `&` or `|`."""
    if text not in cells and is_missing(text):
        return ()
    # Names are at the even places, and the signs between them at the odd ones.
    pieces = re.split(r"([|&])", text)
    if len(pieces) > 2 * MAX_NAMES:
        raise UserError(f"it names over {MAX_NAMES} cells. Keep the few that cover this one best.")
    groups: list[list[str]] = [[]]
    for name, sign in _split(pieces, cells):
        groups[-1].append(name)
        if sign == "|":
            groups.append([])
    cover = tuple(dict.fromkeys(tuple(dict.fromkeys(group)) for group in groups))
    if math.prod(map(len, cover)) > MAX_COMBINATIONS:
        raise UserError(
            f"its groups multiply out to over {MAX_COMBINATIONS} combinations. "
            "Keep the few groups that cover this cell best."
        )
    return cover


def format_cover(cover: tuple[tuple[str, ...], ...]) -> str:
    return "|".join("&".join(group) for group in cover)


def _split(pieces: list[str], cells: Collection[str]) -> list[tuple[str, str]]:
    """The only way to join the pieces into cells' names, each with the sign that follows it."""
    signs = [*pieces, ""]
    ways: dict[int, list[list[tuple[str, str]]]] = {0: [[]]}
    for start in range(0, len(pieces), 2):
        for end in range(start + 1, len(pieces) + 1, 2) if start in ways else ():
            name = "".join(pieces[start:end]).strip()
            if len(name) > MAX_NAME_CHARS:
                break
            if name in cells:
                longer = [[*way, (name, signs[end])] for way in ways[start][:2]]
                ways.setdefault(end + 1, []).extend(longer)
    if len(signs) not in ways:
        name = pieces[max(ways)].strip()
        raise UserError(
            f"{quoted(name)} is not a cell.{did_you_mean(name, cells)} "
            "Name cells of this file, joined by | or &."
        )
    only, *others = ways[len(signs)]
    if others:
        raise UserError("it has two readings, as a cell's name contains | or &. Rename that cell.")
    return only
