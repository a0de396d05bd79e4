"""The figures in docs/results.md: lookahead against hindsight and against the best thresholds.

    python benchmarks/savings.py [--town FOLDER] [--shapes FILE] [--out FOLDER]

Each comparison's JSON is kept in the output folder, and is not run again while it is there.
"""

import argparse
import json
import subprocess
import sys
from pathlib import Path

SPAN = ["--seed", "101", "--seeds", "3", "--duration", "4d", "--warm-up", "1d"]
HARM_LIMIT = 0.05
THRESHOLDS = [(0.45, 0.7), (0.6, 0.8), (0.7, 0.9), (0.8, 0.95), (0.9, 0.99)]
OVERLOADS = [f"overload:sleep_below={low},wake_above={high}" for low, high in THRESHOLDS]
WARY = [f"lookahead:harm_pct={harm_pct}" for harm_pct in (0.001, 0.005)]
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


def compare(kept, policies, flags):
    if not kept.exists():
        named = [part for policy in policies for part in ("--policy", policy)]
        command = [sys.executable, "-m", "cellnap", "compare", "--json", *SPAN, *named, *flags]
        if kept.stem == "city":
            command += ["--plot", str(kept.with_suffix(".png"))]
        kept.write_bytes(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    return {row["policy"]: row for row in json.loads(kept.read_text())["results"]}


def line(name, rows):
    ours, share, rival = rows["lookahead"], "", ""
    if "hindsight" in rows:
        share = f"{100 * ours['saving_pct'] / rows['hindsight']['saving_pct']:.1f}%"
        fair = [rows[each] for each in OVERLOADS if rows[each]["added_unserved_pct"] <= HARM_LIMIT]
        best = max(fair, key=lambda row: row["saving_pct"])
        low, high = THRESHOLDS[OVERLOADS.index(best["policy"])]
        rival = f"{best['saving_pct']:.1f}% at {low}, {high}"
    cells = [
        name,
        f"{ours['saving_pct']:.1f}%",
        share,
        rival,
        f"{ours['added_unserved_pct']:.3f}",
        f"{ours['uncovered_pct']:g}",
        f"{ours['mean_switch_ons_per_cell_day']:.1f}",
        f"{ours['prediction_error']['mean_absolute']:.3f}",
    ]
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--town", type=Path, help="a folder with cells.csv and traffic.csv")
    parser.add_argument("--shapes", help="a wide table of activity for the city")
    parser.add_argument("--out", type=Path, default=Path("plots"))
    options = parser.parse_args()
    options.out.mkdir(exist_ok=True)

    networks = {"city": [part for policy in WARY for part in ("--policy", policy)]}
    if options.shapes:
        networks["city, shaped"] = ["--shapes", options.shapes]
    if options.town:
        networks["town"] = [f"--{name}={options.town / name}.csv" for name in ("cells", "traffic")]
    print(HEADER)
    for name, flags in networks.items():
        rows = compare(options.out / f"{name}.json", ["lookahead", "hindsight", *OVERLOADS], flags)
        print(line(name, rows), flush=True)
    for name in CONDITIONS:
        rows = compare(options.out / f"{name}.json", ["lookahead"], ["--condition", name])
        print(line(f"city, `{name}`", rows), flush=True)


if __name__ == "__main__":
    main()
