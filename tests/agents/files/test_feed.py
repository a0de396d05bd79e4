"""A folder's files become readings. The clock is the test's."""

import gzip
import os
import time
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from structlog.testing import capture_logs

from cellnap.agents import Cell, CellState, RanError, Reading
from cellnap.agents.files import ran
from cellnap.agents.files.folder import folder_settings
from cellnap.agents.files.periods import Periods
from cellnap.cli.agent_settings import read_settings
from tests.agents.files.drops import MIDNIGHT, QUARTER, drop, export, measurement_file, spelt

CELLS = [Cell(name="east", node="hill"), Cell(name="west", node="dale")]
BOTH = {"east": 10, "west": 20}
WAIT_S = QUARTER / 3


class Inbox:
    def __init__(self, folder, clock, cells=CELLS, **options):
        self.feed = ran.Feed(str(folder), cells, folder_settings(options))
        self._clock = clock

    def readings(self, after_s=0):
        first = self.feed.take()
        self._clock.ahead_s += 2 + after_s
        return first + self.feed.take()

    def loads(self, after_s=0):
        """By period and cell, in percent."""
        return [
            ((r.interval[0] - MIDNIGHT) / QUARTER, r.cell, round(r.load * 100))
            for r in self.readings(after_s)
        ]


@pytest.fixture
def inbox(tmp_path, monkeypatch):
    """Time runs ahead when the test says, and a file is as old as when it was first listed."""
    clock = SimpleNamespace(ahead_s=-3600, time=lambda: time.time() + clock.ahead_s)
    monkeypatch.setattr(ran, "time", clock)
    return lambda *cells, **options: Inbox(tmp_path, clock, *cells, **options)


def whole(*periods):
    return [(period, cell, load) for period in periods for cell, load in BOTH.items()]


def of_node(node, cell, period, percent, users=1):
    return measurement_file(node, MIDNIGHT + period * QUARTER, QUARTER, {cell: (percent, users)})


def test_a_period_waits_for_every_nodes_file_be_it_packed_or_in_a_subfolder(inbox, tmp_path):
    inbox = inbox()
    drop(tmp_path / "a.xml", of_node("hill", "east", 0, 10))
    assert inbox.loads() == []
    drop(tmp_path / "dale/a.xml.gz", gzip.compress(of_node("dale", "west", 0, 20).encode()))
    assert inbox.loads() == whole(0)


@pytest.mark.parametrize(
    ("export_nodes", "meters", "watts"),
    [
        ("hill hill", {"hill": [100, 200]}, {"hill": 150}),
        ("NE1 NE1", {"NE1": [100]}, {"hill": 100}),
        ("NE1 NE2", {"NE1": [100], "NE2": [30]}, {"hill": 130}),
        ("NE1 NE2", {"NE1": [100]}, {}),
        ("hill hill", {"hill": [100, ""]}, {}),
        ("hill dale", {"hill": [100], "dale": [30]}, {}),
    ],
    ids=["finer", "another name", "two meters", "one missing", "a gap", "shared between nodes"],
)
def test_a_nodes_meter_is_given_if_it_is_whole_and_its_own(
    inbox, tmp_path, export_nodes, meters, watts
):
    inbox = inbox([*CELLS, Cell(name="north", node="hill")])
    nodes = zip([*export_nodes.split(), "dale"], ("east", "north", "west"), strict=True)
    loads = "".join(f"{spelt(MIDNIGHT)},{node},{cell},10\n" for node, cell in nodes)
    drop(tmp_path / "load.csv", "time,node,cell,prb_pct\n" + loads)
    rows = (
        f"{spelt(MIDNIGHT + n * QUARTER / len(parts))},{node},{part}\n"
        for node, parts in meters.items()
        for n, part in enumerate(parts)
    )
    drop(tmp_path / "energy.csv", "time,node,power_w\n" + "".join(rows))
    assert len(inbox.readings(after_s=3600)) == 3
    assert {node: w for (node, *_), w in inbox.feed.node_power_w.items()} == watts


