import hashlib
import re

import pytest

from cellnap.model import UserError
from cellnap_emulator.named import CONDITIONS
from cellnap_emulator.scenario import Conditions
from cellnap_lab.compare.setup import Request, set_up
from tests.support.servers import ROOT

CELLS = ROOT / "examples/cells.csv"


def study(**flags):
    return set_up(Request(cells=CELLS, **flags))


def test_without_a_policy_the_threshold_rule_meets_the_default():
    assert list(study().rows) == ["always-on", "overload", "lookahead"]


def test_always_on_comes_first_and_once_and_others_keep_their_text():
    given = ["overload: quiet_for=3", "always-on", "hindsight", "overload: quiet_for=3"]
    assert list(study(policies=given).rows) == ["always-on", "overload: quiet_for=3", "hindsight"]


def test_the_guard_takes_its_limits_as_run_does_but_not_from_variables(monkeypatch):
    monkeypatch.setenv("CELLNAP_MIN_AWAKE", "9")
    course = study(run_flags={"max_load": "70%", "timezone": "europe/rome"}).course
    assert (course.limits.max_load, course.limits.min_awake) == (0.7, 2)
    assert course.timezone == "Europe/Rome"


def test_a_warm_up_is_rounded_up_to_whole_snapshots():
    assert study(warm_up="20m").course.warm_up_s == 1800


def test_conditions_add_up():
    assert study(conditions=["sparse-samples", "basement"]).course.scenario.conditions == (
        Conditions(basement=True, sample_share=1 / 3, sample_noise_db=2)
    )


@pytest.mark.parametrize("name", CONDITIONS)
def test_each_condition_changes_something_and_is_documented(name):
    assert study(conditions=[name]).course.scenario.conditions != Conditions()
    assert f"`{name}`" in (ROOT / "docs/comparing.md").read_text()


def test_shapes_start_the_run_at_their_first_row_and_inputs_are_hashed(tmp_path):
    shapes = tmp_path / "activity.csv"
    shapes.write_text("time,a,b\n2024-01-02T00:00Z,500,7\n2024-01-02T01:00Z,900,8\n")
    shaped = study(shapes=shapes)
    assert shaped.course.scenario.start == 1704153600
    assert shaped.course.scenario.demand.activity.tolist() == [[500, 7], [900, 8]]
    assert [(each["role"], each["sha256"]) for each in shaped.inputs] == [
        ("cells", hashlib.sha256(CELLS.read_bytes()).hexdigest()),
        ("shapes", hashlib.sha256(shapes.read_bytes()).hexdigest()),
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"policies": ["overload", "overlaod"]}, "Did you mean 'overload'?"),
        ({"policies": ["hindsigt"]}, "Did you mean 'hindsight'?"),
        ({"policies": ["overload:wake_above=2"]}, "wake_above"),
        ({"policies": ["always-on:x=1"]}, "It takes none"),
        ({"policies": ["hindsight:limit=1"]}, "hindsight:limit_pct="),
        ({"policies": ["hindsight:limit_pct=nan"]}, "from 0 to 100"),
        ({"policies": ["absent.py"]}, "no policy file"),
        ({"conditions": ["basment"]}, "Did you mean 'basement'?"),
        ({"conditions": ["no-samples", "sparse-samples"]}, "Keep one"),
        ({"seeds": 0}, "--seeds"),
        ({"duration": "soon"}, "--duration"),
        ({"duration": "0"}, "--duration"),
        ({"duration": "1d", "warm_up": "23h50m"}, "leaves nothing"),
        ({"traffic": CELLS, "shapes": CELLS}, "Keep one"),
        ({"run_flags": {"snapshot": "0s"}}, "--snapshot"),
        ({"run_flags": {"max_load": "0.97"}}, "above --overload"),
    ],
)
def test_a_mistake_is_named_before_any_run(flags, message):
    with pytest.raises(UserError, match=re.escape(message)):
        study(**flags)
