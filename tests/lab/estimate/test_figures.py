"""An estimate's figures, from exports of two cells: `high` may sleep, and `low` covers it."""

import csv
import io
from datetime import UTC, datetime, timedelta

import pytest

from cellnap_lab.compare.comparison import document, run_studies
from cellnap_lab.compare.output import as_text as table_of
from cellnap_lab.compare.setup import Request, set_up
from cellnap_lab.estimate.cells import as_csv
from cellnap_lab.estimate.estimate import estimate
from cellnap_lab.estimate.summary import as_json, as_text
from cellnap_lab.estimate.tariff import Tariff
from cellnap_lab.report.page import as_html

pytestmark = pytest.mark.slow

PAIR = "cell,may_sleep,covered_by\nlow,no,\nhigh,yes,low\n"


def quiet_nights(cell, hour):
    return 3 if not 8 <= hour % 24 < 20 else 30 if hour % 24 in (8, 19) else 55


@pytest.fixture
def estimated(tmp_path):
    def run(load=quiet_nights, *, days=3, missing=lambda cell, hour: False, cells=PAIR, **flags):
        rows = [
            f"{datetime(2026, 6, 1, tzinfo=UTC) + timedelta(hours=hour)},{cell},{load(cell, hour)}"
            for hour in range(24 * days)
            for cell in ("low", "high")
            if not missing(cell, hour)
        ]
        (traffic := tmp_path / "traffic.csv").write_text("\n".join(["time,cell,prb_pct", *rows]))
        (listed := tmp_path / "cells.csv").write_text(cells)
        flags = {"policies": ["overload"], "run_flags": {"snapshot": "1h"}} | flags
        study = set_up(Request(cells=listed, traffic=traffic, **flags))
        (results,) = run_studies([study], lambda _: None, with_timelines=True)
        tariff = Tariff(price=2345.6, currency="IDR")
        return estimate(study, results, document(study, results), tariff, lambda _: None)

    return run


@pytest.fixture
def _no_reruns(monkeypatch):
    """What-ifs run the whole study twice more, and change neither the saving nor a cell's row."""
    monkeypatch.setattr("cellnap_lab.estimate.estimate.reruns", lambda *_, **__: ())


def per_cell(found):
    return {row["cell"]: row for row in csv.DictReader(io.StringIO(as_csv(found.cells).decode()))}


@pytest.mark.usefixtures("_no_reruns")
def test_a_missing_daytime_does_not_tilt_the_year(estimated):
    whole = estimated().savings
    holed = estimated(missing=lambda cell, hour: 34 <= hour < 42).savings
    assert holed.period.saving_pct > 1.1 * whole.period.saving_pct
    assert holed.year == pytest.approx(whole.year, rel=0.02)


@pytest.mark.usefixtures("_no_reruns")
def test_the_same_missing_hours_every_day_claim_nothing(estimated):
    found = estimated(missing=lambda cell, hour: 10 <= hour % 24 < 18).savings
    assert found.year.kwh == pytest.approx(found.period.kwh * 365 / 3)


@pytest.mark.usefixtures("_no_reruns")
def test_a_few_missing_rows_leave_the_safe_hours_in_the_night(estimated):
    found = estimated(days=4, missing=lambda cell, hour: cell == "low" and hour in (25, 51, 77))
    row = per_cell(found)["high"]
    assert all(found.cells[1].window.snapshots[24 + hour] for hour in range(7))
    assert float(row["safe_asleep_pct"]) < 90, "the share shown hides neither gaps nor learning"


@pytest.mark.usefixtures("_no_reruns")
def test_safe_hours_tell_weekdays_from_the_weekend(estimated):
    found = estimated(lambda cell, hour: 3 if hour >= 5 * 24 else quiet_nights(cell, hour), days=7)
    *weekdays, weekend = per_cell(found)["high"]["sleep_hours"].split("|")
    assert [each[:7] for each in weekdays] == ["Mon-Fri"] * 2
    assert weekend == "Sat-Sun 00:00-24:00"
    assert weekend in as_html(found)


@pytest.mark.usefixtures("_no_reruns")
def test_a_window_from_one_night_of_two_says_so(estimated):
    found = estimated(lambda cell, hour: 3 if 24 <= hour < 32 else 55, days=2)
    row = per_cell(found)["high"]
    assert (row["safe_asleep_pct"], row["safe_days"], row["little_data"]) == ("50.000", "1", "true")


@pytest.mark.parametrize("policy", ["overload", "lookahead"])
def test_a_quiet_cell_is_not_called_busy_when_its_cover_is_full(estimated, policy):
    found = estimated(lambda cell, hour: {"low": 88, "high": 6}[cell], days=1, policies=[policy])
    assert per_cell(found)["high"]["awake_for"] == "no-headroom"


def test_the_upside_is_what_the_flag_that_it_names_gives(estimated):
    policies = ["lookahead", "overload"]
    counters = as_json(estimated(days=1, policies=policies))
    more = as_json(estimated(days=1, policies=policies, nodes_send=["urgent-reports"]))
    assert more["upside"] is None
    for key in "policy", "period", "year", "slowdown_pct":
        assert counters["upside"][key] == more[key]


def test_the_terminal_and_the_page_say_what_is_assumed_and_write_prices_out(estimated):
    found = estimated(days=1)
    assert "% assumed" in table_of(found.comparison)
    for text in as_text(found, 500), as_html(found):
        assert "watts assumed" in text
        assert "2,345.6" in text
    own = "cell,may_sleep,covered_by,idle_w,max_w,sleep_w\nlow,no,,90,200,\nhigh,yes,low,90,200,30"
    assert "watts" not in as_json(estimated(days=1, cells=own))["assumed"]


def test_a_cell_with_no_known_cover_is_told_the_cure(estimated):
    found = estimated(days=1, cells="cell,may_sleep,x_m,y_m\nlow,no,0,0\nhigh,yes,150,0\n")
    assert found.saving_pct == 0
    for text in as_text(found, 500), as_html(found):
        assert "No cover is known for 1 of the cells that may sleep, such as high" in text


def test_a_guessed_bias_that_matters_gives_a_range(estimated):
    mast = "cell,node,x_m,y_m,azimuth_deg,frequency_mhz\nlow,a,0,0,0,800\nhigh,a,0,0,0,2600\n"
    found = estimated(days=1, cells=mast, may_sleep=["covered"])
    low, high = as_json(found)["range_pct"]
    assert found.saving_pct in (low, high)
    assert f"{low:.1f} to {high:.1f}%" in as_text(found, 500)
