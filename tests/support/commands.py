"""The real `cellnap` command, and policy files to give it."""

import contextlib
import json
import subprocess
import tempfile
import textwrap

from tests.support.daemon import CELLNAP, clean_environment
from tests.support.forks import Fork
from tests.support.servers import ROOT

EXAMPLE = ("--cells", ROOT / "examples/cells.csv", "--traffic", ROOT / "examples/traffic.csv")


@contextlib.contextmanager
def started(*arguments):
    """In a process group of its own, as a shell would start it."""
    with subprocess.Popen(
        [*CELLNAP, *map(str, arguments)],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env=clean_environment(),
        start_new_session=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def finished(*arguments):
    """It is forked, which `forks.py` explains."""
    with tempfile.NamedTemporaryFile("r") as output, tempfile.NamedTemporaryFile("r") as errors:
        process = Fork(arguments, env=clean_environment(), stdout=output.name, stderr=errors.name)
        try:
            return subprocess.CompletedProcess(
                arguments, process.wait(), output.read(), errors.read()
            )
        finally:
            process.kill()


def json_of(*arguments):
    done = finished(*arguments, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def policy_file(path, body):
    """`body` is that of `decide(self, view)`."""
    path.write_text(
        "from cellnap.sdk import Policy, sleep, wake\n\n"
        "class Mine(Policy):\n"
        "    def decide(self, view):\n" + textwrap.indent(textwrap.dedent(body), " " * 8)
    )
    return path
