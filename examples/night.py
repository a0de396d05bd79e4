"""Try it with `cellnap compare --policy examples/night.py:below=0.2 --duration 1d`."""

from collections.abc import Iterator

from cellnap.sdk import Policy, Proposal, View, sleep, wake


class Night(Policy):
    """Sleep lightly loaded cells in the small hours."""

    below: float = 0.1
    until_hour: int = 6

    def decide(self, view: View) -> Iterator[Proposal]:
        for cell in view.sleepable:
            if view.local_time.hour < self.until_hour and cell.load < self.below:
                yield sleep(cell, "night", load=cell.load)
            else:
                yield wake(cell, "day-or-busy", load=cell.load)
