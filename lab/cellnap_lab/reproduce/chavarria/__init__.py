"""Chavarria-Reyes, Akyildiz and Fadel (2015): three layers of stations, over random scenarios."""

from functools import partial

import numpy as np

from cellnap_lab.reproduce import Reproduction, Run
from cellnap_lab.reproduce.chavarria.claims import L0_LOAD_PCT, figures, rankings
from cellnap_lab.reproduce.chavarria.day import run_day
from cellnap_lab.reproduce.chavarria.noise import fit_noise_dbm
from cellnap_lab.reproduce.chavarria.plots import draw_day, draw_layers, draw_spread
from cellnap_lab.reproduce.chavarria.scenario import Scenario, draw_scenario


def reproduce(run: Run) -> Reproduction:
    def scenario(number: int) -> Scenario:
        return draw_scenario(np.random.default_rng([run.seed, number]))

    count, fitting = (60, 16) if run.quick else (1000, 60)
    noise_dbm = fit_noise_dbm([scenario(count + more) for more in range(fitting)], L0_LOAD_PCT)
    days = run.map(lambda number: run_day(scenario(number).problem(noise_dbm)), range(count))
    return Reproduction(
        figures=figures(days),
        rankings=rankings(days),
        plots={
            "day": partial(draw_day, days[0]),
            "layers": partial(draw_layers, days[0]),
            "spread": partial(draw_spread, days),
        },
        notes=[
            f"{count:,} scenarios of 24 hours. The paper has 1,000.",
            f"Noise is {noise_dbm:.1f} dBm, fitted to L0's share of the load on {fitting} other "
            "scenarios. Thermal noise in the paper's 3.84 MHz is -108.1 dBm.",
            "The interval of a largest value is the bootstrap's: from the fourth largest up to it.",
        ],
    )
