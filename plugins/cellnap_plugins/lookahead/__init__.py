"""The default policy: try each switch on the twin, under forecast demand, before proposing it."""

from cellnap_plugins.lookahead.policy import Lookahead

__all__ = ["Lookahead"]
