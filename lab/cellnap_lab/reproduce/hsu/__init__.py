"""Hsu, Chang and Chen: Table IV and Fig. 3, by the program that `plan invest` solves."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from cellnap.model import Floats
from cellnap_lab.reproduce import Figure, Ranking, Reproduction, Run
from cellnap_lab.reproduce.hsu import pictures
from cellnap_lab.reproduce.hsu.experiments import Draw, experiment
from cellnap_lab.reproduce.hsu.scenario import TOTAL_MBPS

_PROFIT_K = {"DE": 761.961, "SIP": 761.594, "NoOff": 761.387, "2-step": 761.387, "EVF": 728.657}
_CAPEX_K = {"DE": 1.48691, "SIP": 1.84, "NoOff": 2.07, "2-step": 2.07, "EVF": 1.38}
_LAST_DIGIT_K = 0.001

_TRACES = "The paper's traces are not published, and this depends on their spread."
_RARE_PEAKS = (
    "The paper's SIP spares one cell by buying 0.8 GB a week, so its peaks must be very rare. "
    "Ours are equally likely scenarios, in which $30 a GB soon costs more than a $230 cell."
)
_TOO_MUCH_ENERGY = (
    "By Table I, a macro cell and nine small ones draw at most 147 kWh a week. The paper's energy "
    "may count each of four stages as a whole week, or be of a larger network."
)
_PRICE = (
    "Table IV's OPEX over its energy is $11 per MWh. We use the $26 of section V-C, on a quarter "
    "of the energy."
)


def reproduce(run: Run) -> Reproduction:
    count, scenarios = (3, 4) if run.quick else (8, 24)
    draws = run.map(partial(experiment, run.seed, scenarios), range(count))
    profit_k = {name: float(_column(draws, name, "profit").mean()) / 1000 for name in _PROFIT_K}
    return Reproduction(
        figures=[*_table_iv(draws), *_figure_3(draws)],
        rankings=[Ranking("Profit", list(_PROFIT_K), profit_k, tie=_LAST_DIGIT_K, cause=_TRACES)],
        plots={
            "cost-structure": partial(pictures.cost_structure, draws),
            "methods": partial(pictures.methods, draws, _PROFIT_K),
        },
        notes=[
            f"{count} draws of {scenarios} scenarios, from made-up traces. The fewer the "
            "scenarios, the lower their peaks, and the fewer cells are built.",
            f"Mean demand, {TOTAL_MBPS:.0f} Mb/s in all, is fitted to SIP's profit. Profit is "
            "nearly all revenue, so the other profits agree by that alone. The order, the costs "
            "and the leads are the real test.",
        ],
    )


def _table_iv(draws: Sequence[Draw]) -> Iterator[Figure]:
    def thousands(method: str, entry: str) -> Floats:
        return _column(draws, method, entry) / 1000

    for name, paper in _PROFIT_K.items():
        ours = thousands(name, "profit")
        yield Figure(f"Profit, {name}", paper, ours, unit="k$", fitted=name == "SIP", cause=_TRACES)
    for ahead, behind, cause in (("DE", "SIP", _TRACES), ("SIP", "NoOff", _RARE_PEAKS)):
        paper = round(_PROFIT_K[ahead] - _PROFIT_K[behind], 3)
        ours = thousands(ahead, "profit") - thousands(behind, "profit")
        yield Figure(f"Lead of {ahead} over {behind}", paper, ours, unit="k$", cause=cause)
    for name, paper in _CAPEX_K.items():
        yield Figure(f"CAPEX, {name}", paper, thousands(name, "building"), unit="k$", cause=_TRACES)
    for name, paper, cause in (("SIP", 0.02302, _RARE_PEAKS), ("EVF", 33.4203, _TRACES)):
        ours = thousands(name, "offloading")
        yield Figure(f"Offload, {name}", paper, ours, unit="k$", cause=cause)
    energy_kwh = _column(draws, "SIP", "energy_kwh")
    yield Figure("Energy, SIP", 473.828, energy_kwh, unit="kWh", cause=_TOO_MUCH_ENERGY)
    yield Figure("OPEX, SIP", 5.28, _column(draws, "SIP", "electricity"), unit="$", cause=_PRICE)


def _figure_3(draws: Sequence[Draw]) -> Iterator[Figure]:
    u_shaped_pct = [100 * draw.is_u_shaped for draw in draws]
    yield Figure("Fig. 3: draws with a U-shaped cost", 100, u_shaped_pct, unit="%", cause=_TRACES)
    counts = [draw.best_count for draw in draws]
    yield Figure("Fig. 3: cheapest number of small cells", 6, counts, cause=_TRACES)


def _column(draws: Sequence[Draw], method: str, entry: str) -> Floats:
    return np.array([getattr(draw.by_method[method], entry) for draw in draws])
