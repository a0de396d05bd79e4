"""Takes out each safeguard in turn, and says what catches it: the simulation, or else a test.

python -m tests.lab.stress.take_out [NAME ...]
"""

import contextlib
import io
import math
import multiprocessing
import sys
from functools import partial

import numpy as np
import pytest

from cellnap.engine.guard import cell_rules, forced_wakes, guard, slowdown, trial_rules
from cellnap.engine.guard.account import Account
from cellnap.engine.guard.dark import Darkness
from cellnap.engine.guard.trial_rules import Plan
from cellnap.engine.observe.validation import FrozenWatch
from cellnap.engine.vigil import Vigil
from cellnap.node.node import Lease
from cellnap.twin.evidence.priors import PathLossPrior
from cellnap_lab.stress.campaign import simulate
from cellnap_lab.stress.plan import draw_plan
from tests.support.servers import ROOT


def without_rule(rule, patch):
    for module in cell_rules, trial_rules:
        for name in "TO_STAY_ASLEEP", "TO_FALL_ASLEEP", "TRIAL_RULES":
            if rules := getattr(module, name, None):
                patch.setattr(module, name, tuple(each for each in rules if each is not rule))


def without_news(patch):
    without_rule(cell_rules.has_news, patch)
    without_rule(trial_rules.has_news_of_receivers, patch)


def replacing(owner, name, stand_in):
    return lambda patch: patch.setattr(owner, name, stand_in, raising=False)


def restoring_no_entries(account, notes, number):
    account._number = number


def dark_to_the_end(patch):
    start = Darkness.__init__
    patch.setattr(Darkness, "__init__", lambda *arguments: start(*arguments[:-1], lease_s=0.0))


SAFEGUARDS = {
    **{
        rule.__name__: partial(without_rule, rule)
        for rule in (*cell_rules.TO_FALL_ASLEEP, *trial_rules.TRIAL_RULES)
    },
    "too-many-at-once": replacing(Plan, "room", property(lambda _: 1, lambda *_: None)),
    "forced-wakes": replacing(forced_wakes, "at_close", lambda *_: ()),
    "urgent-wakes": replacing(guard, "answer_alarms", lambda *_: ()),
    "silence-wakes": replacing(Vigil, "hear", lambda *_: None),
    "old-data": without_news,
    "slowdown-wakes": replacing(slowdown, "wakes", lambda *_: {}),
    "stored-account": replacing(Account, "restore", restoring_no_entries),
    "guessed-cover": replacing(
        PathLossPrior, "is_home_or_beneath", lambda _, home, cells: np.ones(cells.shape, dtype=bool)
    ),
    "frozen-counters": replacing(FrozenWatch, "mark", lambda _, checked: checked),
    "dark-ends": dark_to_the_end,
    "dark-is-empty": replacing(Darkness, "_why_not_empty", lambda *_: None),
    "lease": replacing(Lease, "remaining_s", lambda *_: math.inf),
    "fence": replacing(Lease, "is_fenced", lambda *_: False),
}
"""Each takes its safeguard out, given a `MonkeyPatch`. A new rule joins by itself."""

UNDER_A_PROMISE = {
    *("is_not_pinned", "may_sleep", "is_not_paused", "is_sound", "has_budget"),
    *("keeps_users_speed", "slowdown-wakes", "stored-account", "guessed-cover"),
    *("urgent-wakes", "frozen-counters", "lease", "fence", "silence-wakes", "old-data"),
    *("dark-ends", "dark-is-empty"),
}
"""The others guard against harm that no promise names, or have a second rule behind them."""

SEEDS_FOR_SPEED = (16141, 7105, 1413, 9267, 580)
SEEDS = (4, 5, 7, 16, 28, 35, 90, 152, 973, 1914, *SEEDS_FOR_SPEED, *range(1, 511))
"""The first few have caught something before, and only save time."""
FIRST_TESTS = (
    "trial_rules",
    "cell_rules",
    "indispensable",
    "faulty_nodes",
    "wakes",
    "harm",
    "vigil",
    "short_snapshots",
)


def first_failure(seeds):
    return next(filter(None, (simulate(draw_plan(seed)).failure for seed in seeds)), None)


class FirstFailedTest:
    name = None

    def pytest_runtest_logreport(self, report):
        if report.failed and report.when == "call":
            self.name = self.name or report.nodeid


def what_catches(name):
    SAFEGUARDS[name](pytest.MonkeyPatch())
    if name in UNDER_A_PROMISE and (failure := first_failure(SEEDS)) and failure.promise:
        return f"Promise {failure.promise}, seed {failure.seed}"
    first = [ROOT / f"tests/engine/test_{each}.py" for each in FIRST_TESTS]
    rest = sorted(set(ROOT.glob("tests/engine/test_*.py")) - set(first))
    failed = FirstFailedTest()
    for file in *first, *rest, ROOT / "tests/node/test_node.py":
        with contextlib.redirect_stdout(io.StringIO()):
            pytest.main(["-x", "--tb=no", "-p", "no:cacheprovider", str(file)], plugins=[failed])
        if failed.name:
            return f"`{failed.name}`"
    return None


def main(names):
    """A process for each, so that no patch or test outlasts its turn."""
    missed = 0
    print("| Taken out | Caught by |\n| --- | --- |", flush=True)
    with multiprocessing.get_context("fork").Pool(maxtasksperchild=1) as pool:
        for name, catcher in zip(names, pool.imap(what_catches, names), strict=True):
            missed += catcher is None
            print(f"| `{name}` | {catcher or 'NOTHING'} |", flush=True)
    return missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(SAFEGUARDS)))
