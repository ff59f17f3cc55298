"""Sweeps islanding-street over message loss, and draws the islanding time that it achieves.

python benchmarks/loss_curve.py [--seeds COUNT] [--out DIR]
"""

import argparse
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

PICTURE = Path(__file__).resolve().parent.parent / "docs" / "images" / "islanding-against-loss.png"
LOSS, RULE = "faults.0.probability", "tuning.on_missing"
STEP_HOURS = 0.5
# From two hours before the disconnection, so that a lost message can cost charge that cannot be made up later.
SWEEP = f"""
    gridlet sweep islanding-street --set "start=2016-05-09 14:00" --set disconnect_step=4 --set steps=18
    --set horizon=20 --fault "drop probability=0" --vary {LOSS}=0,0.3,0.6,0.7,0.8,0.9 --vary {RULE}=wait,hold,scaled
"""
LINES = {
    "wait": ("wait: send again until the deadline", "#009E73", "s"),
    "hold": ("hold: the last plan stands in", "#E69F00", "^"),
    "scaled": ("scaled: ask until most have answered (default)", "#0072B2", "o"),
}


def draw(hours: pd.DataFrame, seeds: int) -> None:
    figure = Figure(figsize=(8, 4.4), dpi=130, layout="constrained")
    axes = figure.subplots()
    for place, (rule, (label, colour, marker)) in enumerate(LINES.items()):
        line = hours.loc[rule]
        # Set a little apart, so that equal results do not hide each other.
        percent = 100 * line.index + 0.7 * (place - 1)
        axes.fill_between(percent, line["min"], line["max"], color=colour, alpha=0.16, linewidth=0)
        axes.plot(percent, line["mean"], color=colour, marker=marker, markersize=5, label=label)
    axes.set_title("How long 30 homes carry themselves while their network loses messages", loc="left")
    axes.set(xlabel="Messages lost, in each direction (%)", ylabel="Islanded with all load served (hours)")
    axes.set(xticks=range(0, 91, 10), ylim=(-0.2, 1.1 * hours["max"].max()))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", alpha=0.3)
    title = f"{RULE} (mean of {seeds} seeds; shaded: least to most)"
    axes.legend(title=title, loc="lower left", alignment="left", frameon=False)
    figure.savefig(PICTURE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--out", type=Path, default=Path("runs/loss-curve"), help="a sweep that stopped here resumes")
    options = parser.parse_args()
    command = [*shlex.split(SWEEP), "--seeds", str(options.seeds), "--out", str(options.out)]
    print(shlex.join(command), flush=True)
    subprocess.run([Path(sys.executable).with_name("gridlet"), *command[1:]], check=True)
    runs = pd.read_csv(options.out / "results.csv")
    if (runs["status"] == "failed").any():
        sys.exit("Some runs failed, so the picture stays as it is.")
    hours = STEP_HOURS * runs.groupby([RULE, LOSS])["islanded_steps"].agg(["mean", "min", "max"])
    print(hours.round(2).to_string())
    draw(hours, options.seeds)


if __name__ == "__main__":
    main()
