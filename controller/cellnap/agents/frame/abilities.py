"""Says what the agent can do with each cell, and what it cannot."""

import asyncio
from collections.abc import Sequence

import structlog

from cellnap.agents.frame.calls import Calls
from cellnap.agents.frame.radio import Radio
from cellnap.agents.frame.settings import AgentSettings, Drain
from cellnap.agents.ran import Abilities, RanError

_log = structlog.get_logger()


def verdict(abilities: Abilities, drain: Drain) -> tuple[str, list[str]]:
    """Whether a cell could sleep, in a few words, and the sentences behind that."""
    notes = list(abilities.notes)
    if abilities.why_no_sleep:
        return "no", [abilities.why_no_sleep, *notes]
    if abilities.sleep_moves_users or not abilities.why_no_handover:
        return "yes, with handover", notes
    if drain is Drain.RELEASE:
        return "yes, dropping users", [f"{abilities.why_no_handover} Users must reconnect.", *notes]
    cure = "It sleeps only when empty, unless you give --drain release."
    return "only when empty", [f"{abilities.why_no_handover} {cure}", *notes]


async def announce_limits(calls: Calls, radios: Sequence[Radio], settings: AgentSettings) -> None:
    """Logs each once, when the RAN has shown the cell and so can say."""
    waiting = [radio for radio in radios if radio.cell.may_sleep]
    while waiting:
        await asyncio.sleep(settings.interval_s)
        cells_by_note: dict[str, list[str]] = {}
        for radio in [radio for radio in waiting if radio.counters.ever_read]:
            try:
                abilities = await calls.abilities(radio.cell)
            except RanError:
                break  # The other loops log what is wrong.
            waiting.remove(radio)
            for note in verdict(abilities, settings.drain)[1]:
                cells_by_note.setdefault(note, []).append(radio.cell.name)
        for note, cells in cells_by_note.items():
            _log.warning("limit", cause=note, cells=", ".join(cells)[:400])
