"""Sections 5.3 and 5.4: the power that each method needs as the required ASE rises and falls."""

import numpy as np

from cellnap.model import Floats
from cellnap_plugins.s_off.area import Area
from cellnap_plugins.s_off.greedy import needed_above
from cellnap_plugins.s_off.switching import Coordinator, Rule

CENTRAL = "centralised"
RULES: dict[str, Rule] = {"S-OFF1": "1", "S-OFF2": "2", "SWES": "swes"}
METHODS = (CENTRAL, *RULES)
DAILY_METHODS = METHODS[:3]
"""Table 4 leaves SWES out."""

WEEKDAY = 0.05 + 0.95 * np.cos(np.linspace(0, np.pi, 48, endpoint=False)) ** 4
"""Half-hourly, from the peak."""
WEEKEND = 0.45 * WEEKDAY
"""The paper's trace is not published. As it says of it, 65% of this week is under 0.4."""


def power_w(method: str, area: Area, watts: Floats, targets: Floats) -> Floats:
    """At each target in turn. Targets are shares of the ASE with every station on."""
    every = np.ones(area.cells, dtype=bool)
    area = area.relative_to(every)
    if method == CENTRAL:
        above = needed_above(area, ~every, every, watts, float(targets.max()))
        return (above < targets[:, None]) @ watts
    coordinator, awake, drawn_w = Coordinator(RULES[method], float(watts.sum())), every.copy(), []
    for target in targets:
        coordinator.switch_on(area, awake, every, target)
        coordinator.switch_off(area, awake, every, watts, target)
        drawn_w.append(watts[awake].sum())
    return np.array(drawn_w)
