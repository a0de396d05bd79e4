"""The paper's model, and its order of methods."""

import numpy as np
import pytest

from cellnap_lab.plots import save_plot
from cellnap_lab.reproduce import Run
from cellnap_lab.reproduce.verdict import judge_figure, judge_ranking
from cellnap_lab.reproduce.virdis import reproduce
from cellnap_lab.reproduce.virdis.network import USERS, Drop, Network
from cellnap_lab.reproduce.virdis.radio import needed_rbs


def test_hexagons_lie_where_their_macros_are_strongest():
    network = Network(rings=2)
    macros = network.drop(np.random.default_rng(1), hotspot=None).heard[:, ::3]
    assert network.hexagons == 57
    assert np.mean(macros.argmax(axis=1) == np.repeat(range(57), USERS)) > 0.8


def test_two_macros_settle_where_load_and_interference_agree():
    heard = np.repeat([[100, 0, 0, 50, 0, 0], [50, 0, 0, 100, 0, 0]], USERS, axis=0)
    own = np.zeros((3, 2, USERS, 1))
    own[0] = 100
    rbs = needed_rbs(Drop(heard, own), np.full((2, 1), 10.0), np.zeros((2, 2, 1), bool))[0, 0, 0]
    sinr = 100 / (1 + 50 * rbs / 100)
    assert rbs * 180e3 * 0.6 * np.log2(1 + sinr) == pytest.approx(10e6, rel=0.01)


@pytest.mark.slow
def test_the_papers_rankings_hold_and_overload_is_all_ons(tmp_path):
    found = reproduce(Run(quick=True))
    assert [each.name for each in found.rankings if not judge_ranking(each)["agrees"]] == []
    figures = {figure.name: judge_figure(figure) for figure in found.figures}
    assert figures["Overload avoided, of what all-on avoids"]["low"] > 98
    assert figures["Least saving"]["ours"] > 0
    for name, draw in found.plots.items():
        save_plot(tmp_path / f"{name}.svg", draw)
        assert (tmp_path / f"{name}.svg").stat().st_size > 5000
