"""A real `cellnap run` process, on free loopback ports."""

import http.client
import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from urllib.parse import urlencode

from prometheus_client.parser import text_string_to_metric_families

from cellnap.wire import Address
from tests.support.forks import Fork
from tests.support.servers import wait_until

CELLNAP = [sys.executable, "-m", "cellnap"]


def clean_environment(**variables):
    """Without the developer's own settings, which could point a test at a real network."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("CELLNAP_")}
    return kept | variables


def get(address, path):
    return request(address, "GET", path)


def request(address, method, path, body=None):
    """The status and the text, past no proxy."""
    connection = http.client.HTTPConnection(address.host, address.port, timeout=30)
    try:
        sent = (json.dumps(body), {"Content-Type": "application/json"}) if body else ()
        connection.request(method, path, *sent)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


class DaemonProcess:
    """`with DaemonProcess(folder, "--cells", path, ...) as daemon:` waits until it is ready.

    It serves gRPC unless the flags name only a broker. Its log is kept in `folder`.
    """

    def __init__(self, folder, *flags, wait_until_ready=True):
        self._flags = [str(flag) for flag in flags]
        if "--mqtt" not in self._flags and "--grpc" not in self._flags:
            self._flags += ["--grpc", "127.0.0.1:0"]
        self._folder = folder
        self._wait_until_ready = wait_until_ready

    def __enter__(self):
        with tempfile.NamedTemporaryFile(dir=self._folder, suffix=".log", delete=False) as log:
            self.log_path = Path(log.name)
            self.process = self._launch(["run", "--http", "127.0.0.1:0", *self._flags], log)
        try:
            started = self.wait_for_log("started", timeout_s=60)
            self.grpc_address = Address.parse(started["grpc"]) if "grpc" in started else None
            self.http_address = Address.parse(started["http"])
            if self._wait_until_ready:
                wait_until(self.is_ready, "the daemon to be ready")
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_):
        self.kill()

    def _launch(self, arguments, log):
        return subprocess.Popen([*CELLNAP, *arguments], stderr=log, env=clean_environment())

    def stop(self, number=signal.SIGTERM):
        """Its exit status."""
        self.process.send_signal(number)
        return self.process.wait(30)

    def kill(self):
        self.process.kill()
        self.process.wait()

    def get(self, path):
        return get(self.http_address, path)

    def api(self, method, path, body=None, *, status=200, **query):
        """The answer of a route under /api/v1, which must have this status."""
        target = f"/api/v1/{path}?{urlencode(query, doseq=True)}"
        found, text = request(self.http_address, method, target, body)
        assert found == status, text
        return json.loads(text)

    def is_ready(self):
        return self.get("/readyz")[0] == 200

    def metric(self, name, **labels):
        """The sum of the series of `cellnap_<name>` that have these labels, or None."""
        values = [
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"cellnap_{name}" and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def logs(self, event):
        lines = self.log_path.read_text().split("\n")[:-1]
        entries = (json.loads(line) for line in lines if line.startswith("{"))
        return [entry for entry in entries if entry["event"] == event]

    def wait_for_log(self, event, timeout_s=30):
        def logged():
            ended = self.process.poll() is not None
            entries = self.logs(event)
            assert entries or not ended, f"The daemon ended:\n{self.log_path.read_text()}"
            return entries

        return wait_until(logged, f"the daemon to log {event!r}", timeout_s)[0]


class ForkedDaemon(DaemonProcess):
    """The same, without the second that its imports take. `forks.py` says when that will not do."""

    def _launch(self, arguments, log):
        return Fork(arguments, env=clean_environment(), stdout=os.devnull, stderr=log.name)
