import re

import pytest
from rich.cells import cell_len

from cellnap_lab.demo.day import Day
from cellnap_lab.demo.picture import picture
from tests.support.commands import finished

pytestmark = pytest.mark.slow


def test_the_demo_shows_sleeps_and_wakes_and_ends_with_the_saving_and_its_cost():
    done = finished("demo")
    assert done.returncode == 0, done.stderr
    assert {"sleeps", "wakes"} <= set(done.stderr.split())
    assert "\x1b" not in done.stderr + done.stdout
    assert float(re.match(r"Saved ([\d.]+)% of the energy", done.stdout)[1]) > 10
    assert "points of unserved traffic" in done.stdout


def test_an_unknown_policy_is_a_message():
    done = finished("demo", "--policy", "overlaod")
    assert (done.returncode, done.stdout) == (2, "")
    assert "Did you mean 'overload'?" in done.stderr


async def test_the_picture_fits_a_small_terminal_and_marks_each_sleeper_without_colour():
    day, frames = Day("overload", seed=1), []
    await day.run(lambda: frames.append((picture(day, 80).plain, len(day.asleep))))
    assert len(frames) == 96
    assert max(asleep for _, asleep in frames) > 10
    for frame, asleep in frames:
        lines = frame.splitlines()
        assert len(lines) < 24
        assert max(map(cell_len, lines)) <= 80
        assert frame.count("zZ") == asleep + 1, "one is the legend's"
