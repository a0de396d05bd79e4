"""The figures in docs/results.md: lookahead against hindsight and against the best thresholds.

    python -m benchmarks.savings [--town FOLDER] [--shapes FILE] [--out FOLDER]

Each comparison's JSON is kept in the output folder, and is not run again while it is there.
"""

import argparse
import json
import subprocess
import sys
from functools import partial
from pathlib import Path

from cellnap_lab.plots import save_plot

SPAN = ["--seed", "101", "--seeds", "3", "--duration", "4d", "--warm-up", "1d"]
HARM_LIMIT = 0.05
THRESHOLDS = [(0.45, 0.7), (0.75, 0.9), (0.9, 0.99)]
OVERLOADS = [f"overload:sleep_below={low},wake_above={high}" for low, high in THRESHOLDS]
WARY = "lookahead:harm_pct=0.001"
PUBLISHED = ["pattern", "s-off", "sector", "knapsack"]
CONDITIONS = [
    "night-crowds",
    "basement",
    "sparse-samples",
    "no-samples",
    "odd-path-loss",
    "no-urgent-reports",
]
HEADER = """\
| Network | `lookahead` saves | Of `hindsight` | Best `overload` saves | Added unserved, points \
| Uncovered | Switch-ons a day | Load error |
| --- | --- | --- | --- | --- | --- | --- | --- |"""
POLICY_HEADER = """
| Network | Policy | Saves | Added unserved, points | Uncovered | Switch-ons a day \
| Median Mb/s | 5th percentile |
| --- | --- | --- | --- | --- | --- | --- | --- |"""


def compare(kept, policies, flags):
    if not kept.exists():
        named = [part for policy in policies for part in ("--policy", policy)]
        command = [sys.executable, "-m", "cellnap", "compare", "--json", *SPAN, *named, *flags]
        kept.write_bytes(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    rows = {row["policy"]: row for row in json.loads(kept.read_text())["results"]}
    if failed := [policy for policy, row in rows.items() if row["policy_failures"]]:
        sys.exit(f"{', '.join(failed)} failed, perhaps on a busy machine. Remove {kept} and rerun.")
    return rows


def best_overload(rows):
    fair = [rows[each] for each in OVERLOADS if rows[each]["added_unserved_pct"] <= HARM_LIMIT]
    return max(fair, key=lambda row: row["saving_pct"])


def uncovered(row):
    return f"{row['uncovered_pct']:.5f}%" if row["uncovered_pct"] else "0"


def line(name, rows):
    ours, share, rival = rows["lookahead"], "", ""
    if "hindsight" in rows:
        share = f"{100 * ours['saving_pct'] / rows['hindsight']['saving_pct']:.1f}%"
        best = best_overload(rows)
        low, high = THRESHOLDS[OVERLOADS.index(best["policy"])]
        rival = f"{best['saving_pct']:.1f}% at {low}, {high}"
    cells = [
        name,
        f"{ours['saving_pct']:.1f}%",
        share,
        rival,
        f"{ours['added_unserved_pct']:.3f}",
        uncovered(ours),
        f"{ours['mean_switch_ons_per_cell_day']:.1f}",
        f"{ours['prediction_error']['mean_absolute']:.3f}",
    ]
    return f"| {' | '.join(cells)} |"


def policy_line(name, label, row):
    cells = [
        name,
        label,
        f"{row['saving_pct']:.1f}%",
        f"{row['added_unserved_pct']:.3f}",
        uncovered(row),
        f"{row['mean_switch_ons_per_cell_day']:.1f}",
        f"{row['median_throughput_bps'] / 1e6:.1f}",
        f"{row['p5_throughput_bps'] / 1e6:.1f}",
    ]
    return f"| {' | '.join(cells)} |"


def draw(rows, figure):
    axes = figure.subplots()
    curves = {"lookahead": [WARY, "lookahead"], "overload": OVERLOADS, "hindsight": ["hindsight"]}
    for (name, policies), marker in zip(curves.items(), "os*", strict=True):
        points = [(rows[each]["added_unserved_pct"], rows[each]["saving_pct"]) for each in policies]
        axes.plot(*zip(*points, strict=True), marker=marker, markersize=8, label=name)
    axes.axvline(HARM_LIMIT, color="grey", linestyle="--", label="the limit on harm")
    axes.set(xlabel="Unserved traffic beyond always-on's (points)", ylabel="Energy saved (%)")
    axes.set(xlim=(0, None), ylim=(0, None), title="Saving against harm in the built-in city")
    axes.legend(loc="lower center")


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--town", type=Path, help="a folder with cells.csv and traffic.csv")
    parser.add_argument("--shapes", help="a wide table of activity for the city")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    options = parser.parse_args()
    options.out.mkdir(exist_ok=True)

    networks = {"city": ([WARY, *PUBLISHED], [])}
    if options.shapes:
        networks["city, shaped"] = [], ["--shapes", options.shapes]
    if options.town:
        files = [f"--{name}={options.town / name}.csv" for name in ("cells", "traffic")]
        networks["town"] = PUBLISHED, files
    print(HEADER)
    results = {}
    for name, (others, flags) in networks.items():
        policies = ["lookahead", "hindsight", *OVERLOADS, *others]
        results[name] = compare(options.out / f"{name}.json", policies, flags)
        print(line(name, results[name]), flush=True)
    for name in CONDITIONS:
        rows = compare(options.out / f"{name}.json", ["lookahead"], ["--condition", name])
        print(line(f"city, `{name}`", rows), flush=True)

    save_plot(options.out / "saving-against-harm.png", partial(draw, results["city"]))
    print(POLICY_HEADER)
    for name, rows in results.items():
        if PUBLISHED[0] in rows:
            for policy in "always-on", OVERLOADS[0], *PUBLISHED, "lookahead":
                print(policy_line(name, f"`{policy.partition(':')[0]}`", rows[policy]))
            print(policy_line(name, "Best `overload`", best_overload(rows)))
            print(policy_line(name, "`hindsight`", rows["hindsight"]))


if __name__ == "__main__":
    main()
