"""Every process inherits standard error, so that closes only once none of them is left."""

import json
import os
import signal

import pytest

from tests.support.commands import EXAMPLE, finished, policy_file, started

pytestmark = pytest.mark.slow

DAWDLES = """
    import time
    print("deciding")
    time.sleep({seconds})
    return []
"""


def wait_for_decisions(process, count):
    lines = (line for line in process.stderr if "deciding" in line)
    for _ in range(count):
        next(lines)


@pytest.mark.parametrize(
    ("send", "number", "dawdle_s", "status"),
    [
        (os.killpg, signal.SIGINT, 600, 130),
        (os.kill, signal.SIGTERM, 600, 143),
        (os.kill, signal.SIGKILL, 1, -9),
    ],
)
def test_a_stopped_comparison_leaves_nothing_behind(tmp_path, send, number, dawdle_s, status):
    policy = policy_file(tmp_path / "slow.py", DAWDLES.format(seconds=dawdle_s))
    flags = ("--policy", policy, "--seeds", 2, "--policy-timeout", "1h")
    with started("compare", *EXAMPLE, *flags) as process:
        wait_for_decisions(process, 1)
        send(process.pid, number)
        output, errors = process.communicate(timeout=30)
    assert (process.returncode, output) == (status, "")
    assert "Traceback" not in errors


def test_a_mistake_found_inside_a_run_is_still_a_message():
    done = finished("compare", *EXAMPLE, "--duration", "99999d")
    assert (done.returncode, done.stdout) == (2, "")
    assert "Shorten the duration" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_stopped_demo_sums_up_what_it_did(tmp_path, number):
    policy = policy_file(tmp_path / "slow.py", DAWDLES.format(seconds=0.3))
    with started("demo", "--policy", policy, "--json") as process:
        wait_for_decisions(process, 2)
        os.killpg(process.pid, number)
        output, errors = process.communicate(timeout=30)
    summary = json.loads(output)
    assert (process.returncode, summary["completed"]) == (0, False)
    assert summary["results"][1]["saving_pct"] == pytest.approx(0, abs=1e-6)
    assert "Traceback" not in errors
