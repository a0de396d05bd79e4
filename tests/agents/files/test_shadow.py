"""`cellnap agent files` and `cellnap run --shadow` as processes."""

import pytest

from tests.agents.files.drops import MIDNIGHT, QUARTER, drop, export, spelt
from tests.support.daemon import CELLNAP, DaemonProcess
from tests.support.processes import running

CELLS = "cell,node,may_sleep,covered_by\nmacro,hill,false,\nsmall,dale,true,macro\n"
QUIET = {"macro": 10, "small": 2}


@pytest.mark.slow
def test_a_shadow_hears_each_period_once_though_the_agent_restarts_and_writes_nothing(tmp_path):
    cells, inbox, home = tmp_path / "cells.csv", tmp_path / "pm", tmp_path / "home"
    cells.write_text(CELLS)
    energy = (f"{spelt(MIDNIGHT + period * QUARTER)},hill,400\n" for period in range(8))
    drop(inbox / "energy.csv", "time,node,power_w\n" + "".join(energy))
    drop(inbox / "night.csv", export(range(8), QUIET))
    flags = "--cells", cells, "--shadow", "--clock=reports", "--policy=overload"

    def agent():
        command = [*CELLNAP, "agent", "files", "--cells", cells, "--target", inbox]
        command += ["--grpc", str(daemon.grpc_address), "--interval=0.2s"]
        return running(command, tmp_path, XDG_STATE_HOME=str(home), STATE_DIRECTORY="")

    def has_decided(periods):
        return daemon.metric("snapshots_total") == periods

    with DaemonProcess(tmp_path, *flags) as daemon:
        with agent() as first:
            first.wait_until(lambda: has_decided(8), "the backlog")
        assert daemon.metric("cell_awake", cell="small") == 0
        metered_j = daemon.metric("network_energy_joules_total", mode="shadow", source="metered")
        assert metered_j >= 400 * QUARTER  # Only until the shadow's own sleep changes the load.
        drop(inbox / "meanwhile.csv", export([8, 9], QUIET | {"macro": 97}))
        with agent() as second:
            second.wait_until(lambda: has_decided(10), "what came while it was down")
        assert daemon.metric("cell_awake", cell="small") == 1
        assert daemon.metric("reports_total", outcome="accepted") == 2 * 10
    assert sorted(path.name for path in inbox.iterdir()) == [
        "energy.csv",
        "meanwhile.csv",
        "night.csv",
    ]
    assert not home.exists()
