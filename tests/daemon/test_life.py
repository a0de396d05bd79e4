"""Starting, stopping, and policies that go wrong."""

import asyncio
import dataclasses
import signal
import socket
import subprocess

import pytest

from cellnap.daemon import DaemonSettings, serve
from cellnap.engine import Clock, EngineSettings
from cellnap.model import UserError
from cellnap.policies import PolicySpec
from cellnap.tables import read_cells
from cellnap.wire import Address, Broker
from tests.daemon.network import ASLEEP, NODES, ON, Network, Stream, capacity_state, report
from tests.support.daemon import CELLNAP, DaemonProcess, clean_environment, get
from tests.support.servers import is_listening, wait_until

pytestmark = pytest.mark.slow

SPINS_ON_CUE = """
from pathlib import Path
from cellnap.sdk import Policy, sleep

class Spins(Policy):
    def decide(self, view):
        if Path(__file__).with_name("cue").exists():
            Path(__file__).with_name("spinning").touch()
            while True:
                pass
        for cell in view.sleepable:
            yield sleep(cell, "always")
"""


@pytest.fixture
def spinning(start, connect, tmp_path):
    """A daemon whose cells sleep, and whose policy has just entered a busy loop."""

    def spinning(timeout, send=Network.send, **options):
        policy = tmp_path / "spins.py"
        policy.write_text(SPINS_ON_CUE)
        daemon = start("--policy-timeout", timeout, policy=policy, **options)
        network = Network(connect(daemon))
        network.run_until_asleep()
        (tmp_path / "cue").touch()
        send(network)
        wait_until((tmp_path / "spinning").exists, "the busy loop")
        return daemon, network

    return spinning


def test_a_policy_in_a_busy_loop_is_set_aside_and_its_cells_wake(spinning):
    daemon, network = spinning("2s")
    assert [capacity_state(network.follow()) for _ in NODES] == [ON, ON]
    assert daemon.metric("policy_failures_total", policy="spins", fault="hung") == 1
    assert daemon.wait_for_log("policy set aside")["policy"] == "spins"


def test_a_spinning_policy_delays_neither_an_urgent_wake_nor_the_end(spinning):
    daemon, network = spinning("1h", kind=DaemonProcess)
    network.overload("east")
    network.follow()
    assert network.capacity == {"east": ON, "west": ASLEEP}

    assert daemon.stop() == 0
    assert [capacity_state(network.follow()) for _ in NODES] == [ON, ON]
    assert not daemon.logs("policy set aside")


def test_a_spinning_policy_does_not_delay_the_guards_own_wakes(spinning):
    def overload_east(network):
        network.link.send(report("east", network.snapshot, capacity=ASLEEP, coverage_prbs=96))
        network.send(["west"])

    _, network = spinning("1h", overload_east)
    network.follow()
    assert network.capacity == {"east": ON, "west": ASLEEP}


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT], ids=lambda n: n.name)
def test_a_signal_wakes_every_cell_and_ends_the_stream(start, connect, number):
    daemon = start(kind=DaemonProcess)
    network = Network(stream := connect(daemon))
    network.run_until_asleep()

    assert daemon.stop(number) == 0
    assert [capacity_state(network.follow()) for _ in NODES] == [ON, ON]
    assert list(stream.call) == []
    assert all(line.startswith("{") for line in daemon.log_path.read_text().splitlines())


def test_sigterm_ends_a_start_that_waits_for_a_policy(cells, tmp_path, stack):
    policy = tmp_path / "slow.py"
    policy.write_text("open(__file__ + '.began', 'w')\nwhile True: pass")
    flags = ["--cells", cells, "--policy", policy, "--policy-timeout", "1h"]
    command = [*CELLNAP, "run", *flags, "--grpc", "0", "--http", "0"]
    process = stack.enter_context(subprocess.Popen(command, env=clean_environment()))
    stack.callback(process.kill)
    wait_until((tmp_path / "slow.py.began").exists, "the import", 60)
    process.terminate()
    assert process.wait(30) == 0


def settings(grpc_port=0, http_port=0):
    return DaemonSettings(
        engine=EngineSettings(clock=Clock.REPORTS),
        policies=(PolicySpec("always-on"),),
        grpc=Address("127.0.0.1", grpc_port),
        http=Address("127.0.0.1", http_port),
    )


async def test_an_embedded_daemon_hands_over_decisions_and_leaves_signals_alone(cells):
    decisions = asyncio.Queue()
    handler = signal.getsignal(signal.SIGTERM)
    async with serve(settings(), read_cells(cells), on_decision=decisions.put_nowait) as daemon:
        Network(stream := Stream(daemon.grpc_address)).send()
        decision = await asyncio.wait_for(decisions.get(), 30)
        stream.close()
        assert signal.getsignal(signal.SIGTERM) is handler
    assert len(decision.verdicts) == 4
    assert not is_listening(daemon.http_address.port)


async def test_a_fault_in_the_daemon_itself_still_wakes_every_cell(cells, mosquitto, subscribe):
    def fail_once_asleep(decision):
        if decision.batch.switches:
            raise ZeroDivisionError

    sleepy = dataclasses.replace(
        settings(), policies=(PolicySpec("overload"),), mqtt=Broker.parse(mosquitto.url)
    )
    network = Network(subscribe())

    async def night():
        async with serve(sleepy, read_cells(cells), on_decision=fail_once_asleep) as daemon:
            while (await asyncio.to_thread(get, daemon.http_address, "/readyz"))[0] != 200:
                pass
            for _ in range(8):
                network.send()
            await asyncio.sleep(30)

    with pytest.raises(ZeroDivisionError):
        await night()
    while ASLEEP not in network.capacity.values():
        network.follow()
    while ASLEEP in network.capacity.values():
        last = network.follow()
    assert last.cells[1].reason == "stopping"


@pytest.mark.parametrize("flag", ["grpc", "http"])
async def test_a_port_in_use_is_refused_even_if_its_holder_would_share_it(cells, flag):
    with socket.create_server(("127.0.0.1", 0), reuse_port=True) as holder:
        taken = settings(**{f"{flag}_port": holder.getsockname()[1]})
        with pytest.raises(UserError, match=f"already in use.*--{flag}"):
            async with serve(taken, read_cells(cells)):
                pass
