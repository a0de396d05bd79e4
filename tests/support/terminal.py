"""Types a page's commands in order, as a reader would, but on free loopback ports.

Bash expands each command. `cellnap` is then forked from a process that has done the slow imports.
"""

import json
import re
import shutil
import subprocess

from cellnap.wire import Address
from tests.support.daemon import clean_environment, get
from tests.support.forks import Fork
from tests.support.manual import to_run
from tests.support.processes import output
from tests.support.servers import ROOT, program, wait_until

PATIENCE_S = 120

# Added to a command, so that it takes a moment and outlasts a busy machine.
_BRIEFLY = {
    "agent": ["--timeout", f"{PATIENCE_S}s"],
    "compare": ["--duration", "30m", "--warm-up", "0", "--seeds", "1"],
    "emulate": ["--duration", "30m", "--timeout", f"{PATIENCE_S}s"],
    "plan invest": ["--scenarios", "2", "--stage", "8h", "--no-baselines"],
    "plan pattern": ["--drops", "1"],
    "plan sites": ["--grid", "100"],
}
_REMOTE = ("explain", "pause", "pin", "resume", "status", "unpin")
_HARMLESS = re.compile(
    r"\w+=|\w+\(\) |(cellnap|cp|curl|echo|export|mkfifo|openssl|prometheus|sqlite3|ssh-keyscan"
    r"|umask) "
)
_ADDRESS = re.compile(r"(?<=://)[^\s/]+|[\w.@-]+:\d{3,5}(?![\d.])")
_LOOPBACK = re.compile(r"(?:\w+@)?(?:127\.0\.0\.1|localhost):(\d+)")


class Cellnap:
    def __init__(self, arguments, folder, environment, log_path):
        self._typed = " ".join(["cellnap", *arguments])
        self._log_path = log_path
        log_path.touch()
        self.process = Fork(
            arguments, env=environment, stdout=log_path, stderr=log_path, cwd=folder
        )

    @property
    def printed(self):
        return self._log_path.read_text()

    def wait_until(self, condition, what):
        def checked():
            assert self.process.poll() is None, f"{self._typed}\n{self.printed}"
            return condition()

        return wait_until(checked, f"{what}, after {self._typed}", PATIENCE_S)

    def wait_for_log(self, event):
        line = re.compile(rf'(?m)^{{.*"event": "{event}".*\n')
        return json.loads(self.wait_until(lambda: line.search(self.printed), event)[0])

    def succeed(self):
        assert self.process.wait(PATIENCE_S) == 0, f"{self._typed}\n{self.printed}"

    def stop(self):
        self.process.terminate()
        self.succeed()

    def kill(self):
        self.process.kill()
        self.process.wait()


class PrometheusCommand:
    def __init__(self, words, folder, environment, log_path):
        with log_path.open("w") as log:
            self.process = subprocess.Popen(
                [program("prometheus"), *words], cwd=folder, env=environment, stderr=log
            )

    def stop(self):
        self.process.terminate()
        assert self.process.wait(PATIENCE_S) == 0

    def kill(self):
        self.process.kill()
        self.process.wait()


