"""A minute of the fault simulation, and the proof that its checks can fail."""

import os
import re
import subprocess
import sys

import pytest

from cellnap.engine import DirectiveBatch, Engine
from cellnap.engine.guard.history import History
from cellnap.model import UserError
from cellnap_lab.stress.campaign import Tally, described, parse_seeds, simulate
from cellnap_lab.stress.plan import ALL, draw_plan, plain_plan
from tests.lab.stress.take_out import SAFEGUARDS, SEEDS, SEEDS_FOR_SPEED, first_failure, replacing
from tests.support.servers import ROOT

ONCE_FAILED = (
    *(244, 393, 420, 477, 510, 530, 590, 629, 654, 698, 756, 985, 1084, 1177, 1474, 1475, 1661),
    *(2025, 2430, 2669, 2914, 3258, 10119, 1226, 4066, 10144),
    *(200059, 200198, 202132, 202843, 203112, 203153, 203556, 204167, 204445, 204844),
    *(206183, 206526, 207322, 207526, 208040),
    *(200746, 201624, 201912, 203961, 205890, 207826, 209572, 300597, 300905),
    *(304426, 304940, 305029, 306202, 311399, 400029, 401439, 403153),
    *(402463, 405973, 406333, 422051, 461704, 465095, 467738, 481329, 508462, 516333, 3022303),
    *(702920, 712881, 726258, 738516, 750953, 751341, 754564, 762850, 776689),
)
FAILED_PLAIN = (
    *(35, 67, 247, 254, 393, 879, 973, 1190, 1885, 1914, 3104, 3312, 3772, 5628, 8407, 9475),
)
"""These failed without the locks, periods and sizes that `draw_plan` adds."""


def stress(*arguments, hash_seed="0"):
    command = [sys.executable, "-m", "cellnap", "stress", *arguments]
    environment = os.environ | {"PYTHONHASHSEED": hash_seed}
    return subprocess.run(command, capture_output=True, text=True, timeout=200, env=environment)


@pytest.mark.slow
def test_no_fault_breaks_a_promise():
    plans = [draw_plan(seed) for seed in {*range(1, 81), *ONCE_FAILED}]
    plans += map(plain_plan, FAILED_PLAIN)
    results = list(map(simulate, plans))
    tally = Tally()
    tally.add(results)
    assert not tally.failures, "\n\n".join(map(described, tally.failures))
    assert tally.emulated_s >= tally.runs * 86_400
    assert all(tally.felt[kind] and tally.on_sleepers[kind] for kind in ALL)
    assert all(tally.checks[promise] for promise in range(1, 8))
    # Under busy traffic, cells are often refused a sleep. That is what those runs are for.
    light = [result for plan, result in zip(plans, results, strict=True) if not plan.busy]
    assert sum(bool(each.on_sleepers.total()) for each in light) > 0.9 * len(light)
    assert tally.runs_on_sleepers > 0.8 * tally.runs


def forgetting_budgets(patch):
    restore = History.restore

    def forget(history, *arguments):
        restore(history, *arguments)
        history._switch_ons.clear()

    patch.setattr(History, "restore", forget)


def never_resuming(patch):
    apply_overrides = Engine.apply_overrides

    def stay_paused(engine, overrides, now):
        return apply_overrides(
            engine, engine._overrides if engine._overrides.paused else overrides, now
        )

    patch.setattr(Engine, "apply_overrides", stay_paused)


BREACHES = {
    "pins": (SAFEGUARDS["is_not_pinned"], 1),
    "lease": (SAFEGUARDS["lease"], 2),
    "fence": (SAFEGUARDS["fence"], 2),
    "dark-ends": (SAFEGUARDS["dark-ends"], 2),
    "dark-is-empty": (SAFEGUARDS["dark-is-empty"], 3),
    "data": (SAFEGUARDS["frozen-counters"], 3),
    "coverage": (SAFEGUARDS["urgent-wakes"], 4),
    "silence": (SAFEGUARDS["silence-wakes"], 4),
    "old-data": (SAFEGUARDS["old-data"], 3),
    "wakes": (replacing(Engine, "flush", lambda _: DirectiveBatch()), 5),
    "budgets": (forgetting_budgets, 5),
    "saving": (never_resuming, 6),
    "speed-refusals": (SAFEGUARDS["keeps_users_speed"], 7),
    "speed-wakes": (SAFEGUARDS["slowdown-wakes"], 7),
    "speed-account": (SAFEGUARDS["stored-account"], 7),
    "guessed-cover": (SAFEGUARDS["guessed-cover"], 7),
}
"""How to break a promise, and which one."""
FIRST_SEEDS = {"wakes": (11,), "silence": (510, 420), "old-data": (16, 24, 129)}
FIRST_SEEDS |= {"budgets": (122,), "coverage": (34,), "fence": (66,)}
FIRST_SEEDS |= dict.fromkeys(("dark-ends", "dark-is-empty"), (*range(9, 511, 17),))


@pytest.mark.slow
@pytest.mark.parametrize("breach", BREACHES)
def test_a_broken_promise_is_caught_and_replays(breach, monkeypatch):
    breaking, promise = BREACHES[breach]
    breaking(monkeypatch)
    failure = first_failure(FIRST_SEEDS.get(breach, SEEDS_FOR_SPEED * (promise == 7)) + SEEDS)
    assert failure.promise == promise
    assert simulate(draw_plan(failure.seed)).failure == failure
    assert f"cellnap stress --seeds {failure.seed} --trace" in described(failure)


@pytest.mark.slow
def test_a_seed_replays_exactly_in_another_process():
    lines = []
    simulate(draw_plan(393), lines.append)
    done = stress("--seeds", "393", "--trace", hash_seed="7")
    assert done.stdout.splitlines() == [*lines, "Seed 393 broke no promise."]
    assert done.returncode == 0


@pytest.mark.slow
def test_the_command_counts_the_faults_of_its_seeds():
    done = stress("--seeds", "1-12")
    faults = sum(len(draw_plan(seed).faults) for seed in range(1, 13))
    assert done.returncode == 0
    assert "Runs: 12. Failed: 0." in done.stdout
    assert f"| All | {faults} |" in done.stdout


def test_the_docs_explain_every_kind_of_fault():
    named = set(re.findall(r"`([a-z-]+)`", (ROOT / "docs/safety.md").read_text()))
    assert set(ALL) <= named


def test_seeds_are_one_a_range_or_endless():
    assert parse_seeds("7") == range(7, 8)
    assert parse_seeds("1-3") == parse_seeds("1..3") == range(1, 4)
    assert len(parse_seeds("5-")) > 10**12


@pytest.mark.parametrize("text", ["", "-3", "9-2", "1,2", "many", "9" * 40])
def test_other_seeds_are_refused(text):
    with pytest.raises(UserError, match="such as 1-1000"):
        parse_seeds(text)
