"""The `o1` class against the real netconfd."""

import asyncio
import time
from contextlib import asynccontextmanager

import pytest

from cellnap.agents import AlreadyOffError, CellState, RanError, Reading
from cellnap.tables import read_cells
from tests.agents.o1.site import AWKWARD, NOT_SAVING, SAVING, ces, du
from tests.support.netconfd import config, entry
from tests.support.ssh_front import PASSWORD

pytestmark = pytest.mark.slow
ON, ASLEEP, LOCKED = CellState.ON, CellState.ASLEEP, CellState.LOCKED


@asynccontextmanager
async def opened(site, **options):
    ran = site.o1(**options)
    try:
        yield ran
    finally:
        await ran.close()


@pytest.mark.parametrize("site", ["candidate", "running"], indirect=True)
@pytest.mark.parametrize(
    ("control", "names", "off"),
    [
        ("energy-saving", ["small", AWKWARD], {"small", AWKWARD}),
        ("administrative", ["small", AWKWARD, "old"], {"small", AWKWARD, "7"}),
    ],
)
async def test_cells_sleep_and_wake_together_and_no_other_is_touched(site, control, names, off):
    cells = [site.network[name] for name in names]
    async with opened(site, control=control) as ran:
        await asyncio.gather(*map(ran.sleep, cells))
        assert site.off() == off
        assert await asyncio.gather(*map(ran.state, cells)) == [ASLEEP] * len(cells)
        assert await ran.state(site.network["macro"]) is ON
        await asyncio.gather(*map(ran.wake, cells * 2))
        assert (site.off(), await ran.state(cells[0])) == (set(), ON)


async def test_the_state_is_what_the_radio_says_and_not_what_it_was_told(site):
    small = site.network["small"]
    async with opened(site) as ran, opened(site, read_back="setting") as trusting:
        site.set(ces("small", energySavingState="isNotEnergySaving"))
        await ran.sleep(small)
        assert (await ran.state(small), await trusting.state(small)) == (CellState.DRAINING, ASLEEP)
        site.set(ces("small", energySavingState="isEnergySaving"))
        await ran.wake(small)
        assert await ran.state(small) is ASLEEP
        site.set(ces("small", energySavingState="isNotEnergySaving"))
        site.set(du("small", operationalState="DISABLED"))
        assert await ran.state(small) is CellState.FAULTY


@pytest.mark.parametrize("control", ["energy-saving", "administrative"])
async def test_a_cell_that_someone_else_switched_off_is_neither_slept_nor_woken(site, control):
    small = site.network["small"]
    site.set(du("small", administrativeState="SHUTTINGDOWN"))
    site.set(ces(AWKWARD, energySavingControl=SAVING))
    async with opened(site, control=control) as ran:
        for cell in (small, site.network[AWKWARD]):
            with pytest.raises(AlreadyOffError):
                await ran.sleep(cell)
        await ran.wake(small)
        assert await ran.state(small) is LOCKED
    assert site.stored("administrativeState")["small"] == "SHUTTINGDOWN"
    assert site.stored("energySavingControl")["small"] == NOT_SAVING


async def test_an_engineers_unfinished_edit_is_neither_committed_nor_discarded(site):
    draft = entry("ManagedElement", "gnb", du("macro", administrativeState="LOCKED"))
    site.session.edit_config(config(draft), target="candidate")
    async with opened(site) as ran:
        with pytest.raises(RanError, match="refused to lock candidate"):
            await ran.sleep(site.network["small"])
        assert site.off() == set()
        site.session.commit()
        await ran.sleep(site.network["small"])
    assert site.off() == {"macro", "small"}


async def test_a_cell_that_the_server_lacks_is_not_created(site):
    site.cells.write_text("cell,node,may_sleep\nsmal,gnb,true\n")
    site.network = read_cells(site.cells)
    async with opened(site, control="administrative") as ran:
        with pytest.raises(RanError, match="Did you mean 'small'"):
            await ran.sleep(site.network["smal"])
    assert "smal" not in site.stored("administrativeState")


async def test_a_server_that_hangs_costs_one_timeout_and_leaves_no_lock_behind(site):
    small = site.network["small"]
    async with opened(site, stale_s=0.5) as impatient, opened(site) as ran:
        await ran.sleep(small)
        site.server.hang()
        try:
            with pytest.raises(RanError, match="did not start a NETCONF session"):
                await impatient.wake(small)
        finally:
            site.server.resume()
        await ran.wake(small)
    assert site.off() == set()


async def test_no_credential_goes_to_a_server_whose_key_is_not_known(site, tmp_path, servers):
    known = site.server.front.known_hosts.read_text()
    other_key = servers["running"].front.known_hosts.read_text().split()[2]
    logins = site.server.front.logins
    for text in ("", known.replace(known.split()[2], other_key), f"{known}@revoked {known}"):
        (tmp_path / "hosts").write_text(text)
        async with opened(site, known_hosts=str(tmp_path / "hosts")) as ran:
            with pytest.raises(RanError, match=r"does not vouch .* SHA256:"):
                await ran.state(site.network["small"])
    assert site.server.front.logins == logins


async def test_a_wrong_password_is_tried_once_and_never_shown(site, tmp_path, monkeypatch):
    del site.options["key-file"]
    small, logins = site.network["small"], site.server.front.logins
    monkeypatch.setenv("CELLNAP_O1_PASSWORD", "a short night")
    async with opened(site) as ran:
        for _ in range(2):
            with pytest.raises(RanError, match="refused the login") as refusal:
                await ran.state(small)
    assert ("night" in str(refusal.value), site.server.front.logins) == (False, logins + 1)

    (tmp_path / "password").write_text(f"{PASSWORD}\r\n")
    async with opened(site, password_file=str(tmp_path / "password")) as ran:
        assert await ran.state(small) is ON


def halves(gnb_id, state):
    unit = entry("NRCellDU", "1", cellLocalId=5, administrativeState=state)
    function = entry("CESManagementFunction", "es", energySavingControl=NOT_SAVING)
    cu = entry(
        "GNBCUCPFunction", "1", entry("NRCellCU", "9", function, cellLocalId=5), gNBId=gnb_id
    )
    return (
        entry("ManagedElement", f"du{gnb_id}", entry("GNBDUFunction", "1", unit, gNBId=gnb_id)),
        entry("ManagedElement", f"cu{gnb_id}", cu),
    )


async def test_split_gnbs_are_read_and_switched_each_by_its_own_halves(site):
    site.cells.write_text("cell,node,may_sleep\ndu1-1,a,true\ncu2-9,b,true\ncu3-9,c,true\n")
    site.network = read_cells(site.cells)
    on, locked, cu_alone = site.network.cells
    elements = (*halves(1, "UNLOCKED"), *halves(2, "LOCKED"), halves(3, "LOCKED")[1])
    site.session.edit_config(config(*elements), target="candidate")
    site.session.commit()
    async with opened(site) as ran:
        for _ in "survey", "selection":
            assert (await ran.state(on), await ran.state(locked)) == (ON, LOCKED)
        await ran.sleep(on)
        assert (await ran.state(on), await ran.state(cu_alone)) == (ASLEEP, ON)
        now = time.time()
        down = [Reading(c.name, interval=(now - 10, now), state=LOCKED) for c in (on, cu_alone)]
        assert [reading.state for reading in ran._as_reported(down)] == [None, LOCKED]
