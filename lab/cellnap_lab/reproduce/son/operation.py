"""Sections 5.3 and 5.4: the power that each method needs as the required ASE rises and falls."""

import numpy as np

from cellnap.model import Floats
from cellnap_lab.reproduce.son.city import OUTER_MACROS
from cellnap_plugins.s_off.area import Area
from cellnap_plugins.s_off.greedy import needed_above
from cellnap_plugins.s_off.switching import Coordinator, Rule

CENTRAL = "centralised"
RULES: dict[str, Rule] = {"S-OFF1": "1", "S-OFF2": "2", "SWES": "swes"}
METHODS = (CENTRAL, *RULES)

WEEKDAY = 0.05 + 0.95 * np.cos(np.linspace(0, np.pi, 48, endpoint=False)) ** 4
"""Half-hourly, from the peak."""
WEEKEND = 0.45 * WEEKDAY
"""The paper's trace is not published. As it says of it, 65% of this week is under 0.4."""


def power_w(method: str, area: Area, watts: Floats, targets: Floats) -> Floats:
    """At each target in turn. Targets are shares of the ASE with every station on.

    The outer macros are there to avoid edge effects, so they stay on and are not counted.
    """
    awake, free = np.ones(area.cells, dtype=bool), np.arange(area.cells) >= OUTER_MACROS
    area = area.relative_to(awake)
    if method == CENTRAL:
        needed = needed_above(area, ~free, free, watts, targets.max())
        return (needed[free] < targets[:, None]) @ watts[free]
    coordinator, drawn_w = Coordinator(RULES[method], watts[free].sum()), []
    for target in targets:
        coordinator.switch_on(area, awake, free, target)
        coordinator.switch_off(area, awake, free, watts, target)
        drawn_w.append(watts[free & awake].sum())
    return np.array(drawn_w)
