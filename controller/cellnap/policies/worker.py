"""A policy's process, seen from outside. `resident.py` is what runs inside it."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from enum import StrEnum
from typing import Any

from cellnap.environment import environment_without_secrets
from cellnap.policies.channel import Channel, Parcel
from cellnap.policies.spec import PolicySpec
from cellnap.sdk import Proposal

_STDERR = 2
_START = "from cellnap.policies.resident import main; main()"


class Fault(StrEnum):
    RAISED = "raised"
    HUNG = "hung"
    CRASHED = "crashed"
    NONSENSE = "nonsense"
    UNLOADABLE = "unloadable"


class PolicyError(Exception):
    def __init__(self, fault: Fault, detail: str, trace: str = "") -> None:
        super().__init__(fault, detail, trace)
        self.fault, self.detail, self.trace = fault, detail, trace


class Worker:
    """Starts loading at once. Methods with a deadline raise `PolicyError`."""

    def __init__(self, spec: PolicySpec) -> None:
        self._socket, theirs = socket.socketpair()
        self._channel = Channel(self._socket)
        self._channel.send(spec)
        with theirs:
            # A new interpreter, since a fork would inherit gRPC's threads and `multiprocessing`
            # would run the caller's main module again. Its own session keeps Ctrl-C from it.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-u", "-c", _START, str(theirs.fileno())],
                stdin=subprocess.PIPE,
                stdout=_STDERR,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
                env=environment_without_secrets(),
            )
        self.started_at = time.monotonic()
        self.loaded = False

    def wait_until_loaded(self, deadline: float, notes: bytes = b"") -> None:
        """The policy is then given these packed notes."""
        self._reply(deadline)
        with self._faults():
            self._channel.send(notes, deadline)
        self.loaded = True

    def show(self, view: Parcel, deadline: float) -> None:
        with self._faults():
            self._channel.send(view, deadline)

    def answer(self, deadline: float) -> tuple[tuple[Proposal, ...], bytes]:
        """Its proposals, and its packed notes."""
        proposals, notes = self._reply(deadline)
        return tuple(map(Proposal._make, proposals)), notes

    def interrupt(self) -> None:
        """Ends any wait for it. Safe from another thread."""
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def stop(self) -> None:
        """Also ends whatever the policy started, such as a solver."""
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)
        with self._process, self._socket:
            pass

    def _reply(self, deadline: float) -> Any:
        with self._faults():
            reply = self._channel.receive(deadline)
        if isinstance(reply, PolicyError):
            raise reply
        return reply

    @contextlib.contextmanager
    def _faults(self) -> Iterator[None]:
        try:
            yield
        except TimeoutError:
            raise PolicyError(Fault.HUNG, "It did not answer within --policy-timeout.") from None
        except OSError:
            raise PolicyError(Fault.CRASHED, f"Its process {self._ending()}.") from None

    def _ending(self) -> str:
        try:
            status = self._process.wait(0.2)
        except subprocess.TimeoutExpired:
            return "hung up"
        if status < 0:
            return f"was ended by signal {-status} ({signal.strsignal(-status)})"
        return f"exited with status {status}"
