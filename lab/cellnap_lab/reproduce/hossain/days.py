"""The estimator at work (the paper's section IX): four weeks of load, then a provisioned day."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellnap.model import Floats
from cellnap_lab.reproduce.hossain.drops import provisioned
from cellnap_lab.reproduce.hossain.network import Setting, load_factor
from cellnap_plugins.sector.estimator import SLOTS, Envelope

HOURS = np.arange(SLOTS) * 24 / SLOTS
_SINUSOID = 0.55 - 0.45 * np.cos(2 * np.pi * (HOURS - 4) / 24)
RATE_FUNCTIONS = {"f1": _SINUSOID, "f2": _SINUSOID**2}
"""Stand-ins. The paper leaves out the constants of its two curves."""

_WORKING_DAYS = 20


class Day(NamedTuple):
    """By slot."""

    load: Floats
    estimate: Floats
    power_before: Floats
    power_after: Floats

    def skipped_pct(self, threshold: float) -> float:
        return 100 * float((self.estimate >= threshold).mean())

    def saving_pct(self, threshold: float) -> float:
        saved = (self.power_before - self.power_after)[self.estimate < threshold]
        return 100 * float(saved.sum() / self.power_before.sum())


def busy_hour(setting: Setting, seed: Sequence[int]) -> Setting:
    """A network built for its peak: the arrival rate that would fill every resource block."""
    rng = np.random.default_rng(seed)
    load = float(np.mean([load_factor(setting, rng) for _ in range(20)]))
    return replace(setting, arrivals_per_s=setting.arrivals_per_s / load)


def provisioned_day(peak: Setting, rate_function: Floats, seed: Sequence[int]) -> Day:
    slots = [replace(peak, arrivals_per_s=peak.arrivals_per_s * share) for share in rate_function]
    rng, envelope = np.random.default_rng(seed), Envelope()
    for _ in range(_WORKING_DAYS):
        envelope.learn(np.array([load_factor(slot, rng) for slot in slots]))
    outcomes = [provisioned(slot, "jdsbs-2", [*seed, 1, n]) for n, slot in enumerate(slots)]
    return Day(
        np.array([load_factor(slot, rng) for slot in slots]),
        envelope.load,
        np.array([outcome.power_before for outcome in outcomes]),
        np.array([outcome.power_after for outcome in outcomes]),
    )
