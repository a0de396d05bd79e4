"""A log that cannot be written costs its lines, and nothing else."""

import contextlib
import json
import os
import resource
import signal
import subprocess
import sys

import pytest

from cellnap.wire import Address
from tests.support.commands import policy_file
from tests.support.daemon import CELLNAP, clean_environment, get
from tests.support.servers import ROOT, free_port, wait_until

CELLS = ("--cells", ROOT / "examples/agents/cells.csv")


@pytest.fixture(params=["unread pipe", "full disk"])
def start(request, tmp_path):
    """Starts `cellnap` with a standard error that takes nothing."""
    with contextlib.ExitStack() as parts:
        if request.param == "unread pipe":
            reader, log = os.pipe()
            parts.callback(os.close, log)
            parts.callback(os.close, reader)
            os.set_blocking(log, False)
            os.write(log, bytes(2**20))
            os.set_blocking(log, True)
        else:
            log = parts.enter_context((tmp_path / "log").open("wb", buffering=0))
            log.seek(2**40)  # Past the limit on a file's size, below.

        def start(*arguments):
            environment = clean_environment(XDG_STATE_HOME=str(tmp_path), PRETEND_RAN=str(tmp_path))
            process = subprocess.Popen([*CELLNAP, *arguments], stderr=log, env=environment)
            parts.enter_context(process)
            parts.callback(process.kill)
            resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (2**30, 2**30))
            return process

        yield start


@pytest.mark.slow
def test_the_daemon_and_its_policies_go_on_and_sigterm_ends_them(start, tmp_path):
    answers = tmp_path / "answers"
    answers.touch()
    chatty = f"""
        print("x" * 100_000)
        with open({str(answers)!r}, "a") as file:
            file.write("x")
        return []
    """
    policy_file(tmp_path / "chatty.py", chatty)
    policy_file(tmp_path / "broken.py", "raise ValueError")
    http = f"127.0.0.1:{free_port()}"
    daemon = start(
        *("run", *CELLS, "--http", http, "--grpc", "127.0.0.1:0", "--store", ":memory:"),
        *("--snapshot", "200ms", "--policy-timeout", "20s"),
        *("--policy", tmp_path / "chatty.py", "--policy", tmp_path / "broken.py"),
    )
    wait_until(lambda: daemon.poll() is not None or len(answers.read_text()) >= 3, "answers", 60)
    assert get(Address.parse(http), "/healthz")[0] == 200
    daemon.send_signal(signal.SIGTERM)
    assert daemon.wait(30) == 0


@pytest.mark.slow
def test_an_agent_goes_on_and_sigterm_ends_it(start, tmp_path):
    reads = tmp_path / "reads"
    reads.touch()
    agent = start(
        *("agent", "exec", *CELLS, "--target", f"sh -c 'echo >> {reads}; false'"),
        *("--interval", "50ms", "--grpc", f"127.0.0.1:{free_port()}"),
    )
    wait_until(lambda: agent.poll() is not None or len(reads.read_text()) >= 4, "reads", 60)
    agent.send_signal(signal.SIGTERM)
    assert agent.wait(30) == 0


def test_a_reader_that_comes_back_gets_whole_lines_and_a_count_of_the_rest():
    program = """if True:
        import sys
        from cellnap.standard_error import never_fail_or_wait
        never_fail_or_wait()
        for _ in range(10_000):
            print('{"event": "%s"}' % ("x" * 1000), file=sys.stderr)
        print(flush=True)
        sys.stdin.read()
    """
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as process:
        process.stdout.readline()
        read = dropped = 0
        while read + dropped < 10_000:
            entry = json.loads(process.stderr.readline())
            read, dropped = read + ("count" not in entry), dropped + entry.get("count", 0)
    assert (read + dropped, 4000 < read < 6000) == (10_000, True)
