"""What a cell's owner says about it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cellnap.model.hours import Hours


@dataclass(frozen=True, slots=True, kw_only=True)
class Cell:
    """One row of the cells file. `docs/files.md` explains each column.

    `covered_by` lists alternatives, each a group of cells that cover this one together:
    `a&b|c` is `(("a", "b"), ("c",))`. Latitude and longitude are projected to `x_m` (east) and
    `y_m` (north) when the file is read.
    """

    name: str
    node: str
    may_sleep: bool = False
    sleep_hours: Hours | None = None
    covered_by: tuple[tuple[str, ...], ...] = ()
    provides: frozenset[str] = frozenset()
    x_m: float | None = None
    y_m: float | None = None
    azimuth_deg: float | None = None
    beamwidth_deg: float = 65.0
    height_m: float = 30.0
    frequency_mhz: float = 1800.0
    prbs: int = 100
    tx_dbm: float = 46.0
    bias_db: float = 0.0
    min_rsrp_dbm: float = -120.0
    max_users: float | None = None
    idle_w: float = 170.0
    max_w: float = 330.0
    sleep_w: float = 40.0
    wake_s: float = 30.0
    radio: str | None = None
    radio_w: float = 0.0
    widens: bool = False
    area: str | None = None
    extra: Mapping[str, str] = field(default_factory=dict, hash=False)

    @property
    def has_position(self) -> bool:
        return self.x_m is not None and self.y_m is not None
