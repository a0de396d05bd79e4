"""Real servers for tests, on free loopback ports, and ways to wait for them."""

import asyncio
import atexit
import contextlib
import os
import random
import shutil
import socket
import subprocess
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]

_PORTS = range(20_000, 32_768)
"""Below those that Linux and macOS give to a server on port 0, or to a client."""


def unavailable(reason):
    """Skip the test. In CI, where everything must run, fail it."""
    if os.environ.get("CI"):
        pytest.fail(reason, pytrace=False)
    pytest.skip(reason)


def program(name):
    """The path of a program that `make tools` fetched, or that is installed."""
    folders = [str(ROOT / ".tools/bin"), os.environ.get("PATH", ""), "/usr/sbin"]
    path = shutil.which(name, path=os.pathsep.join(folders))
    return path or unavailable(f"{name} is missing. Run `make tools`, or put it on PATH.")


def free_port():
    """A TCP port that no other test gets, even while nothing listens on it.

    This process holds the UDP port of the same number until it ends, as its claim.
    """
    for port in random.SystemRandom().sample(_PORTS, 100):
        with contextlib.suppress(OSError), contextlib.ExitStack() as claimed:
            claimed.enter_context(socket.socket(type=socket.SOCK_DGRAM)).bind(("127.0.0.1", port))
            with socket.socket() as probe:
                probe.bind(("127.0.0.1", port))
            atexit.register(claimed.pop_all().close)
            return port
    raise OSError(f"No port is free in {_PORTS}.")


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def wait_until(condition, what="the condition", timeout_s=30):
    """Poll until `condition()` is true, and return its value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout_s} s for {what}"
        time.sleep(0.01)
    return value


async def async_wait_until(condition, what="the condition", timeout_s=30):
    """`wait_until`, but the event loop runs meanwhile."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited {timeout_s} s for {what}"
        await asyncio.sleep(0.01)
    return value


class Mosquitto:
    """A broker that keeps its port, and forgets all else, when it restarts.

    Its limits are Mosquitto's own. `nodelay` only spares each exchange a wait of 40 ms.
    """

    host = "127.0.0.1"

    def __init__(self, folder, settings="allow_anonymous true\n", *, nodelay=True):
        self.port = free_port()
        self.url = f"mqtt://{self.host}:{self.port}"
        self._log = folder / "mosquitto.log"
        self._config = folder / "mosquitto.conf"
        self._config.write_text(
            f"listener {self.port} {self.host}\nset_tcp_nodelay {str(nodelay).lower()}\n{settings}"
        )
        self._process = None

    @property
    def running(self):
        return self._process is not None and self._process.poll() is None

    def start(self):
        command = [program("mosquitto"), "-c", self._config]
        with self._log.open("a") as log:
            self._process = subprocess.Popen(command, stdout=log, stderr=log)
        wait_until(self._is_up, "Mosquitto to listen")

    def stop(self):
        if self.running:
            self._process.kill()
            self._process.wait()

    def restart(self):
        self.stop()
        self.start()

    def _is_up(self):
        assert self.running, f"Mosquitto stopped:\n{self._log.read_text()}"
        return is_listening(self.port)
