from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from cellnap.model import UserError
from cellnap.tables import read_traffic

BERLIN = "Europe/Berlin"
SPRING = datetime(2026, 3, 28, 20, tzinfo=UTC)
AUTUMN = datetime(2026, 10, 24, 20, tzinfo=UTC)


def at(*times):
    return "time;a\n" + "".join(f"{time};5\n" for time in times)


@pytest.mark.parametrize(
    "spelling",
    [
        "2026-03-13T14:00:00Z",
        "2026-03-13T15:00:00.000+01:00",
        "2026-03-13 09:00 -0500",
        "2026-03-13 19:30 UTC+5:30",
        "2026-03-13 14:00:00 +0000 UTC",
        "2026/3/13 14:00",
        "13.03.2026 14.00",
        "3/13/2026 2:00 PM",
        "13-Mar-26 14:00",
        "Fri, 13 Mar 2026 14:00:00 GMT",
        "March 13th, 2026 at 2 p.m.",
        "20260313T140000Z",
        "202603131400",
        "2026031314",
        "46094,58333",
        "1773410400",
        "1773410400000",
    ],
)
def test_common_spellings_give_the_same_time(saved, spelling):
    traffic = read_traffic(saved(at(spelling, "2026-03-13 15:00")))
    assert (traffic.start, traffic.interval_s) == (1773410400, 3600)


def test_midnight_is_both_24_00_and_12_am(saved):
    traffic = read_traffic(saved(at("2026-03-13 24:00", "2026-03-14 12:15 AM")))
    assert traffic.interval_s == 900


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M", "%d.%m.%y %H:%M"])
def test_days_that_join_up_settle_which_number_is_the_month(saved, spelling):
    start = datetime(2026, 4, 2, tzinfo=UTC)
    times = (f"{start + timedelta(hours=hour):{spelling}}" for hour in range(48))
    assert read_traffic(saved(at(*times))).start == start.timestamp()


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["03/04/2026 0:00", "03/04/2026 1:00"], "column 'time'.*03 April 2026 or 04 March 2026"),
        (["03/04/2026", "04/04/2026"], "no other row settles it"),
        (["13/04/2026 0:00", "04/13/2026 1:00"], "row 3.*order of the other rows"),
        (["2026-02-28 0:00", "2026-02-30 0:00"], "row 3.*not a date"),
        (["2026-03-29 1:00", "2026-03-29 2:00"], "row 3.*never happened in Europe/Berlin"),
    ],
)
def test_doubtful_times_are_refused(saved, times, message):
    with pytest.raises(UserError, match=message):
        read_traffic(saved(at(*times)), timezone=BERLIN)


@pytest.mark.parametrize("zone", ["Europe/Berlim", "Europe", "", "../x"])
def test_an_unknown_zone_is_refused_with_an_example(saved, zone):
    with pytest.raises(UserError, match=r"not a time zone.*/"):
        read_traffic(saved(at("2026-03-13 14:00")), timezone=zone)


def local_rows(start):
    """Ten hours of quarter-hours. Cell a's load counts them, and cell b's never changes."""
    times = [(start + timedelta(minutes=15 * i)).astimezone(ZoneInfo(BERLIN)) for i in range(40)]
    return [f"{t:%F %R},{field}\n" for i, t in enumerate(times) for field in (f"a,{i}", "b,7")]


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
@pytest.mark.parametrize("arrange", [list, reversed, lambda rows: rows * 2])
def test_local_times_run_evenly_through_a_clock_change(saved, start, arrange):
    path = saved("time,cell,prb_pct\n" + "".join(arrange(local_rows(start))))
    traffic = read_traffic(path, timezone=BERLIN)
    assert (traffic.start, traffic.interval_s) == (start.timestamp(), 900)
    assert traffic.prb_pct[:, traffic.cells.index("a")].tolist() == list(range(40))
    assert traffic.prb_pct[:, traffic.cells.index("b")].tolist() == [7] * 40


def test_a_repeated_hour_among_shuffled_rows_becomes_a_gap(saved, capsys):
    rows = np.random.default_rng(1).permutation(local_rows(AUTUMN)[::2])
    traffic = read_traffic(saved("time,cell,prb_pct\n" + "".join(rows)), timezone=BERLIN)
    assert_array_equal(traffic.prb_pct[:, 0], [*range(16), *[np.nan] * 8, *range(24, 40)])
    assert "either hour" in capsys.readouterr().err
