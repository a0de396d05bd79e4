"""Shows cellnap's daemon and agent at work on srsRAN 4G, with no radio. See README.md.

`play` tells the story, and gives back what it saw for `test_run.py` to judge. A cell counts as off
or on by its samples, and the user as moved by srsenb's own report, never by cellnap's word.
"""

import json
import re
import signal
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from stack import CELLNAP, CORE, USER, Stack, StackError, check_machine

DAEMON = "run --cells cells.csv --snapshot 5s"
AGENT = (
    "agent srsran --cells cells.csv --target enb_report.json --set console=enb.console "
    "--drain release --grpc 127.0.0.1:50051 --state agent.json"
)
_SERVE = f"""import socket
user, _ = socket.create_server(("{CORE}", 5001)).accept()
while True: user.sendall(bytes(65536))"""
_FETCH = f"""import socket
server = socket.create_connection(("{CORE}", 5001))
while server.recv(65536): pass"""
_SILENT_DB = -80
"""Against the cell's level at the start. The fade ends at -60 dB, and the mute follows."""
_RISEN_DB = -1.5
"""A wake raises the gain in steps of 3 dB."""


@dataclass
class Sleep:
    after_s: float
    """From the daemon's start until the cell was silent, with the fade."""
    pings: int
    pings_lost: int


@dataclass
class Wake:
    after_s: float
    change_db: float
    """Of the cell's level, against that before its first sleep."""
    why: str


@dataclass
class Outcome:
    sleeps: list[Sleep]
    by_load: Wake
    by_lease: Wake
    status: dict[str, Any]
    """The daemon's, during the first sleep."""
    enb_events: Counter[str]
    limits: list[str]
    """What the agent warned of."""


class Story:
    def __init__(self, stack: Stack) -> None:
        self._stack = stack
        self._began_s = time.monotonic()
        self._configured_db = 0.0

    def play(self) -> Outcome:
        stack = self._stack
        self._say("Starting srsepc, srsenb and srsue.")
        with stack.running():
            self._configured_db = stack.mixer.level_db("small")
            stack.start("server", "site", sys.executable, "-c", _SERVE)
            stack.start("agent", "site", *CELLNAP, *AGENT.split())
            self._say("The user is attached. Starting cellnap's agent.")
            self._see_user_on("small")
            first = self._sleep()
            status = stack.wait_for("the daemon to hear of the sleep", self._status_if_asleep)
            self._say("A mute stops no hardware, so `cellnap status` claims no saving:")
            print(f"\n{stack.ask('status')}")
            by_load = self._wake_by_load()

            # This daemon would now keep the cell awake for a while, and a new one need not.
            stack.stop("daemon")
            second = self._sleep()
            by_lease = self._wake_by_lease()
            pace = stack.mixer.radio_s / (time.monotonic() - self._began_s)
            self._say(f"Stopping. The network ran at {pace:.0%} of real time.")
        events = Counter(each["event_name"] for each in stack.enb_records() if "event_name" in each)
        limits = [line["cause"] for line in stack.logged("agent", "limit")]
        return Outcome([first, second], by_load, by_lease, status, events, limits)

    def _sleep(self) -> Sleep:
        stack, began_s = self._stack, time.monotonic()
        stack.start("daemon", "site", *CELLNAP, *DAEMON.split())
        self._say("Starting cellnap's daemon. The core pings the user meanwhile.")
        (stack.folder / "ping.log").unlink(missing_ok=True)
        stack.start("ping", "site", "ping", "-n", "-i", "0.1", USER)
        stack.wait_for("the fade", lambda: self._change_db() < -1)
        self._say("The daemon tells small to sleep, and the agent fades it out.")
        self._see_user_on("macro")
        stack.wait_for("small to fall silent", lambda: self._change_db() < _SILENT_DB)
        after_s, so_far = time.monotonic() - began_s, len(self._answered())
        stack.wait_for("pings through macro", lambda: len(self._answered()) > so_far + 20)
        stack.stop("ping")
        pings = max(answered := self._answered())
        sleep = Sleep(after_s, pings, pings - len(answered))
        self._say(
            f"small is asleep after {after_s:.0f} s. Lost {sleep.pings_lost} of {pings} pings."
        )
        return sleep

    def _status_if_asleep(self) -> dict[str, Any] | None:
        status = json.loads(self._stack.ask("status", "--json"))
        return status if "asleep" in status["conditions"] else None

    def _wake_by_load(self) -> Wake:
        self._say("The user starts a download, which fills macro.")
        self._stack.start("download", "user", sys.executable, "-c", _FETCH)
        after_s, change_db = self._see_wake()
        why = self._stack.logged("daemon", "wake")[-1]["reason"]
        self._say(f"The daemon's reason is `{why}`.")
        self._see_user_on("small")
        self._stack.stop("download", "server")
        return Wake(after_s, change_db, why)

    def _wake_by_lease(self) -> Wake:
        stack = self._stack
        self._say("Killing the daemon.")
        stack.stop("daemon", how=signal.SIGKILL)
        after_s, change_db = self._see_wake()
        self._see_user_on("small")
        why = stack.logged("agent", "cell changed")[-1].get("cause", "")
        self._say(f"The agent's reason is `{why}`.")
        return Wake(after_s, change_db, why)

    def _see_wake(self) -> tuple[float, float]:
        began_s = time.monotonic()
        self._stack.wait_for("small to wake", lambda: self._change_db() > _RISEN_DB)
        after_s, change_db = time.monotonic() - began_s, self._change_db()
        self._say(
            f"small is back after {after_s:.1f} s, {change_db:+z.1f} dB from its first level."
        )
        return after_s, change_db

    def _see_user_on(self, cell: str) -> None:
        self._stack.wait_for(f"the user on {cell}", lambda: self._stack.serving_cell() == cell)
        self._say(f"The user is on {cell}.")

    def _change_db(self) -> float:
        return self._stack.mixer.level_db("small") - self._configured_db

    def _answered(self) -> set[int]:
        return set(map(int, re.findall(r"icmp_seq=(\d+) ttl", self._stack.log("ping"))))

    def _say(self, sentence: str) -> None:
        print(f"{time.monotonic() - self._began_s:4.0f} s  {sentence}", flush=True)


def play() -> Outcome:
    check_machine()
    folder = Path(tempfile.mkdtemp(prefix="cellnap-srsran-"))
    folder.chmod(0o755)
    print(f"The logs are in {folder}.")
    try:
        return Story(Stack(folder)).play()
    finally:  # Or the watcher of a killed agent would go on trying an eNB that is gone.
        (folder / "agent.json").unlink(missing_ok=True)


if __name__ == "__main__":
    try:
        play()
    except StackError as error:
        sys.exit(str(error))
    except KeyboardInterrupt:
        sys.exit(130)
