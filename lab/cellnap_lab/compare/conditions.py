"""The emulator's hard conditions, by name."""

from collections.abc import Collection, Mapping
from typing import Any

from cellnap.model import UserError, did_you_mean
from cellnap_emulator.scenario import Conditions

NAMED: Mapping[str, Mapping[str, Any]] = {
    "night-crowds": {"night_crowds": True},
    "basement": {"basement": True},
    "sparse-samples": {"sample_share": 1 / 3, "sample_noise_db": 2.0},
    "no-samples": {"sample_share": 0.0},
    "odd-path-loss": {"path_loss_offset_db": 6.0, "path_loss_slope_db": 8.0},
    "no-urgent-reports": {"urgent_reports": False},
}


def named_conditions(names: Collection[str]) -> Conditions:
    for name in names:
        if name not in NAMED:
            raise UserError(
                f"There is no condition {name[:40]!r}.{did_you_mean(name[:40], NAMED)} "
                f"Choose from {', '.join(NAMED)}."
            )
    if {"sparse-samples", "no-samples"} <= set(names):
        raise UserError("sparse-samples and no-samples contradict each other. Keep one.")
    return Conditions(**{key: value for name in names for key, value in NAMED[name].items()})
