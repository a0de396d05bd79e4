"""The seven promises of `docs/safety.md`, a file for each.

They see the emulator's truth, the messages that were really sent and delivered, and what the
operator and the policy asked for. They never see the engine or the store.
"""

from cellnap_lab.stress.promises.judge import Judge
from cellnap_lab.stress.promises.promise import BrokenPromiseError
from cellnap_lab.stress.promises.story import Story

__all__ = ["BrokenPromiseError", "Judge", "Story"]
