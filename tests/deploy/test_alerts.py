"""Stories told to `promtool test rules`, a minute a step. Each says exactly which alerts fire."""

import json
import re

import pytest
import yaml

from cellnap.daemon.metrics.catalogue import SERIES
from tests.support.bench import pair
from tests.support.processes import output
from tests.support.servers import ROOT, program

RULES_FILE = ROOT / "deploy/prometheus/alerts.yml"
RULES = {
    rule["alert"].removeprefix("Cellnap"): rule
    for group in yaml.safe_load(RULES_FILE.read_text())["groups"]
    for rule in group["rules"]
}
MINUTES = 200


def steps(*spans):
    """Pairs of a value and how many minutes it lasts. None is no series. The last value stays."""
    values = [value for value, minutes in spans for _ in range(minutes)]
    return values + values[-1:] * (MINUTES - len(values))


def begins(value, minute=10):
    return steps((0, minute), (value, 1))


def controller(name="a", *, mode="live", area="north", snapshot_min=15, until=MINUTES, **changes):
    """A healthy owner's series, but for `changes`. From minute `until`, it is not scraped."""
    values = {
        "up": 1,
        "process_start_time_seconds": 0,
        "info": 1,
        "owner": 1,
        "area_owned": changes.get("owner", 1),
        "snapshot_length_seconds": 60 * snapshot_min,
        "last_progress_timestamp_seconds": [60 * (m - m % snapshot_min) for m in range(MINUTES)],
        "last_reload_successful": 1,
        "network_silent_nodes": 0,
        "network_overloaded_hosts": 0,
        "network_overloads_total": 0,
        "network_verdicts": 0,
        "network_day_allowance_used_ratio": 0.95,
        "network_suspect_info": None,
        "overdue_wakes": 0,
        "policy_failures_total": 0,
        "store_failing": 0,
        "store_failures_total": 0,
    }
    labels = {"mode": mode, "area": area, "version": "1", "reason": "policy-failed"}
    labels |= {
        "policy": "night",
        "fault": "hung",
        "name": "enb'7",
        "trouble": changes.pop("of", ""),
    }
    series = []
    for metric, value in (values | changes).items():
        its_labels = {key: labels[key] for key in SERIES[metric].labels} if metric in SERIES else {}
        its_labels |= {"job": "ran", "instance": name}
        row = value if isinstance(value, list) else [value] * MINUTES
        if metric != "up" or "up" not in changes:
            row = [*row[:until], "stale"]
        selector = ",".join(f'{key}="{text}"' for key, text in its_labels.items())
        series.append(
            {
                "series": f"{'cellnap_' * (metric in SERIES)}{metric}{{{selector}}}",
                "values": " ".join("_" if each is None else str(each) for each in row),
            }
        )
    return series


def standby(name="b", **changes):
    return controller(name, **{"owner": 0, "last_progress_timestamp_seconds": 0} | changes)


TROUBLE = {"network_silent_nodes": 1, "overdue_wakes": 1, "network_overloaded_hosts": 1}
OVERDRAWN = {"network_day_allowance_used_ratio": 1.2}
KILLED = {"up": steps((1, 10), (0, 1)), "until": 10}
TAKES_OVER = {
    "owner": begins(1, 11),
    "last_progress_timestamp_seconds": [60 * m * (m >= 11) for m in range(MINUTES)],
}

