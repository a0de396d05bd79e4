"""Keeps what files say of nodes' energy meters, until the period's load is reported.

A meter is named as the export names its node, and is taken for the node in the cells file that has
the same cells. A node's power is the sum of its meters. It is unknown if one of them is missing, or
also covers another node's cells, since only a model could split that.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping

from cellnap.agents.files.periods import Span
from cellnap.model import Inventory

_MOST_PERIODS = 4000
"""Past this, the oldest is forgotten."""


class NodeMeters:
    def __init__(self, cells: Inventory) -> None:
        self._cells = cells
        self._meter_of = {cell.name: cell.node for cell in cells}
        self._watts: dict[Span, dict[str, float]] = defaultdict(dict)

    def place(self, node_of: Mapping[str, str]) -> None:
        """Learns the export's name for each cell's node."""
        self._meter_of |= {cell: node for cell, node in node_of.items() if cell in self._meter_of}

    def add(self, meter: str, span: Span, power_w: float) -> None:
        self._watts[span][meter] = power_w
        if len(self._watts) > _MOST_PERIODS:
            del self._watts[min(self._watts)]

    def drop_until(self, time: float) -> None:
        for span in [span for span in self._watts if span.end <= time]:
            del self._watts[span]

    def power_w(self, spans: Iterable[Span]) -> dict[tuple[str, float, float], float]:
        """By node, start and end."""
        pairs = {(cell.node, self._meter_of[cell.name]) for cell in self._cells}
        sharing = Counter(meter for _, meter in pairs)
        totals: dict[tuple[str, float, float], float] = defaultdict(float)
        for span in spans:
            means_w = self._means_w(span)
            for node, meter in pairs:
                is_known = meter in means_w and sharing[meter] == 1
                totals[node, *span] += means_w[meter] if is_known else math.nan
        return {key: watts for key, watts in totals.items() if not math.isnan(watts)}

    def _means_w(self, span: Span) -> dict[str, float]:
        """Of the meters whose periods fill it. A longer period does not tell what a part drew."""
        joules, seconds = defaultdict[str, float](float), defaultdict[str, float](float)
        for part, watts in self._watts.items():
            if span.start - span.slack_s <= part.start and part.end <= span.end + span.slack_s:
                for meter, power_w in watts.items():
                    joules[meter] += power_w * part.length_s
                    seconds[meter] += part.length_s
        least_s = span.length_s - span.slack_s
        return {meter: joules[meter] / s for meter, s in seconds.items() if s >= least_s}
