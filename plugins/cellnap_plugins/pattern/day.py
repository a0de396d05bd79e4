"""One day's pattern, kept within its budget as the day departs from it (section 4.3)."""

import numpy as np

from cellnap.sdk import Bools, Floats, Ints
from cellnap_plugins.pattern.analyser import count_switch_ons, plan_rest


class Day:
    """Tables are (area, slot). Where a slot is not `foreseen`, off is a guess."""

    def __init__(self, on: Bools, saving_w: Floats, foreseen: Bools, switch_ons: Ints) -> None:
        self.on = on.copy()
        self.foreseen = foreseen
        self.switch_ons = switch_ons
        self._saving_w = saving_w.copy()
        # To end off where the pattern is on across midnight would spend one of tomorrow's.
        self._saving_w[on[:, 0] & on[:, -1], -1] = np.nan

    def fit(self, slot: int, is_on: Bools, spent: Ints) -> None:
        """Plan again from `slot`, for each area whose pattern needs more switch-ons than it has."""
        left = self.switch_ons - spent
        short = count_switch_ons(self.on[:, slot:], is_on) > np.maximum(left, 0)
        if short.any():
            self.on[short, slot:] = plan_rest(
                self._saving_w[short, slot:], np.maximum(left[short], 0), is_on[short]
            )

    def can_afford_sleep(self, slot: int, spent: Ints) -> Bools:
        """A sleep needs a switch-on to end it: today's, or tomorrow's if it is to last so long."""
        lasts = (~self.on[:, slot:] & self.foreseen[:, slot:]).all(axis=1)
        affordable: Bools = spent < self.switch_ons + lasts
        return affordable
