"""What the trainer hands the analyser (section 4.2.1), whichever model it ran on."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np

from cellnap.sdk import Bools, Floats

_SUMS = "seen", "overloaded", "priced", "total_w"


class Training:
    """Sums over the times that each (area, slot) was seen."""

    def __init__(self, areas: int, slots: int) -> None:
        self._sums = np.zeros((len(_SUMS), areas, slots))

    def add(self, slots: Sequence[int], saving_w: Floats, overloaded: Bools) -> None:
        """One look at these slots. Arrays are (area, slot), or (area, 1) for all of them alike.

        `overloaded` is with the area off. A NaN saving with no overload says nothing.
        """
        priced = np.isfinite(saving_w)
        look = [priced | overloaded, overloaded, priced, np.where(priced, saving_w, 0.0)]
        self._sums[:, :, slots] += np.stack(look)

    def save(self) -> dict[str, Any]:
        return dict(zip(_SUMS, self._sums.astype(np.float32), strict=True))

    def restore(self, notes: dict[str, Any], area_now: Mapping[int, int]) -> None:
        for sums, name in zip(self._sums, _SUMS, strict=True):
            sums[list(area_now.values())] = notes[name][list(area_now)]

    def merge(self, other: Self) -> None:
        self._sums += other._sums

    def fade(self, keep: float) -> None:
        """Let what comes next count for more."""
        self._sums *= keep

    @property
    def seen(self) -> Bools:
        seen: Bools = self._sums[0] > 0
        return seen

    def saving_w(self, risk: float) -> Floats:
        """The mean saving; NaN where overload is likelier than `risk`, or nothing was seen."""
        seen, overloaded, priced, total_w = self._sums
        safe = (priced > 0) & (overloaded <= (risk + 1e-9) * seen)
        mean_w: Floats = np.divide(total_w, priced, out=np.full_like(total_w, np.nan), where=safe)
        return mean_w
