"""The real `cellnap` command, and policy files to give it."""

import contextlib
import json
import subprocess
import textwrap

from tests.support.daemon import CELLNAP, clean_environment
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
    with started(*arguments) as process:
        output, errors = process.communicate()
    return subprocess.CompletedProcess(arguments, process.returncode, output, errors)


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
