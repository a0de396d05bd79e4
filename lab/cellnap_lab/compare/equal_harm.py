"""Any policy saves more if it may harm more. So each is ranked by its best within the promise."""

from collections.abc import Mapping, Sequence
from statistics import fmean

from cellnap_emulator.promise import Promise
from cellnap_lab.compare.study import Json, Variant
from cellnap_lab.intervals import interval_95


def equal_harm(
    policies: Mapping[str, Sequence[Variant]], rows: Sequence[Json], promise: Promise
) -> Json:
    """The policies in order of saving. Those with no row that keeps the promise come last."""
    by_label = {row["policy"]: row for row in rows}
    best = {
        policy: _best([by_label[variant.label] for variant in variants])
        for policy, variants in policies.items()
    }
    within = {policy: row for policy, row in best.items() if row}
    order = sorted(within, key=lambda policy: -within[policy]["saving_pct"])
    slowdown = promise.max_slowdown
    return {
        "limit_pct": promise.added_unserved_pct,
        "slowdown_limit_pct": None if slowdown is None else round(100 * slowdown, 9),
        "added_slow_limit_pct": None if promise.min_speed_bps is None else promise.added_slow_pct,
        "policies": [
            {
                "policy": policy,
                "rows": [{"policy": label, "swept": dict(s)} for label, s in policies[policy]],
                "best": within[policy]["policy"] if policy in within else None,
                **_saving(best[policy], within[order[0]] if order else None),
            }
            for policy in [*order, *(policy for policy in policies if policy not in within)]
        ],
    }


def _best(rows: Sequence[Json]) -> Json | None:
    """A row whose policy failed measures the failure, not the setting."""
    within = [row for row in rows if row["promise_kept"] and not row["policy_failures"]]
    return max(within, key=lambda row: row["saving_pct"], default=None)


def _saving(row: Json | None, first: Json | None) -> Json:
    if not (row and first):
        return {"saving_pct": None, "behind_pct": None, "behind_ci95_pct": None}
    behind = [
        theirs["saving_pct"] - ours["saving_pct"]
        for theirs, ours in zip(first["by_seed"], row["by_seed"], strict=True)
    ]
    return {
        "saving_pct": row["saving_pct"],
        "behind_pct": fmean(behind),
        "behind_ci95_pct": interval_95(behind),
    }
