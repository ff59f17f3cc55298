"""Repeats the experiments of Parol et al. on `cooperative-village`.

Prints the tables of docs/schemes/cooperative.md, and writes its pictures to the folder given (default docs/images).
"""

import csv
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cache
from itertools import permutations, product
from pathlib import Path
from statistics import median
from typing import Any

from matplotlib.figure import Figure

from gridlet.protocol.cooperative import GROUP_OF
from gridlet.scenarios.schemas.cooperative import KIND_OF
from gridlet.schemes.loading import load
from gridlet.testbed.launcher import run_scenario

OBJECTIVES = ("import", "export", "losses", "renewable", "non_renewable", "cost", "profit")
STUDIED = {"losses": "losses (kW)", "profit": "profit"}
SEEDS = range(5)
AS_PUBLISHED, METERED = "tuning.as_published=true", "tuning.measurement_channel=true"
SHARED_LIMIT = ("feeder.voltage_band_pu=[0.9, 1.03]", "generators.0.initial_kw=0")
CENTRAL, ISLAND = "method=central", "mode=island"

Summary = dict[str, Any]


@cache
def run(objective: str, *sets: str, fault: str = "") -> Summary:
    """The summary, with the total power of each kind of element under `power_kw`."""
    scenario = load("cooperative-village", sets=[f"objective={objective}", *sets], faults=[fault] if fault else [])
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "run"
        summary = run_scenario(scenario, folder, runtime="inline")
        power_kw: dict[str, float] = defaultdict(float)
        with (folder / "timeseries.csv").open(encoding="utf-8-sig") as file:
            for row in csv.DictReader(file):
                power_kw[row["element"]] += float(row["power_kw"] or 0)
    return {**summary, "power_kw": power_kw}


