"""One macro cell and nine candidate sites over a week (Tables I and II), with made-up traces."""

import numpy as np

from cellnap.model import Floats
from cellnap_lab.plan.invest.problem import GB_PER_MBPS_HOUR, Network, Problem

CANDIDATES = 9
_WEEK_H = 168
_SUBCHANNEL_MHZ = 0.18
_SUBCHANNELS = int(20 / _SUBCHANNEL_MHZ)
_NOISE_DBM = -104.5
_REVENUE_PER_GB = 75 / 2
_PRICE_PER_MWH = 26.0

TOTAL_MBPS = 763_462 / _REVENUE_PER_GB / _WEEK_H / GB_PER_MBPS_HOUR
"""The fitted parameter. In Table IV, SIP's profit and costs add up to $763,462 of revenue."""

# The rest is assumed, after the hints in the text.
_STAGE_FACTORS = np.array([1.2, 0.8, 1.01, 0.99])
"""Section V-B: the first is 1.5 times the second, and the others are 2% apart."""
_SHARES = np.append(1, np.linspace(0.2, 1.8, CANDIDATES))
"""Of the mean cell's demand. In Table III the quietest small cell has 5 Mb/s, a fifth of it."""
_SWINGS = np.linspace(0.3, 0.7, 5)
"""Five behaviours, as daily sine waves of these amplitudes."""
_PRICE_VARIANCE = 80.0
"""Section V-C tries 9 to 714."""


def network() -> Network:
    def by_tier(macro: float, small: float) -> Floats:
        return np.append(macro, np.full(CANDIDATES, small))

    cells = CANDIDATES + 1
    tx_w, idle_w = by_tier(20, 6.3), by_tier(130, 56)
    # The channel gain is not given. These are the usual macro and pico laws, at 1 km and 200 m.
    loss_db = by_tier(128.1, 140.7 + 36.7 * np.log10(0.2))
    snr = 1000 * tx_w * 10 ** ((-loss_db - _NOISE_DBM) / 10)
    return Network(
        names=tuple(map(str, range(cells))),
        macro_of=np.zeros(cells, dtype=int),
        guest=np.arange(1, cells),
        host=np.zeros(CANDIDATES, dtype=int),
        burden=np.ones(CANDIDATES),
        subchannels=np.full(cells, float(_SUBCHANNELS)),
        mbps_per_subchannel=_SUBCHANNEL_MHZ * np.log2(1 + snr),  # eq. 1
        sleep_w=by_tier(75, 39),
        idle_w=idle_w,
        max_w=idle_w + by_tier(4.7, 2.6) * tx_w,
        radio_of=np.arange(cells),
        radio_w=np.zeros(cells),
        build_cost=by_tier(np.nan, 230),
        split_band=True,
    )


def week(random: np.random.Generator, scenarios: int) -> Problem:
    """Four stages (section V-B). Each cell meets an hour of its own, as in section III-E."""
    phase = 2 * np.pi * _strata(random, scenarios, len(_STAGE_FACTORS))
    return _problem(random, _STAGE_FACTORS[:, None] * (1 + _swings(random) * np.sin(phase)))


def one_stage(random: np.random.Generator, scenarios: int) -> Problem:
    """Section V-A: each cell has two demands, here a standard deviation either side of its mean."""
    sign = np.sign(_strata(random, scenarios, 1) - 0.5)
    return _problem(random, 1 + _swings(random) * sign / np.sqrt(2))


def _swings(random: np.random.Generator) -> Floats:
    return random.permutation(np.resize(_SWINGS, CANDIDATES + 1))


def _strata(random: np.random.Generator, scenarios: int, stages: int) -> Floats:
    """A Latin hypercube in (0, 1), so that even a few scenarios have the right mean."""
    levels = (np.arange(scenarios) + 0.5) / scenarios
    return random.permuted(np.tile(levels[:, None, None], (1, stages, CANDIDATES + 1)), axis=0)


def _problem(random: np.random.Generator, activity: Floats) -> Problem:
    scenarios, stages, cells = activity.shape
    scale = _PRICE_VARIANCE / _PRICE_PER_MWH
    return Problem(
        network=network(),
        stages=tuple(str(stage + 1) for stage in range(stages)),
        hours=np.full(stages, _WEEK_H / stages),
        must_wake=np.zeros((stages, cells), dtype=bool),
        demand_mbps=TOTAL_MBPS / cells * _SHARES * activity,
        price_per_mwh=random.gamma(_PRICE_PER_MWH / scale, scale, (scenarios, stages)),
        revenue_per_gb=_REVENUE_PER_GB,
        offload_per_gb=15 / 0.5,
        offload_limit_mbps=105.0,
    )
