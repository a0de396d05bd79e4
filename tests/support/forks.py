"""Runs `cellnap` in a process of its own, forked from one that has done the slow imports.

Those take about a second, which is more than most commands that a test gives. All that follows
them is real: the flags, the signals, the policies' workers and the exit status. A test of how the
interpreter starts or ends, of a pipe, or of a variable that is read on import needs a new one. So
does a test of the order of sets, since all forks hash strings alike.
"""

import gc
import multiprocessing
import os
import subprocess
import sys
import time

from cellnap.cli import main

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    [
        "pytest",
        "cellnap.cli.agent_session",
        "cellnap.cli.service",
        "cellnap_emulator.session",
        "cellnap_lab.compare.products",
    ]
)


def _become_cellnap(arguments, environment, outputs, folder):
    gc.freeze()  # To walk what was inherited would copy all its pages.
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_APPEND), descriptor)
    os.chdir(folder)
    os.environ.clear()
    os.environ.update(environment)
    time.tzset()
    sys.argv = ["cellnap", *arguments]
    main()


class Fork:
    """With those of `Popen`'s methods that tests use. Its output is appended to existing files."""

    def __init__(self, arguments, *, env, stdout, stderr, cwd="."):
        given = [str(each) for each in arguments], env, (stdout, stderr), cwd
        self._process = _FORKS.Process(target=_become_cellnap, args=given)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("cellnap", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self._process.terminate()

    def kill(self):
        self._process.kill()
