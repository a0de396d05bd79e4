"""`cellnap xapp` and `cellnap run`, as processes."""

import contextlib
import re
import signal
import subprocess

import grpc
import pytest

from cellnap.model import HOUR_S
from cellnap.node.links import open_link
from cellnap.policies import PolicySpec
from cellnap.tables import write_cells
from cellnap.v1 import xapp_pb2 as pb
from cellnap.v1.xapp_pb2_grpc import XappServiceStub
from cellnap.wire import Credentials, Tls
from cellnap_emulator.drive import drive
from cellnap_emulator.emulator import Emulator
from cellnap_emulator.sources import city, from_files
from cellnap_lab.compare.rows import ask_directly
from cellnap_lab.loop import close_loop
from tests.support.commands import finished, policy_file
from tests.support.daemon import CELLNAP, ForkedDaemon
from tests.support.lockstep import Lockstep
from tests.support.processes import running
from tests.support.servers import ROOT, free_port, program

pytestmark = pytest.mark.slow

PATIENT = ("--clock", "reports", "--xapp-deadline", "1m")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """With a cells file, and the certificates that the manual makes."""
    program("openssl")
    folder = tmp_path_factory.mktemp("xapps")
    write_cells(city(sites=2).inventory, folder / "cells.csv")
    commands = re.search(r"```sh\n(.*?)```", (ROOT / "docs/security.md").read_text(), re.DOTALL)[1]
    nodes = ",".join(f"DNS:{node}" for node in [*city(sites=2).inventory.nodes, "mine"])
    commands += f"issue nodes clientAuth {nodes}\n"
    subprocess.run(["sh", "-ec", commands], cwd=folder, check=True, capture_output=True)
    return folder


def emulated(folder):
    return Emulator(from_files(folder / "cells.csv", None, duration_s=5 * HOUR_S), seed=3)


def tls_of(folder, name):
    return Tls(ca=folder / "ca.pem", cert=folder / f"{name}.pem", key=folder / f"{name}.key")


async def test_with_certificates_lookahead_decides_as_it_does_locally_and_no_node_can_pose(folder):
    local, remote = emulated(folder), emulated(folder)
    list(close_loop(local, ask_directly(PolicySpec("lookahead"))))

    flags = ["--cells", folder / "cells.csv", *PATIENT, "--xapp", "mine"]
    flags += ["--tls-cert", folder / "controller.pem", "--tls-key", folder / "controller.key"]
    with ForkedDaemon(folder, *flags, "--tls-client-ca", folder / "ca.pem") as daemon:
        address, nodes = str(daemon.grpc_address), tls_of(folder, "nodes")
        command = ["xapp", "lookahead", "--name", "mine", "--grpc", address, "--tls-ca", nodes.ca]
        posing = finished(*command, "--tls-cert", nodes.cert, "--tls-key", nodes.key)
        assert posing.returncode == 2
        assert "urn:cellnap:xapp:mine" in posing.stderr
        credentials = grpc.ssl_channel_credentials(nodes.authorities(), *nodes.pair())
        with grpc.secure_channel(address, credentials) as channel:
            call = XappServiceStub(channel).WhatIf.future(pb.WhatIfRequest(xapp="mine"))
            assert call.code() is grpc.StatusCode.PERMISSION_DENIED

        command += ["--tls-cert", "xapp-mine.pem", "--tls-key", "xapp-mine.key"]
        with running([*CELLNAP, *command], folder) as xapp:
            xapp.wait_until(lambda: daemon.logs("xapp connected"), "the xApp")
            linking = open_link(
                remote.inventory.nodes, grpc=address, credentials=Credentials(tls=nodes)
            )
            async with linking as link:
                assert await link.connected(30)
                assert await drive(remote, link, timeout_s=60) == 0
        assert daemon.logs("sleep")
        assert daemon.metric("policy_failures_total", policy="xapp:mine") == 0
    assert remote.ledger.totals() == local.ledger.totals()


async def test_it_outlasts_its_own_fault_a_reload_and_a_restart_of_the_daemon(folder):
    body = """
        if view.local_time.strftime("%H:%M") == "00:15":
            raise ValueError("too early")
        return [sleep(cell, "asked") for cell in view.sleepable]
    """
    policy = policy_file(folder / "mine.py", body)
    address, network = f"127.0.0.1:{free_port()}", Lockstep(emulated(folder))
    flags = ("--cells", folder / "cells.csv", *PATIENT, "--xapp", "mine", "--grpc", address)

    @contextlib.asynccontextmanager
    async def a_daemon():
        with ForkedDaemon(folder, *flags) as daemon:
            xapp.wait_until(lambda: daemon.logs("xapp connected"), "the xApp")
            async with network.linked(network.emulator.inventory.nodes, grpc=address):
                yield daemon
            assert daemon.stop() == 0

    async def run_until_it_sleeps_a_cell(daemon):
        while not daemon.logs("sleep"):
            assert not network.emulator.done
            await network.run(1)
        assert daemon.logs("sleep")[0]["reason"] == "asked"

    with running([*CELLNAP, "xapp", policy, "--grpc", address], folder) as xapp:
        async with a_daemon() as daemon:
            await network.run(2)
            assert f"too early ({policy}, line" in daemon.logs("xapp set aside")[0]["detail"]
            daemon.wait_for_log("xapp heeded again")
            for process in (daemon.process, xapp.process):
                process.send_signal(signal.SIGHUP)
            daemon.wait_for_log("reloaded")
            await run_until_it_sleeps_a_cell(daemon)
            assert len(daemon.logs("xapp connected")) == 1
        async with a_daemon() as daemon:
            await run_until_it_sleeps_a_cell(daemon)
        xapp.process.terminate()
        assert xapp.process.wait(30) == 0
