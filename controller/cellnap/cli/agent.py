"""`cellnap agent`, which runs beside a RAN, reports for it and carries out its directives."""

import os
import signal
import sys
from typing import Annotated

import typer

from cellnap.cli.agent_flags import SETTINGS
from cellnap.cli.flags import CONFIG, Flags, Text, flag, with_flags
from cellnap.cli.text import printable


@with_flags("flags", SETTINGS | CONFIG)
def agent(
    kind: Annotated[
        Text, typer.Argument(metavar="KIND", help="Such as ocudu. Leave it out to list them all.")
    ] = None,
    *,
    flags: Flags,
    check: Annotated[
        bool, flag("", "Show what it sees and could switch. Change nothing.", "--check")
    ] = False,
) -> None:
    """Connect a real RAN to the controller.

    It runs until SIGTERM or Ctrl-C, which wake the cells that it put to sleep. SIGHUP reloads.
    KIND and each flag but --check is also a variable, such as CELLNAP_AGENT_DRAIN_TIMEOUT, and a
    key of the --config file, such as drain_timeout.
    """
    from cellnap.cli.stopping import exit_on_signal
    from cellnap.standard_error import never_fail_or_wait

    log = None
    if not check:  # Before the slow imports.
        signal.signal(signal.SIGHUP, signal.SIG_IGN)  # Until there is something to reload.
        exit_on_signal()
        if sys.__stderr__:  # For the watcher, since what the next line puts there dies with us.
            log = os.dup(sys.__stderr__.fileno())
        never_fail_or_wait()

    from cellnap.agents.ran import describe_kinds
    from cellnap.cli.agent_session import print_check, run_until_signal
    from cellnap.cli.config import AGENT_PREFIX

    flags = {**flags, "kind": kind}
    if check:
        print_check(flags)
    elif any(flags.values()) or {f"{AGENT_PREFIX}KIND", f"{AGENT_PREFIX}CONFIG"} & {*os.environ}:
        run_until_signal(flags, log)
    else:
        print(*map(printable, describe_kinds()), sep="\n")
        print("Try one with: cellnap agent KIND --cells FILE --target ADDRESS --check")
