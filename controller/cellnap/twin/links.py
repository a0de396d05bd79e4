"""Points joined to the cells that serve them, and what their traffic costs there.

A device lists only its strongest few cells, and most of those may be on other carriers. The rest
still interfere. Without them, a sleep would seem to clear the air far more than it does. So each
link also has a *background*, which no switch changes. Its shape is the weakest cell listed, since
no unlisted one is stronger, plus a part of all the listed interference, which points that are
few or guessed cannot place exactly. Its level is learned for the whole network.

`take` with `mode="wrap"` reads -1 as usual, and is a third faster than without.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from cellnap.model import Bools, Floats, Ints
from cellnap.twin import radio
from cellnap.twin.evidence import Bank
from cellnap.twin.evidence.bank import columns

_MANY_UNLISTED = 8
"""With fewer unlisted cells on the carrier than this, the weakest counts for less in proportion."""


class VisitorCost(NamedTuple):
    """What a bit costs away from home, relative to the link model and the server's own factor."""

    shared: float
    guessed_factor: Floats | None = None
    """The factor of each cell whose points are guessed from positions. Others have NaN.

    Such a factor mostly says how wrong the guess is about the cell's own users. A cover whose users
    are better placed than was guessed is no cheaper for visitors, so they keep their home's factor
    if that is the higher. Nor does a `shared` factor below one count between two such cells.
    """


@dataclass(frozen=True, slots=True)
class Links:
    """Per-cell arguments have a spare entry for `NOBODY`."""

    server: Ints
    snr: Floats
    hears: Ints
    interference: Floats
    """(HEARD, point): each other cell of the server's carrier at full load, relative to noise."""
    unlisted: Floats
    """What the background's level multiplies, relative to noise."""

    @classmethod
    def join(
        cls,
        bank: Bank,
        carrier: Ints,
        rivals: Floats,
        points: Ints,
        awake: Bools,
        barred: Ints | None = None,
    ) -> Self:
        """Each point takes its `barred` cell to be asleep too."""
        server, row = bank.choose(points, awake, barred)
        hears = columns(bank.hears, points)
        interferes = (carrier.take(hears, mode="wrap") == carrier[server]) & (hears != server)
        interferes &= bank.coupled[points]
        snr, interference = bank.snr[row, points], columns(bank.snr, points) * interferes
        others = rivals[server] - interferes.sum(axis=0, dtype=np.float32)
        unlisted = bank.weakest_snr[points] * np.clip(others / _MANY_UNLISTED, 0, 1)
        # A visitor's own home may be far the strongest, and nothing is left of it once it sleeps.
        unlisted += bank.blur[points] * np.minimum(interference, snr).sum(axis=0)
        if barred is not None:
            interference *= hears != barred
        return cls(server, snr, hears, interference, unlisted)

    def take(self, places: Ints) -> "Links":
        """A copy of some of these links."""
        hears, interference = self.hears.take(places, 1), self.interference.take(places, 1)
        return Links(
            self.server[places], self.snr[places], hears, interference, self.unlisted[places]
        )

    def copy(self) -> "Links":
        server, snr, unlisted = self.server.copy(), self.snr.copy(), self.unlisted.copy()
        return Links(server, snr, self.hears, self.interference.copy(), unlisted)

    def put(self, places: Ints, links: "Links") -> None:
        """Replace some links with others for the same points."""
        self.server[places] = links.server
        self.snr[places] = links.snr
        self.unlisted[places] = links.unlisted
        self.interference[:, places] = links.interference

    def prbs_per_bps(
        self, activity: Floats, visitor_cost: VisitorCost, background: float
    ) -> Floats:
        return self.cost(visitor_cost) / self.prb_rate_bps(activity, background)

    def cost(self, visitor_cost: VisitorCost) -> Floats:
        """Away from home costs a factor more."""
        (shared, factor), home = visitor_cost, self.hears[0]
        if factor is None:
            return np.where(self.server == home, 1.0, shared)
        guessed = max(shared, 1.0) * np.maximum(factor[home] / factor[self.server], 1.0)
        return np.where(self.server == home, 1.0, np.fmax(guessed, shared))

    def prb_rate_bps(self, activity: Floats, background: float) -> Floats:
        """Each cell interferes as much as its `activity`."""
        heard = activity.take(self.hears, mode="wrap")
        interference = np.einsum("kp,kp->p", self.interference, heard)
        return radio.prb_rate_bps(self.snr / (1 + interference + background * self.unlisted))
