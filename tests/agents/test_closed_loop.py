"""`cellnap agent` and `cellnap run` as processes, with a stand-in for each RAN.

One agent logs in to a broker, and the others show certificates over gRPC.
"""

import asyncio
import getpass
import signal
import subprocess
from contextlib import AsyncExitStack, contextmanager

import pytest

from tests.agents.bench import STAND_INS
from tests.agents.stand_ins.oai import OaiGnb
from tests.agents.stand_ins.site import HEADER
from tests.daemon.security.test_broker import password_line, password_of
from tests.support.certificates import Authority
from tests.support.daemon import CELLNAP, DaemonProcess, clean_environment
from tests.support.servers import ROOT, Mosquitto, async_wait_until, free_port

PATIENCE_S = 120
BRISK = "--snapshot=0.5s", "--lease=10m", "--max-sleep-share=1", "--max-switch-ons=1000"
BY_BROKER = "exec"


def log_of(site, radio):
    return site.folder / f"{radio.name}.log"


@contextmanager
def agent(site, radio, *link):
    """With its state file where it goes by default."""
    node = site.node_of(radio)
    command = [*CELLNAP, "agent", *site.flags(), "--cells", site.folder.parent / "cells.csv"]
    command += ["--node", node, *link, "--interval=0.1s", "--timeout=2s"]
    environment = clean_environment(
        XDG_STATE_HOME=str(site.folder), STATE_DIRECTORY="", CELLNAP_MQTT_PASSWORD=password_of(node)
    )
    with (
        log_of(site, radio).open("w") as log,
        subprocess.Popen(command, env=environment, stderr=log) as process,
    ):
        try:
            yield process
        finally:
            process.kill()
            print(log_of(site, radio).read_text())
            log_of(site, radio).unlink()  # Its watcher may still write there.


async def a_day_in_the_life_of(site, daemon, broker, authority):
    small, macro = site.small, site.macro

    def link(radio):
        tls = authority.issue(node := site.node_of(radio))
        if node == BY_BROKER:
            return "--mqtt", broker, "--tls-ca", tls.ca, "--mqtt-user", node
        certificate = "--tls-ca", tls.ca, "--tls-cert", tls.cert, "--tls-key", tls.key
        return "--grpc", str(daemon.grpc_address), *certificate

    async def until(condition, what):
        await async_wait_until(condition, f"{site.kind}: {what}", PATIENCE_S)

    async def falls_asleep():
        def is_known_asleep():
            assert process.poll() is None, f"The {site.kind} agent ended."
            return not small.on and daemon.metric("cell_awake", cell=small.name) == 0

        await until(is_known_asleep, "the small cell to sleep")

    async with AsyncExitStack() as stack:
        await stack.enter_async_context(site)
        if isinstance(site, OaiGnb):
            neighbour = await stack.enter_async_context(OaiGnb(site.folder))
            neighbour.shown = macro
            stack.enter_context(agent(neighbour, macro, *link(macro)))

        with agent(site, small, *link(small)) as process:
            await falls_asleep()
            macro.serve(0.96, users=5)
            await until(lambda: small.on, "the overload to wake it")
            macro.serve(0.1, users=1)
            await falls_asleep()

            if isinstance(site, OaiGnb):
                neighbour.hang()
                await until(lambda: small.on, "its cover's silence to wake it")
                neighbour.resume()
            else:
                await site.restart()

            while True:  # On a busy machine, a late report may wake it just as the agent dies.
                await falls_asleep()
                process.send_signal(signal.SIGSTOP)
                await asyncio.sleep(0.1)
                if not small.on:
                    break
                process.send_signal(signal.SIGCONT)
        assert process.returncode == -signal.SIGKILL

        (state_file,) = site.folder.glob("cellnap/*.json")
        with agent(site, small, "--grpc", f"127.0.0.1:{free_port()}") as process:
            await until(lambda: small.on, "its watcher or the next agent to wake it")
            await until(lambda: not state_file.exists(), "the claim to be dropped")
            await until(lambda: '"started"' in log_of(site, small).read_text(), "the next agent")
            process.terminate()
            await until(lambda: process.poll() is not None, "the agent to stop")
        assert (process.returncode, macro.on, site.dropped) == (0, True, 0)


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


@pytest.fixture
def broker(tmp_path, authority):
    """The URL of one that has the shipped ACL."""
    (tmp_path / "passwords").write_text(password_line("cellnap") + password_line(BY_BROKER))
    tls = authority.issue("127.0.0.1")
    server = Mosquitto(
        tmp_path,
        f"user {getpass.getuser()}\nallow_anonymous false\npassword_file {tmp_path}/passwords\n"
        f"acl_file {ROOT}/deploy/mosquitto/acl\ncertfile {tls.cert}\nkeyfile {tls.key}\n",
    )
    try:
        server.start()
        yield f"mqtts://127.0.0.1:{server.port}"
    finally:
        server.stop()


@pytest.mark.slow
async def test_on_each_ran_a_cell_sleeps_and_wakes_through_load_faults_and_a_crash(
    tmp_path, authority, broker
):
    """All at once, since most of the time goes on waiting for snapshots."""
    for kind in STAND_INS:
        (tmp_path / kind.kind).mkdir()
    sites = [kind(tmp_path / kind.kind) for kind in STAND_INS]
    cells = tmp_path / "cells.csv"
    cells.write_text(HEADER + "".join(site.rows() for site in sites))
    (tmp_path / "password").write_text(password_of("cellnap"))
    tls = authority.issue("127.0.0.1")
    flags = ["--cells", cells, "--policy=overload", *BRISK, "--grpc", "127.0.0.1:0"]
    flags += ["--tls-cert", tls.cert, "--tls-key", tls.key, "--tls-client-ca", tls.ca]
    flags += ["--mqtt", broker, "--mqtt-ca", tls.ca, "--mqtt-user", "cellnap"]
    with DaemonProcess(tmp_path, *flags, "--mqtt-password-file", tmp_path / "password") as daemon:
        async with asyncio.TaskGroup() as stories:
            for site in sites:
                stories.create_task(a_day_in_the_life_of(site, daemon, broker, authority))