@pytest.mark.parametrize(("west_meter", "watts"), [("NE1", None), ("NE2", 1000)])
async def test_an_agent_for_one_node_leaves_out_a_meter_that_spans_another(
    inbox, tmp_path, west_meter, watts
):
    at = spelt(MIDNIGHT)
    drop(tmp_path / "cells.csv", "cell,node\neast,hill\nwest,dale\n")
    loads = f"time,node,cell,prb_pct\n{at},NE1,east,10\n{at},{west_meter},west,10\n"
    drop(tmp_path / "pm/load.csv", loads)
    drop(tmp_path / "pm/energy.csv", f"time,node,power_w\n{at},NE1,1000\n")
    flags = {"kind": "files", "cells": str(tmp_path / "cells.csv"), "target": str(tmp_path / "pm")}
    files = read_settings(flags | {"node": ["hill"]}, {}).config.ran
    while not (readings := await files.read()):
        ran.time.ahead_s += 3600
    assert [reading.cell for reading in readings] == ["east"]
    assert files.node_power_w("hill", MIDNIGHT, MIDNIGHT + QUARTER) == watts


def test_periods_that_come_out_of_order_and_twice_leave_in_order_and_once(inbox, tmp_path):
    inbox = inbox()
    drop(tmp_path / "0.csv", export([0], BOTH))
    assert inbox.loads() == whole(0)
    drop(tmp_path / "2.csv", export([2], BOTH))
    assert inbox.loads() == []
    drop(tmp_path / "1.csv", export([1], BOTH))
    drop(tmp_path / "1 again.csv", export([0, 1], BOTH))
    assert inbox.loads() == whole(1, 2)
    (tmp_path / "2.csv").rename(tmp_path / "done.csv")
    assert inbox.loads(WAIT_S) == []


def test_a_silent_node_delays_one_period_and_is_awaited_again_once_heard(inbox, tmp_path):
    inbox = inbox()
    drop(tmp_path / "0.csv", export([0], BOTH))
    inbox.loads()
    drop(tmp_path / "1.csv", export([1], {"east": 10}))
    assert (inbox.loads(), inbox.loads(WAIT_S)) == ([], [(1, "east", 10)])
    drop(tmp_path / "2.csv", export([2], {"east": 10}))
    assert inbox.loads() == [(2, "east", 10)]

    drop(tmp_path / "2 west.csv", export([2], {"west": 20}))
    with capture_logs() as logs:
        assert inbox.loads() == []
    assert "left out late data" in [entry["event"] for entry in logs]
    drop(tmp_path / "3.csv", export([3], {"east": 10}))
    assert inbox.loads() == []
    drop(tmp_path / "3 west.csv", export([3], {"west": 20}))
    assert inbox.loads() == whole(3)


@pytest.mark.parametrize("form", ["csv", "xml", "gzip"])
def test_wherever_a_writer_pauses_the_result_is_the_whole_files(inbox, tmp_path, form):
    cells = {cell: (load, 1) for cell, load in BOTH.items()}
    xml = measurement_file("hill", MIDNIGHT, QUARTER, cells).encode()
    content = {"csv": export([0], BOTH).encode(), "xml": xml, "gzip": gzip.compress(xml)}[form]
    cuts = range(1, len(content), 1 if form == "csv" else 37)
    inbox = inbox(wait="1h")
    for cut in cuts:
        drop(tmp_path / "file", content[:cut])
        assert inbox.loads() == [], content[:cut]
    drop(tmp_path / "file", content)
    assert inbox.loads() == whole(0)


def test_a_last_line_with_no_end_counts_once_the_file_has_settled(inbox, tmp_path):
    inbox = inbox()
    drop(tmp_path / "0.csv", export([0], BOTH).rstrip())
    assert (inbox.loads(), inbox.loads(60)) == ([], whole(0))


def test_a_file_counts_once_it_is_renamed_into_place_and_junk_harms_nothing(inbox, tmp_path):
    inbox = inbox()
    drop(tmp_path / "0.csv.part", export([0], BOTH))
    drop(tmp_path / ".staging/0.csv", export([0], BOTH))
    drop(tmp_path / "notes.bin", bytes(range(256)))
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "loop").symlink_to(tmp_path)
    assert inbox.loads() == []
    (tmp_path / "0.csv.part").rename(tmp_path / "0.csv")
    assert inbox.loads() == whole(0)


def test_an_export_that_grows_gives_only_its_new_rows(inbox, tmp_path):
    inbox = inbox()
    drop(tmp_path / "today.csv", export([0, 1], BOTH))
    assert inbox.loads() == whole(0, 1)
    drop(tmp_path / "today.csv", export([0, 1, 2], BOTH))
    assert inbox.loads() == whole(2)


def test_a_file_from_the_future_does_not_make_the_others_late(inbox, tmp_path):
    inbox = inbox()
    drop(tmp_path / "wrong.csv", "time,cell,prb_pct\n2099-01-01 00:00,east,5\n")
    assert inbox.loads(WAIT_S) == []
    drop(tmp_path / "0.csv", export([0], BOTH))
    assert inbox.loads() == whole(0)