class Terminal:
    """In `folder`, with a copy of `examples/`. A command that serves stays in the background.

    `swaps` maps a text of the page to what is typed instead. An address must be swapped for one
    on loopback, or its command is refused. Those of the newest daemon are swapped by themselves.
    """

    def __init__(self, page, folder):
        self.folder = folder
        self.swaps = {}
        self.daemon = None
        self.environment = clean_environment(
            XDG_STATE_HOME=str(folder), TMPDIR=str(folder), no_proxy="*"
        )
        self._left = to_run(page)
        self._started, self._background = [], []
        self._point_at(grpc_port=0, http_port=0)
        shutil.copytree(ROOT / "examples", folder / "examples")

    def type_through(self, opening, *flags):
        """Up to the next command that starts so, which gets these flags too. What that printed."""
        self.type_up_to(opening)
        return self._type(self._left.pop(0), flags)

    def type_up_to(self, opening):
        while not self._left[0].startswith(opening):
            self._type(self._left.pop(0))

    def type_the_rest(self):
        while self._left:
            self._type(self._left.pop(0))
        while self._background:
            self.stop_newest()

    @property
    def newest(self):
        return self._background[-1]

    def stop_newest(self):
        self._background.pop().stop()

    def close(self):
        for command in self._started:
            command.kill()

    def cellnap(self, *arguments, flags=()):
        """What it has printed when it has succeeded, or else when it is at work."""
        name = " ".join(arguments[: 2 if arguments[0] == "plan" else 1])
        arguments = [*arguments, *self._defaults(name, arguments), *_BRIEFLY.get(name, ()), *flags]
        reports = name in ("agent", "emulate") and "--grpc" in arguments
        before = self._reports_heard() if reports else None
        log_path = self.folder / f"{len(self._started)}.log"
        command = Cellnap(arguments, self.folder, self.environment, log_path)
        self._started.append(command)
        if name == "run":
            self._adopt(command)
        elif name == "xapp":
            self.daemon.wait_for_log("xapp connected")
            self._background.append(command)
        elif reports and (name == "agent" or "--real-time" in arguments):
            # If it ended at a set time, a daemon that had stalled would never hear it.
            command.wait_until(lambda: self._reports_heard() > before, "a report")
            self._background.append(command)
        else:
            command.succeed()
            if reports:
                self.daemon.wait_until(lambda: self._reports_heard() > before, "a report")
        return command.printed

    def get(self, path):
        return get(self._http, path)

    def _type(self, command, flags=()):
        if command == "kill $!":
            return self.stop_newest()
        if command.startswith("kill %"):
            for _ in command.split()[1:]:
                self.stop_newest()
            return None
        command = self._swapped(command.removesuffix(" &"))
        first = command.split()[0]
        is_function = f"BASH_FUNC_{first}%%" in self.environment
        assert is_function or _HARMLESS.match(command), f"List it in manual.py: {command}"
        if first in ("curl", "openssl", "sqlite3", "ssh-keyscan"):
            program(first)
        printed, arguments = self._in_bash(command)
        if first == "prometheus":
            return self._prometheus(arguments)
        return self.cellnap(*arguments, flags=flags) if arguments else printed

    def _prometheus(self, arguments):
        """The addresses in its settings are swapped too."""
        settings = self.folder / arguments[arguments.index("--config.file") + 1]
        settings.write_text(self._swapped(settings.read_text()))
        log_path = self.folder / f"{len(self._started)}.log"
        self._started.append(PrometheusCommand(arguments, self.folder, self.environment, log_path))
        self._background.append(self._started[-1])

    def _in_bash(self, command):
        """What it printed, and the words for `cellnap` or `prometheus`. What it defines is kept."""
        words, variables = self.folder / ".words", self.folder / ".variables"
        words.write_text("")
        noting = """cellnap() { printf '%s\\0' "$@" > .words; }; prometheus() { cellnap "$@"; }"""
        script = f"{noting}\n{command}\nenv -0 > .variables"
        printed = output([program("bash"), "-aec", script], cwd=self.folder, env=self.environment)
        self.environment = dict(v.split("=", 1) for v in variables.read_text().split("\0")[:-1])
        return printed, words.read_text().split("\0")[:-1]

    def _swapped(self, command):
        if re.match("cellnap run ", command):
            self._point_at(grpc_port=0, http_port=0)
        texts = "|".join(map(re.escape, self.swaps))
        command = re.sub(texts, lambda found: self.swaps[found[0]], command)
        ours = set(_LOOPBACK.findall(" ".join(self.swaps.values())))
        for address in _ADDRESS.findall(command):
            local = _LOOPBACK.fullmatch(address)
            assert local, f"{address} is not on loopback: {command}"
            assert local[1] in ours, f"{address} is not this test's: {command}"
        return command

    def _defaults(self, name, arguments):
        """Flags in place of the default addresses."""
        if name == "run":
            serves_grpc = "--grpc" not in arguments and "--mqtt" not in arguments
            return ["--http", "127.0.0.1:0", *["--grpc", "127.0.0.1:0"] * serves_grpc]
        if name == "xapp" and "--grpc" not in arguments:
            return ["--grpc", self.swaps["127.0.0.1:50051"]]
        return ["--http", str(self._http)] if name in _REMOTE else []

    def _adopt(self, daemon):
        self.daemon = daemon
        self._background.append(daemon)
        started = daemon.wait_for_log("started")
        grpc_port = Address.parse(started["grpc"]).port if "grpc" in started else 0
        self._point_at(grpc_port, Address.parse(started["http"]).port)
        daemon.wait_until(lambda: self.get("/readyz")[0] == 200, "readiness")

    def _point_at(self, grpc_port, http_port):
        self._http = Address("127.0.0.1", http_port)
        self.swaps |= {
            "0.0.0.0:50051": f"127.0.0.1:{grpc_port}",
            "127.0.0.1:50051": f"127.0.0.1:{grpc_port}",
            "localhost:50051": f"localhost:{grpc_port}",
            "127.0.0.1:9750": str(self._http),
        }

    def _reports_heard(self):
        """On a busy machine, a good report can be late by the wall clock."""
        series = r'reports_total\{outcome="(?:accepted|late)"\} (\S+)'
        return sum(map(float, re.findall(series, self.get("/metrics")[1])))
