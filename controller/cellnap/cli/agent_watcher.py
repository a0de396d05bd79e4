"""The watcher: a process that outlives a killed agent, and wakes the cells that it left asleep.

While the agent lives, the watcher is a shell that waits on a pipe which only the agent holds. The
kernel closes that however the agent dies. If there is then a state file, the shell becomes this
module, which wakes what the file lists. It has a session of its own, so that it survives the
agent's terminal and a signal to the agent's group. An agent that ends in good order ends it too.
"""

import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import structlog

from cellnap.agents.runtime.leftovers import Leftovers
from cellnap.cli.logs import configure_logging
from cellnap.standard_error import never_fail_or_wait

_log = structlog.get_logger()

_WAIT = 'read -r _; [ -e "$1" ] && exec "$2" -P -m "$0" "$1"'
_PAUSE_S = 5.0
"""Between tries the state file is free, so that a new agent can take it."""
_GIVE_UP_S = 3600.0
"""By then, someone may have woken the cell and locked it again for reasons of their own."""


@contextmanager
def watched(state: Path, log: int | None) -> Iterator[None]:
    """`log` is the descriptor to which the watcher writes."""
    command = "/bin/sh", "-c", _WAIT, __name__, state.absolute(), sys.executable
    with ExitStack() as on_exit:
        try:
            watcher = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=log,
                start_new_session=True,
            )
        except OSError as error:  # The agent may have cells to wake, so it must still run.
            _log.warning("cannot start the watcher", cause=str(error))
        else:
            on_exit.enter_context(watcher)
            on_exit.callback(watcher.kill)
        yield


def wake_with_patience(state: Path) -> bool:
    _log.warning("the agent was killed", state_file=str(state))
    give_up_s = time.monotonic() + _GIVE_UP_S
    leftovers = Leftovers(state)
    while not leftovers.wake({}):
        if time.monotonic() >= give_up_s:
            _log.error("Cells may still be off. Start the agent again to wake them.")
            return False
        time.sleep(_PAUSE_S)
    return True


if __name__ == "__main__":
    never_fail_or_wait()
    configure_logging()
    sys.exit(0 if wake_with_patience(Path(sys.argv[1])) else 1)
