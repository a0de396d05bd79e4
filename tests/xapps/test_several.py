"""Several policies at once, each on all cells or on chosen ones."""

import asyncio

import pytest

from cellnap.cli.settings import read_settings
from cellnap.model import Cell, Inventory, UserError
from cellnap.node.links import open_link
from cellnap.policies import PolicySpec, PolicySupervisor, Scope, labelled
from cellnap.tables import write_cells
from tests.support.bench import Bench, pair
from tests.support.commands import policy_file
from tests.support.daemon import ForkedDaemon
from tests.xapps.stage import CELLS

MIXED = Inventory(
    [
        Cell(
            name="mall-1", node="a", area="north", frequency_mhz=2600.0, extra={"Site Type": "in"}
        ),
        Cell(name="mall-2", node="b", area="south", frequency_mhz=800.0, widens=True),
        Cell(name="hill[1]", node="b", provides=frozenset({"nb-iot", "volte"})),
    ]
)


def scope_of(options):
    return Scope(PolicySpec.parse(f"any:{options}").conditions)


@pytest.mark.parametrize(
    ("options", "chosen"),
    [
        ("area=north", ["mall-1", "mall-2", "hill[1]"]),
        ("@cell=mall-*", ["mall-1", "mall-2"]),
        ("@cell=hill[1] | mall-1", ["mall-1", "hill[1]"]),
        ("@cell=mall-?,below=1,@node=b", ["mall-2"]),
        ("@Area != north", ["mall-2", "hill[1]"]),
        ("@frequency-mhz=2600", ["mall-1"]),
        ("@provides=nb-iot", ["hill[1]"]),
        ("@widens=true,@as=wide", ["mall-2"]),
        ("@site type=in", ["mall-1"]),
    ],
)
def test_cells_are_chosen_by_any_column(options, chosen):
    (scope := scope_of(options)).check(MIXED, "any")
    assert [cell.name for cell in MIXED if scope.includes(cell)] == chosen


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("@cells=mall-1", "Did you mean 'cell'"),
        ("@area=north|suoth", "Did you mean 'south'"),
        ("@cell!=stadium", "no cell matches @cell=stadium"),
        ("@area=north,@node=b", "no cell meets all"),
    ],
)
def test_a_choice_that_matches_nothing_is_a_mistake(options, message):
    with pytest.raises(UserError, match=message):
        scope_of(options).check(MIXED, "any")


def test_namesakes_are_told_apart():
    texts = ["overload + a/x.py + overload:quiet_for=3", "b/x.py", "b/x.py", "s-off:@as=ase,k=1e+3"]
    labels = ["overload", "a/x.py", "overload:quiet_for=3", "b/x.py", "ase"]
    assert list(labelled(map(PolicySpec.parse, texts))) == labels
    with pytest.raises(UserError, match="Two policies are called 'x'"):
        labelled([PolicySpec.parse("overload:@as=x + s-off:@as=x")])


def test_an_xapp_takes_the_default_policys_place_and_needs_grpc():
    flags = {"cells": "cells.csv", "mqtt": "mqtt://127.0.0.1:1"}
    variables = {"CELLNAP_XAPP": "a;b:@area=north"}
    assert read_settings(flags, variables).daemon.policies, "replay would have no row"
    daemon = read_settings(flags | {"xapp": None}, variables).daemon
    assert (daemon.policies, list(daemon.xapps_by_label)) == ((), ["xapp:a", "xapp:b"])
    assert daemon.grpc
    for mistaken in (["mine.py"], ["mine:below=1"], ["a", "a:@area=north"]):
        with pytest.raises(UserError, match="--xapp"):
            read_settings(flags | {"xapp": mistaken}, {})


@pytest.mark.slow
async def test_explain_names_who_wanted_what_and_a_failure_wakes_only_its_own_cells(tmp_path):
    write_cells(Inventory(CELLS), cells := tmp_path / "cells.csv")
    body = """
        if view.local_time.hour >= 2:
            raise ValueError
        return [sleep(cell, "asked") for cell in view.cells]
    """
    fragile = f"{policy_file(tmp_path / 'fragile.py', body)}:@area=north"
    flags = ["--policy", "overload", "--policy", f"overload:quiet_for=3 + {fragile}"]
    flags += ["--policy-timeout", "1m"]
    net = Bench(CELLS)
    with ForkedDaemon(tmp_path, "--cells", cells, "--clock", "reports", *flags) as daemon:
        async with open_link(["enb"], grpc=str(daemon.grpc_address)) as link:
            for snapshot in range(1, 9):
                link.send(net.report("enb"))
                net.time += 900
                while (directive := await asyncio.wait_for(link.receive(), 60)).as_of < net.time:
                    pass
                net.state |= {entry.cell: entry.state for entry in directive.cells}
                if snapshot == 7:
                    assert len(daemon.logs("sleep")) == 2
        assert [wake["cell"] for wake in daemon.logs("wake")] == ["north-2600"]
        north, south = (daemon.api("GET", "explain", cell=f"{a}-2600") for a in ("north", "south"))
        both = [("overload", "low-load"), ("overload:quiet_for=3", "low-load")]
        assert [(w["policy"], w["reason"]) for w in south["wishes"]] == both
        assert [(w["policy"], w["reason"]) for w in north["wishes"]] == [
            *both,
            ("fragile", "policy-failed"),
        ]
        assert daemon.metric("policy_failures_total", policy="fragile") == 1
        assert daemon.metric("policy_failures_total", policy="overload:quiet_for=3") == 0


@pytest.mark.slow
def test_a_policys_process_inherits_no_secret(tmp_path, monkeypatch):
    secrets = ("CELLNAP_TOKEN", "CELLNAP_MQTT_PASSWORD", "CELLNAP_STORE", "PGPASSWORD")
    for name in (*secrets, "MY_SETTING"):
        monkeypatch.setenv(name, "made-up")
    body = """
        import os
        yield wake("capacity", "env", **{k: v for k, v in os.environ.items() if v == "made-up"})
    """
    with PolicySupervisor(
        [str(policy_file(tmp_path / "nosy.py", body))], timeout_s=60
    ) as supervisor:
        (advice,) = supervisor.ask(pair().step().view)
    assert advice.proposals[0].figures == {"MY_SETTING": "made-up"}