def table(title: str, head: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n### {title}\n\n| {' | '.join(head)} |\n|{'---|' * len(head)}")
    for row in rows:
        print(f"| {' | '.join(f'{cell:.4f}' if isinstance(cell, float) else str(cell) for cell in row)} |", flush=True)


def curve(axes: Any, summary: Summary, key: str = "true", group: str = "", **style: Any) -> None:
    """Against rounds: each invocation is a quarter of one."""
    turns = [(at / 4, each) for at, each in enumerate(summary["invocations"], 1) if group in ("", each["group"])]
    axes.plot([at for at, _ in turns], [each[key] for _, each in turns], **style)


def panels(rows: int, columns: int, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(10, 0.6 + 2.4 * rows), dpi=80, layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, sharex=True, **options)
    for axes in grid[-1]:
        axes.set_xlabel("rounds completed")
    return figure, grid


def against_central() -> None:
    def row(objective: str, mode: str) -> list[object]:
        best = run(objective, f"mode={mode}", CENTRAL)["objective"]
        cells: list[object] = [f"`{objective}`", mode, best]
        for sets in ((), (AS_PUBLISHED,)):
            found = [run(objective, f"mode={mode}", f"seed={seed}", *sets)["objective"] for seed in SEEDS]
            cells.append(f"{max(abs(value - best) for value in found):.5f}")
        return cells

    pairs = [pair for pair in product(OBJECTIVES, ("grid", "island")) if pair[1] == "grid" or "port" not in pair[0]]
    head = ["Objective", "Mode", "`central`", "Largest gap, default", "Largest gap, as published"]
    table("Against the central search", head, (row(*pair) for pair in pairs))


def shared_limit() -> None:
    """Not in the paper: export with a voltage limit that the groups reach."""
    best = run("export", *SHARED_LIMIT, CENTRAL)["objective"]
    rows = []
    for order in (list(KIND_OF), list(reversed(KIND_OF))):
        sets = (*SHARED_LIMIT, f"tuning.order=[{', '.join(order)}]")
        found = [run("export", *sets, *variant)["objective"] for variant in ((), (AS_PUBLISHED,))]
        rows.append([", ".join(order), best, *found])
    table("Export against a voltage limit of 1.03", ["Order", "`central`", "Default", "As published"], rows)


def slow_links() -> None:
    """Not in the paper: the losses in a step of 15 minutes, when messages are slow."""
    rows = []
    for fault in ("", "delay ms=2000", "delay ms=25000", "delay ms=60000", "delay ms=300000", "bandwidth kbit_s=1"):
        runs = [run("losses", *variant, fault=fault) for variant in ((), (AS_PUBLISHED,))]
        cells = [
            cell for each in runs for cell in (f"{each['objective']:.4f}, `{each['status']}`", each["messages"]["sent"])
        ]
        rows.append([f"`{fault}`" if fault else "none", *cells])
    table("Slow links", ["Fault", "Losses (kW), default", "Messages", "Losses (kW), as published", "Messages"], rows)


def rounds_to_settle(summary: Summary, best: float) -> int:
    """The round from which the true objective stays within 1% of `best`."""
    off = [at for at, each in enumerate(summary["invocations"], 1) if abs(each["true"] - best) > 0.01 * abs(best)]
    return max(off, default=0) // 4 + 1


def orders(images: Path) -> None:
    figure, grid = panels(1, 2)
    rows = []
    for axes, (objective, label) in zip(grid[0], STUDIED.items(), strict=True):
        best = run(objective, CENTRAL)["objective"]
        for colour, first in enumerate(KIND_OF):
            chosen = [order for order in permutations(KIND_OF) if order[0] == first]
            runs = [run(objective, AS_PUBLISHED, f"tuning.order=[{', '.join(order)}]") for order in chosen]
            for number, summary in enumerate(runs):
                curve(axes, summary, color=f"C{colour}", lw=1, label=None if number else f"{first} first")
            rows.append(order_row(objective, f"`{first}` first", runs, best))
        runs = [run(objective, AS_PUBLISHED, "tuning.synchronised=false", f"seed={seed}") for seed in SEEDS]
        rows.append(order_row(objective, "not synchronised", runs, best))
        axes.axhline(best, color="black", ls=":", label="central")
        axes.set_ylabel(label)
    grid[0, 0].legend()
    figure.savefig(images / "cooperative-orders.png")
    table("Order of the groups", ["Objective", "Order", "Rounds to settle within 1%", "Largest final gap"], rows)


def order_row(objective: str, label: str, runs: Sequence[Summary], best: float) -> list[object]:
    rounds = sorted(rounds_to_settle(summary, best) for summary in runs)
    span = f"{rounds[0]}" if rounds[0] == rounds[-1] else f"{rounds[0]} to {rounds[-1]}"
    return [f"`{objective}`", label, span, max(abs(summary["objective"] - best) for summary in runs)]


def cut_off(images: Path) -> None:
    """As in the paper, a group loses the other groups and the master, but keeps its own devices."""
    figure, grid = panels(2, 4, sharey="row")
    devices, rows = load("cooperative-village").devices, []
    for panel_row, (objective, label) in zip(grid, STUDIED.items(), strict=True):
        panel_row[0].set_ylabel(label)
        for axes, (kind, group) in zip(panel_row, GROUP_OF.items(), strict=True):
            nodes = ",".join([group, *(device.name for its_kind, device in devices if its_kind == kind)])
            fault = f"partition nodes={nodes} rounds=2-5"
            blind, metered = (
                run(objective, AS_PUBLISHED, fault=fault),
                run(objective, AS_PUBLISHED, METERED, fault=fault),
            )
            neighbour = [name for name in GROUP_OF.values() if name != group][-1]
            axes.axvspan(1, 5, color="0.92")
            curve(axes, blind, color="black", label="true")
            curve(axes, blind, "believed", group, marker="o", ms=4, ls="", label="believed by the group cut off")
            curve(axes, blind, "believed", neighbour, marker="x", ls="", label="believed by the last of the others")
            axes.set_title(group, fontsize=10)
            believed = {each["group"]: each["believed"] for each in blind["invocations"][16:20]}
            true = [summary["invocations"][19]["true"] for summary in (blind, metered)]
            cells = [believed[group], believed[neighbour], *true, blind["objective"]]
            rows.append([f"`{objective}`", f"`{group}`", *cells])
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(images / "cooperative-cut-off.png")
    head = [
        "Objective",
        "Cut off",
        "It believes",
        "Others believe",
        "True",
        "True, with measurements",
        "After round 10",
    ]
    table("A group cut off in rounds 2 to 5: the state after round 5", head, rows)


def forecast_error() -> None:
    rows = []
    for objective in STUDIED:
        exact = run(objective, CENTRAL)
        for invocation in ("initial_phase", "continuous_dense", "continuous_sparse"):
            sets = (AS_PUBLISHED, METERED, "forecast_error=0.2", f"tuning.invocation={invocation}")
            runs = [run(objective, *sets, f"seed={seed}") for seed in SEEDS]
            shift_kw = max(abs(each["power_kw"][kind] - exact["power_kw"][kind]) for each in runs for kind in GROUP_OF)
            gaps = [abs(each["objective"] - exact["objective"]) for each in runs]
            rows.append([f"`{objective}`", f"`{invocation}`", f"{shift_kw:.2f}", median(gaps), max(gaps)])
    head = ["Objective", "Invocation", "Largest shift of a group (kW)", "Median gap", "Largest gap"]
    table("Forecasts wrong by up to 20%", head, rows)


def incidents(images: Path) -> None:
    figure, grid = panels(2, 2)
    cases = (("short_circuit line=upper", "6-", (5, 10)), ("renewable_outage source=pv", "4-7", (3, 7)))
    rows = []
    for panel_row, (objective, label) in zip(grid, STUDIED.items(), strict=True):
        panel_row[0].set_ylabel(label)
        for axes, (fault, rounds, (before, last)) in zip(panel_row, cases, strict=True):
            summary = run(objective, ISLAND, AS_PUBLISHED, fault=f"{fault} rounds={rounds}")
            axes.axvspan(before, last, color="0.92")
            curve(axes, summary, color="black", marker=".")
            axes.set_title(f"{fault} rounds={rounds}", fontsize=10)
            true = [summary["invocations"][4 * round_ - 1]["true"] for round_ in (before, last)]
            best = run(objective, ISLAND, CENTRAL, fault=fault)["objective"]
            refined = run(objective, ISLAND, fault=f"{fault} rounds={rounds}")["invocations"][4 * last - 1]["true"]
            cells = [*true, refined, best, summary["objective"]]
            rows.append([f"`{objective}`", f"`{fault.split()[0]}`", *cells])
    figure.savefig(images / "cooperative-incidents.png")
    head = ["Objective", "Incident", "Before", "At its end", "The same, default", "`central` in it", "After round 10"]
    table("Incidents in an island", head, rows)


def main() -> None:
    images = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parent.parent / "docs" / "images"
    images.mkdir(parents=True, exist_ok=True)
    against_central()
    shared_limit()
    slow_links()
    orders(images)
    cut_off(images)
    forecast_error()
    incidents(images)


if __name__ == "__main__":
    main()
