"""The sleeps under watch in one snapshot, and what can be held against them."""

from typing import NamedTuple

from cellnap.engine.reasons import Refusal
from cellnap.model import Bools
from cellnap.twin import Flows


class Sleeps(NamedTuple):
    visitors: Flows
    """From the cells that slept as they were told to, to the cells that serve their users."""
    new: Bools
    """Those that still served at the end of the snapshot before."""
    comparable: Bools
    """The new ones whose reports span the same time as their receivers'."""


class Harm(NamedTuple):
    cell: int
    refusal: Refusal
    grave: bool
    """Users lost service, and this sleep is the only or the newest suspect."""
