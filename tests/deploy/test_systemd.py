"""The units' commands and settings as plain processes. Their sandbox is not applied."""

import asyncio
import re
import shlex
import signal

import pytest

from cellnap.wire import Address
from tests.agents.bench import cells_file
from tests.agents.stand_ins.ocudu import OcuduGnb
from tests.support.daemon import CELLNAP, ForkedDaemon, get
from tests.support.processes import output, running
from tests.support.servers import ROOT, free_port

FOLDER = ROOT / "deploy/systemd"
UNIT, AGENT_UNIT = (
    dict(re.findall(r"(?m)^(\w+)=(.*)", (FOLDER / name).read_text()))
    for name in ("cellnap.service", "cellnap-agent@.service")
)


def reload(unit, service):
    # The shell's own `kill`, since not every system has the program.
    command = unit["ExecReload"].removeprefix("/bin/")
    output(["sh", "-c", command], env={"MAINPID": str(service.process.pid)})
    service.wait_until(lambda: '"reloaded"' in service.log_path.read_text(), "the reload")


@pytest.mark.slow
def test_the_unit_starts_the_daemon_with_its_token_and_reloads_it(tmp_path):
    http = Address("127.0.0.1", free_port())

    def moved(text):
        text = re.sub(f"/etc/cellnap|/var/lib/{UNIT['StateDirectory']}|%d", str(tmp_path), text)
        return text.replace("127.0.0.1:9750", str(http)).replace(":50051", ":0")

    (tmp_path / "cellnap.toml").write_text(moved((FOLDER / "cellnap.toml").read_text()))
    (tmp_path / "cells.csv").write_text((ROOT / "examples/cells.csv").read_text())
    (tmp_path / UNIT["LoadCredential"].partition(":")[0]).write_text("x" * 32)
    _, *arguments = shlex.split(moved(UNIT["ExecStart"]))
    variables = dict([moved(UNIT["Environment"]).split("=")])
    with running([*CELLNAP, *arguments], tmp_path, **variables) as daemon:
        daemon.wait_until(lambda: '"started"' in daemon.log_path.read_text(), "the start")
        assert get(http, "/metrics")[0] == 401
        assert (tmp_path / "cellnap.db").exists()

        reload(UNIT, daemon)
        daemon.process.terminate()
        assert daemon.process.wait(30) == 0


@pytest.mark.slow
async def test_the_agents_unit_keeps_a_cell_asleep_through_a_reload_and_wakes_it_at_a_stop(
    tmp_path,
):
    gnb = OcuduGnb(tmp_path)

    def moved(text):
        return text.replace("/etc/cellnap", str(tmp_path)).replace("%i", "gnb")

    def follow(daemon):
        settings = (FOLDER / "agent.toml").read_text().replace("127.0.0.1:8001", gnb.target)
        settings = settings.replace("127.0.0.1:50051", str(daemon.grpc_address))
        (tmp_path / "gnb.toml").write_text(settings)
        _, *arguments = shlex.split(moved(AGENT_UNIT["ExecStart"]))
        state = tmp_path / moved(AGENT_UNIT["StateDirectory"])
        folder = moved(AGENT_UNIT["WorkingDirectory"])
        with running([*CELLNAP, *arguments], folder, STATE_DIRECTORY=str(state)) as agent:
            agent.wait_until(lambda: '"asleep"' in agent.log_path.read_text(), "a sleep")
            daemon.process.send_signal(signal.SIGSTOP)  # Only the agent can wake it now.
            reload(AGENT_UNIT, agent)
            assert (gnb.small.on, len(list(state.glob("*.json")))) == (False, 1)
            agent.process.terminate()
            assert (agent.process.wait(30), gnb.small.on) == (0, True)
            daemon.process.send_signal(signal.SIGCONT)

    flags = "--cells", cells_file(gnb), "--snapshot=1s", "--lease=10m", "--grpc=127.0.0.1:0"
    async with gnb:
        with ForkedDaemon(tmp_path, *flags) as daemon:
            await asyncio.to_thread(follow, daemon)