# The story, its series, and the alerts that fire at given minutes.
STORIES = {
    "all is well": (controller(), {1: "", 14: "", 29: "", 150: ""}),
    "snapshots are hours long": (controller(snapshot_min=180), {179: "", 190: ""}),
    "a standby and a shadow wait beside the owner": (
        controller() + standby() + controller("c", mode="shadow", **TROUBLE, **OVERDRAWN),
        {60: ""},
    ),
    "another job's target is down": (
        [*controller(), {"series": 'up{job="ran",instance="router"}', "values": "0x60"}],
        {30: ""},
    ),
    "a node falls silent, and comes back": (
        controller(network_silent_nodes=steps((0, 10), (2, 30), (0, 1))),
        {12: "", 16: "NodeSilent", 41: ""},
    ),
    "a node misses a short snapshot": (
        controller(network_silent_nodes=steps((0, 10), (1, 1), (0, 1))),
        {10: "", 16: ""},
    ),
    "a wake does not happen": (
        controller(overdue_wakes=steps((0, 10), (1, 15), (0, 1))),
        {9: "", 12: "WakeOverdue", 26: ""},
    ),
    "a host is overloaded between two scrapes": (
        controller(network_overloads_total=begins(1)),
        {9: "", 11: "OverloadBesideSleepingCell", 30: ""},
    ),
    "a host is overloaded in a long snapshot": (
        controller(network_overloads_total=begins(1), network_overloaded_hosts=begins(1)),
        {60: "OverloadBesideSleepingCell"},
    ),
    "the promise is broken, and the day's account recovers": (
        controller(network_day_allowance_used_ratio=steps((0.9, 10), (1.2, 90), (0.9, 1))),
        {30: "", 41: "PromiseBroken", 101: ""},
    ),
    "the allowance is passed for one snapshot": (
        controller(network_day_allowance_used_ratio=steps((0.9, 10), (1.1, 15), (0.9, 1))),
        {24: "", 41: ""},
    ),
    "a policy fails once": (
        controller(policy_failures_total=begins(1)),
        {9: "", 11: "PolicyFailing", 30: ""},
    ),
    "a policy is set aside for hours": (
        controller(
            policy_failures_total=begins(1), network_verdicts=steps((0, 10), (9, 150), (0, 1))
        ),
        {11: "PolicyFailing", 150: "PolicyFailing", 162: ""},
    ),
    "the disk fills, and is freed": (
        controller(store_failing=steps((0, 10), (1, 10), (0, 1))),
        {9: "", 12: "StoreFailing", 21: ""},
    ),
    "one write fails": (controller(store_failures_total=begins(1)), {12: "", 20: ""}),
    "writes fail now and then": (
        controller(store_failures_total=[m // 2 for m in range(MINUTES)]),
        {20: "StoreFailing"},
    ),
    "a reload is refused": (
        controller(last_reload_successful=steps((1, 10), (0, 5), (1, 1))),
        {9: "", 11: "ReloadRefused", 16: ""},
    ),
    "the only controller is killed": (
        controller(**KILLED),
        {11: "", 13: "Down AreaHasNoOwner", 150: "Down AreaHasNoOwner Absent"},
    ),
    "nothing was ever scraped": ([{"series": "other", "values": "1x20"}], {2: "", 6: "Absent"}),
    "it is up, and has never decided": (
        controller(last_progress_timestamp_seconds=0),
        {30: "", 34: "NotDeciding"},
    ),
    "with short snapshots, that shows sooner": (
        controller(last_progress_timestamp_seconds=0, snapshot_length_seconds=10),
        {1: "", 4: "NotDeciding"},
    ),
    "it restarts once": (controller(process_start_time_seconds=begins(600)), {20: ""}),
    "it restarts before every decision": (
        controller(process_start_time_seconds=[300 * (m // 5) for m in range(MINUTES)]),
        {25: "Restarting"},
    ),
    "the owner's pod goes, and the standby takes over": (
        controller(until=10) + standby(**TAKES_OVER),
        {10: "", 13: "", 60: ""},
    ),
    "both stand by": (standby("a") + standby("b"), {1: "", 3: "AreaHasNoOwner"}),
    "one shard's pods vanish": (
        controller(until=10) + controller("b", area="south"),
        {11: "", 13: "AreaHasNoOwner", 150: "AreaHasNoOwner"},
    ),
    "only a shadow is left": (
        controller(until=10) + controller("b", mode="shadow"),
        {13: "AreaHasNoOwner"},
    ),
    "a trial in shadow alone": (controller(mode="shadow"), {60: ""}),
}


def promtool(folder, **test):
    suite = {"rule_files": [str(RULES_FILE)], "tests": [{"interval": "1m", **test}]}
    (folder / "story.yml").write_text(json.dumps(suite))
    return output([program("promtool"), "test", "rules", folder / "story.yml"])


@pytest.mark.parametrize("story", STORIES)
def test_the_right_alerts_fire(story, tmp_path):
    series, expected = STORIES[story]
    checks = [
        {
            "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
            "eval_time": f"{minute}m",
            "exp_samples": [
                {"labels": f'{{alertname="Cellnap{name}"}}', "value": 1} for name in names.split()
            ],
        }
        for minute, names in expected.items()
    ]
    assert "SUCCESS" in promtool(tmp_path, input_series=series, promql_expr_test=checks)


# Not 2 Mb/s, which is what the cell carries: a speed that equals the traffic is not believed.
@pytest.mark.parametrize(("speed_bps", "firing"), [(20e6, 0), (1.9e6, 1)])
def test_a_small_site_may_pass_the_slowdown_limit_but_not_its_floor(speed_bps, firing, tmp_path):
    """The real guard's figures. Its users get 40 Mb/s until a cell sleeps, and then this speed."""
    bench, used = pair(), []
    for name in ("coverage", "capacity"):
        bench.offer(name, throughput_bps=1e6)
    for _ in range(MINUTES // 15):
        asleep = bench.decisions and bench.asleep("capacity")
        bench.claim("coverage", user_throughput_bps=speed_bps if asleep else 40e6)
        bench.claim("capacity", user_throughput_bps=None if asleep else 40e6)
        used.append((bench.step().decision.day.allowance_used, 15))
    assert bench.decision.day.slowdown_pct > 5

    fired = 'max_over_time(ALERTS{alertname="CellnapPromiseBroken", alertstate="firing"}[1d])'
    check = {
        "expr": f"count({fired}) or vector(0)",
        "eval_time": f"{MINUTES - 1}m",
        "exp_samples": [{"labels": "{}", "value": firing}],
    }
    series = controller(network_day_allowance_used_ratio=steps(*used))
    assert "SUCCESS" in promtool(tmp_path, input_series=series, promql_expr_test=[check])


def test_every_alert_fires_in_a_story_and_says_what_to_do():
    lists = (names for _, expected in STORIES.values() for names in expected.values())
    assert {name for names in lists for name in names.split()} == RULES.keys()
    for rule in RULES.values():
        assert rule["annotations"].keys() == {"summary", "description", "action"}


@pytest.mark.parametrize(
    ("alert", "trouble", "labels"),
    [
        ("NodeSilent", "silent-node", {"mode": "live"}),
        ("WakeOverdue", "overdue-wake", {}),
        ("OverloadBesideSleepingCell", "overloaded-host", {"mode": "live"}),
    ],
)
def test_an_alert_names_the_node_or_cell(alert, trouble, labels, tmp_path):
    def filled(text):
        text = text.replace("{{ $labels.instance }}", "a").replace("{{ $value }}", "1")
        return re.sub(r"{{- range.*end }}", "enb'7", text)

    rule = RULES[alert]
    expected = {
        "exp_labels": {"job": "ran", "instance": "a", **labels, **rule["labels"]},
        "exp_annotations": {key: filled(text) for key, text in rule["annotations"].items()},
    }
    assert "enb'7" in expected["exp_annotations"]["description"]
    series = controller(network_suspect_info=1, of=trouble, **TROUBLE)
    check = {"alertname": rule["alert"], "eval_time": "10m", "exp_alerts": [expected]}
    assert "SUCCESS" in promtool(tmp_path, input_series=series, alert_rule_test=[check])
