"""How a station's awake sectors turn and widen to cover its sleeping ones."""

import numpy as np

from cellnap.sdk import Bools, Floats

_ARC_DEG = (0, 60, 72, 90, 120, 180, 360)
_BEAMWIDTH_DEG = (0, 33, 45, 55, 65, 120, 360)
"""The paper's antennas for six sectors down to one (its section III-G), by the arc of each."""


def spread_beams(azimuth_deg: Floats, beamwidth_deg: Floats, awake: Bools) -> tuple[Floats, Floats]:
    """The azimuths and beamwidths of the awake sectors.

    Each takes the arc that is nearer to it than to another. A sector that has no sleeping
    neighbour keeps its beam.
    """
    own_middle_deg, own_arc_deg = (each[awake] for each in _arcs(azimuth_deg))
    middle_deg, arc_deg = _arcs(azimuth_deg[awake])
    if len(arc_deg) == 1:
        return azimuth_deg[awake], arc_deg
    wider_deg = _beamwidth_deg(arc_deg) - _beamwidth_deg(own_arc_deg)
    return (
        (azimuth_deg[awake] + middle_deg - own_middle_deg) % 360,
        np.minimum(beamwidth_deg[awake] + wider_deg, 360),
    )


def _arcs(azimuth_deg: Floats) -> tuple[Floats, Floats]:
    """How far each sector's arc is centred clockwise of its azimuth, and how wide it is."""
    clockwise = np.argsort(azimuth_deg % 360)
    ordered_deg = azimuth_deg[clockwise] % 360
    ahead_deg = np.diff(ordered_deg, append=ordered_deg[0] + 360)
    behind_deg = np.roll(ahead_deg, 1)
    back = np.argsort(clockwise)
    return (ahead_deg - behind_deg)[back] / 4, (ahead_deg + behind_deg)[back] / 2


def _beamwidth_deg(arc_deg: Floats) -> Floats:
    return np.interp(arc_deg, _ARC_DEG, _BEAMWIDTH_DEG)
