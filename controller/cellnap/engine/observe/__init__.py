"""From reports, in any order and of any length, to one snapshot after another."""

from cellnap.engine.observe.average import Observation
from cellnap.engine.observe.checks import Checked, check
from cellnap.engine.observe.observer import Observer

__all__ = ["Checked", "Observation", "Observer", "check"]
