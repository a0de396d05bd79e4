"""Mistakes that a user can mend."""

import difflib
from collections.abc import Iterable


class UserError(ValueError):
    """Its message gives the cause and the cure. Commands print it and exit with status 2."""


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence naming the known word nearest to `word`, with a leading space; or nothing."""
    by_lower = {name.lower(): name for name in known}
    near = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.7)
    return f" Did you mean {by_lower[near[0]]!r}?" if near else ""
