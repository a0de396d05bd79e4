"""The most reckless policy, for `savings` to run behind the guard."""

from cellnap.sdk import Policy, sleep


class SleepAll(Policy):
    """Ask for every cell to sleep, always."""

    def decide(self, view):
        for cell in view.sleepable:
            yield sleep(cell, "always")
