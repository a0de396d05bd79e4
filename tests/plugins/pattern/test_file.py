"""The pattern file."""

import json

import numpy as np
import pytest

from cellnap_plugins.pattern.file import Pattern, Schedule

GOOD = {"version": 1, "timezone": "UTC", "slot_s": 21600, "cells": {"a": {"off": ["18:00-06:00"]}}}


def test_it_reads_back_what_it_wrote(tmp_path):
    on, saving_w = np.array([False, True, True, False]), np.array([1.5, np.nan, -2, 3])
    cells = {'caf\u00e9 "1"': Schedule(on, saving_w), "plain": Schedule(~on)}
    pattern = Pattern(timezone="Europe/Rome", slot_s=21600, cells=cells, switch_ons=2)
    (tmp_path / "p").write_text(pattern.to_json())
    read = Pattern.read(tmp_path / "p")
    assert (read.timezone, read.slot_s, read.switch_ons) == ("Europe/Rome", 21600, 2)
    for name, schedule in cells.items():
        np.testing.assert_equal(read.cells[name].on, schedule.on)
        np.testing.assert_equal(read.cells[name].saving_w, schedule.saving_w)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_one_written_by_hand_may_wrap_past_midnight(tmp_path, encoding):
    (tmp_path / "p").write_text(json.dumps(GOOD), encoding)
    assert Pattern.read(tmp_path / "p").cells["a"].on.tolist() == [False, True, True, False]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("time,cell", "not JSON"),
        ("[]", "not a pattern"),
        pytest.param("[" * 100_000, "nested too deeply", id="deep"),
        ('{"version": 1, "version": 1}', "given twice"),
        ({"version": 2}, "version 1 only"),
        ({"timezone": "../Mars"}, "not a time zone"),
        ({"timezone": None}, "not a time zone"),
        ({"slot_s": 7}, "divide a day"),
        ({"switch_ons": -1}, "from 0 to 48"),
        ({"switchons": 1}, "not one of its keys"),
        ({"cells": {"a": ["00:00-06:00"]}}, "Cell 'a': Write its schedule"),
        ({"cells": {"a": {"off": ["night"]}}}, "not a span of hours"),
        ({"cells": {"a": {"off": ["01:00-06:00"]}}}, "on slots of 21600 s"),
        ({"cells": {"a": {"off": [], "saving_w": [1]}}}, "1 values for a day of 4"),
        ({"cells": {"a": {"off": [], "saving_w": ["1"] * 4}}}, "must list watts"),
        ({"slot_s": 60, "cells": dict.fromkeys(range(7000))}, "Use longer slots"),
    ],
)
def test_a_faulty_one_is_refused_with_the_cause(tmp_path, content, cause):
    (tmp_path / "p").write_text(content if isinstance(content, str) else json.dumps(GOOD | content))
    with pytest.raises(ValueError, match=cause):
        Pattern.read(tmp_path / "p")


def test_whole_numbers_may_have_a_point(tmp_path):
    (tmp_path / "p").write_text(json.dumps(GOOD | {"slot_s": 3600.0, "switch_ons": 2.0}))
    pattern = Pattern.read(tmp_path / "p")
    assert (pattern.slot_s, pattern.switch_ons) == (3600, 2)
