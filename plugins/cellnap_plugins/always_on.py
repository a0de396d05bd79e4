"""The baseline that every saving is measured against."""

from collections.abc import Iterator

from cellnap.sdk import Policy, Proposal, View, wake


class AlwaysOn(Policy):
    """Keep every cell awake."""

    def decide(self, view: View) -> Iterator[Proposal]:
        for cell in view.sleepable:
            yield wake(cell, "always-on")
