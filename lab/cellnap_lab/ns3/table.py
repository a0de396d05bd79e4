"""A study as plain text."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from cellnap.cli.text import printable
from cellnap_lab.figures import fixed
from cellnap_lab.ns3.study import Json
from cellnap_lab.text import aligned, wrapped

_COLUMNS = (
    *(("Policy", ""), ("Seed", ""), ("Asleep", "%"), ("Slowdown", "%"), ("Delivered", "%")),
    *(("Of always-", "on, %"), ("Lost", "users"), ("Hand-", "overs"), ("Urgent", "reports")),
)
_LEGEND = (
    "Asleep is of the small cells' time. Slowdown is the fall in user throughput from always-on's. "
    "Delivered is of the bytes that users were sent."
)


def as_text(study: Json, width: int) -> str:
    rows = study["results"]
    setting = (
        f"ns-3 LTE: {len(study['cells'])} cells, {study['users']} users and "
        f"{study['snapshots']} snapshots, in which the load rises and falls."
    )
    notes = [
        note
        for policy in dict.fromkeys(row["policy"] for row in rows)
        for note in _notes(printable(policy), [row for row in rows if row["policy"] == policy])
    ]
    parts = (
        wrapped(setting, width),
        aligned([*zip(*_COLUMNS, strict=True), *map(_line, rows)], "<>>>>>>>>"),
        [line for note in (_LEGEND, *notes) for line in wrapped(note, width)],
    )
    return "\n\n".join("\n".join(part) for part in parts)


def _line(row: Json) -> tuple[str, ...]:
    return (
        printable(row["policy"]),
        str(row["seed"]),
        *(fixed(row[key], 1) for key in ("asleep_pct", "slowdown_pct")),
        *(fixed(row[key], 2) for key in ("delivered_pct", "of_always_on_pct")),
        *(str(row[key]) for key in ("lost_users", "handovers", "urgent_reports")),
    )


def _notes(policy: str, rows: Sequence[Json]) -> Iterator[str]:
    if any(row["policy_failed"] for row in rows):
        yield f"{policy} failed and was set aside, with its cells awake. The log says why."
    if points := [100 * error for row in rows for error in row["prediction_errors"]]:
        sizes = list(map(abs, points))
        yield (
            f"{policy}: in {len(points)} predictions, the twin missed a receiver's load by "
            f"{fmean(sizes):.1f} points on average and {max(sizes):.1f} at most, "
            f"with a bias of {fixed(fmean(points), 1, '+')}."
        )
