"""From training to deployment, with the example that needs no deep-learning package."""

import re
import runpy

import gymnasium
import numpy as np
import pytest

from cellnap.model import HOUR_S
from cellnap.node.links import open_link
from cellnap.sdk import Policy, act
from cellnap_emulator.drive import drive
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.sources import from_files
from cellnap_lab.experiments import compare
from tests.support.commands import policy_file
from tests.support.daemon import CELLNAP, ForkedDaemon
from tests.support.processes import running
from tests.support.servers import ROOT

pytestmark = pytest.mark.slow

LINEAR, CELLS = ROOT / "examples/learning/linear.py", ROOT / "examples/cells.csv"
TOWN = {"cells": CELLS, "duration": "3h"}
SEED = 101


class Random(Policy):
    def decide(self, view):
        return act(view, self.rng.uniform(-1, 1, len(view.sleepable)))


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The policy's text, and the energy that its model uses in the environment on a new seed."""
    example, env = runpy.run_path(LINEAR), gymnasium.make("cellnap_lab:Cellnap-v0", **TOWN)
    path = tmp_path_factory.mktemp("model") / "weights.npy"
    np.save(path, weights := example["train"](env, tries=10))
    (observation, info) = env.reset(seed=SEED)
    while "totals" not in info:
        observation, *_, info = env.step(example["scores"](weights, observation))
    return f"{LINEAR}:weights={path}", info["totals"]["energy_kwh"]


def test_under_compare_it_does_as_in_training_and_beats_random_actions_on_new_seeds(trained):
    policy, energy_kwh = trained
    _, learned, random = compare([policy, Random], seed=SEED, seeds=2, **TOWN).results
    assert learned["by_seed"][0]["energy_kwh"] == energy_kwh
    for ours, theirs in zip(learned["by_seed"], random["by_seed"], strict=True):
        assert ours["saving_pct"] > theirs["saving_pct"] > 0


async def energy_under(daemon):
    emulator = Emulator(from_files(CELLS, duration_s=3 * HOUR_S), seed=SEED)
    async with open_link(emulator.inventory.nodes, grpc=str(daemon.grpc_address)) as link:
        assert await link.connected(30)
        assert await drive(emulator, link, timeout_s=60) == 0
    return emulator.ledger.totals().energy_kwh


async def under_run(folder, policy, *seed):
    flags = "--cells", CELLS, "--clock", "reports", "--policy-timeout", "1m"
    with ForkedDaemon(folder, *flags, "--policy", policy, *seed) as daemon:
        return await energy_under(daemon)


async def under_xapp(folder, policy, *seed):
    flags = "--cells", CELLS, "--clock", "reports", "--xapp-deadline", "1m"
    with ForkedDaemon(folder, *flags, "--xapp", "mine") as daemon:
        command = "xapp", policy, "--name", "mine", "--grpc", str(daemon.grpc_address), *seed
        with running([*CELLNAP, *command], folder) as xapp:
            xapp.wait_until(lambda: daemon.logs("xapp connected"), "the xApp")
            return await energy_under(daemon)


@pytest.mark.parametrize("under", [under_run, under_xapp])
async def test_the_same_file_does_the_same_for_a_daemon(trained, tmp_path, under):
    policy, energy_kwh = trained
    assert await under(tmp_path, policy) == energy_kwh


@pytest.fixture(scope="module")
def stochastic(tmp_path_factory):
    body = """
        import random, numpy
        for cell in view.sleepable:
            if self.rng.random() + random.random() + numpy.random.rand() > 1.2:
                yield sleep(cell, "drawn")
    """
    policy = policy_file(tmp_path_factory.mktemp("policy") / "mine.py", body)
    return policy, compare(policy, seed=SEED, **TOWN).results[1]["energy_kwh"]


@pytest.mark.parametrize("under", [under_run, under_xapp])
async def test_a_stochastic_policy_draws_the_same_for_a_daemon(stochastic, tmp_path, under):
    policy, energy_kwh = stochastic
    assert await under(tmp_path, policy, "--seed", str(SEED)) == energy_kwh


@pytest.mark.parametrize("page", ["learning.md", "comparing.md"])
def test_the_manuals_python_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"(?s)```python\n(.*?)```", (ROOT / "docs" / page).read_text())
    names = {"__name__": "__main__"}
    exec("\n".join(blocks).replace('"1d"', '"2h"').replace("seeds=3", "seeds=1"), names)
    assert names["comparison"].results[-1]["saving_pct"] > 0