def test_nodes_with_periods_of_different_lengths_do_not_wait_for_each_other(inbox, tmp_path):
    inbox, seen = inbox(wait="1h"), []
    for period in range(12):
        drop(tmp_path / f"{period}.xml", of_node("hill", "east", period, 10))
        if period % 4 == 3:
            start = MIDNIGHT + (period - 3) * QUARTER
            hour = measurement_file("dale", start, 4 * QUARTER, {"west": (20, 1)})
            drop(tmp_path / f"hour {period}.xml", hour)
        if period >= 3:
            seen.append(len(inbox.loads()))
    assert seen == [5, 1, 1, 1, 2, 1, 1, 1, 2]


def test_a_start_reports_one_burst_of_the_past_and_leaves_old_files_unread(inbox, tmp_path):
    loads = {f"cell{number}": 5 for number in range(1000)}
    cells = [Cell(name=name, node="hill") for name in loads]
    drop(tmp_path / "new.csv", export(range(200, 230), loads))
    for period in range(110):
        drop(tmp_path / f"{period}.csv", export([period], {"cell0": 5}), MIDNIGHT + period)
    with capture_logs() as logs:
        assert {period for period, _, _ in inbox(cells).loads()} == set(range(220, 230))
    assert [log["files"] for log in logs if log["event"] == "left older files unread"] == [10]

    longer = inbox(cells, backlog="5h")
    bursts = [sorted({period for period, _, _ in longer.loads()}) for _ in range(2)]
    assert bursts == [list(range(210, 220)), list(range(220, 230))]


def test_the_readers_options_apply_and_its_advice_names_them_as_keys(inbox, tmp_path):
    text = "When;Who;Busy\n04.03.2024 01:00;east;0,1\n04.03.2024 01:00;west;0,2\n"
    drop(tmp_path / "odd.csv", text)
    options = {"time-column": "When", "cell-column": "Who", "column": "Busy", "date-order": "dmy"}
    unsure = inbox(**options)
    unsure.feed.latest()
    inbox().loads()
    with pytest.raises(RanError, match="--set unit=fraction or --set unit=percent"):
        unsure.feed.latest()
    assert inbox(**options, unit="fraction", timezone="Europe/Berlin").loads() == whole(0)


def test_zero_load_is_idle_with_few_users_and_unknown_with_many(inbox, tmp_path):
    drop(tmp_path / "a.xml", of_node("hill", "east", 0, 0, users=0.3))
    drop(tmp_path / "b.xml", of_node("dale", "west", 0, 0, users=80))
    assert {r.cell: r.load for r in inbox().readings()} == {"east": 0.001, "west": None}


def test_users_speed_joins_the_load_from_a_file_of_its_own(inbox, tmp_path):
    drop(tmp_path / "a.csv", "time,cell,DRB.UEThpDl\n2024-03-04 00:00,east,25000\n")
    drop(tmp_path / "b.csv", export([0], BOTH))
    found = {r.cell: (r.load, r.user_throughput_bps) for r in inbox().readings()}
    assert found == {"east": (0.1, 25e6), "west": (0.2, None)}


def test_a_cell_that_the_vendor_sleeps_or_that_is_down_is_not_taken_to_serve(inbox, tmp_path):
    header = "time,cell,prb_pct,asleep_pct,unavailable_pct\n"
    drop(
        tmp_path / "a.csv", f"{header}2024-03-04 00:00,east,0,100,0\n2024-03-04 00:00,west,,0,90\n"
    )
    states = {reading.cell: reading.state for reading in inbox().readings()}
    assert states == {"east": CellState.ASLEEP, "west": CellState.LOCKED}


@given(st.lists(st.tuples(st.sampled_from("abc"), st.integers(0, 6), st.integers(0, 200))))
def test_however_readings_arrive_each_leaves_at_most_once_and_time_never_goes_back(arrivals):
    periods, now, taken, released = Periods("abc", wait_s=300), MIDNIGHT + 1e6, set(), []
    for cell, period, pause_s in [*arrivals, ("a", 7, 300)]:
        start = MIDNIGHT + period * QUARTER
        reading = Reading(cell, load=0.1, interval=(start, start + QUARTER))
        if start >= periods.closed:
            taken.add((start, cell))
        periods.add(reading, now)
        now += pause_s
        while ready := periods.release(now):
            released += [(each.interval[0], each.cell) for each in ready.readings]
    assert sorted(released) == sorted(taken)
    assert [start for start, _ in released] == sorted(start for start, _ in released)
