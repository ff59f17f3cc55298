"""`make bench`: Gridlet beside its alternatives, on this machine, as a Markdown table. `ONLY="rounds memory"` picks."""

import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import bench_processes
import bench_solves
from measuring import Row, command, run, street_of


def scale(scratch: Path) -> Iterator[Row]:
    """The CPU time of the whole command, from reading the scenario to writing the report. Inline it uses one core."""

    def measure(homes: int, steps: int) -> tuple[float, str]:
        out = scratch / f"run{homes}x{steps}"
        done = run(command(street_of(homes, steps, scratch), out, "--runtime", "inline"), degraded_too=True)
        shutil.rmtree(out)
        return done.cpu_s, f"{done.cpu_s:.0f} s, {done.summary['rounds']:,} rounds, {done.peak_mb:.0f} MB"

    usual_s, usual = measure(300, 24)
    for label, size in (("Ten times the homes (3,000)", (3000, 24)), ("Ten times the steps (240)", (300, 240))):
        seconds, text = measure(*size)
        yield Row(f"{label}, inline", text, f"300 homes for 24 steps: {usual}", f"{seconds / usual_s:.1f}× the time")


def bundles(scratch: Path) -> Iterator[Row]:
    from gridlet.scenarios.bundles import bundled_names

    for name in bundled_names():
        summary, seconds, *_ = run(command(name, scratch / name), degraded_too=True)
        yield Row(f"`gridlet run {name}`", f"{seconds:.1f} s", f"{summary['rounds']:,} rounds", "")


BENCHMARKS = {
    "rounds": bench_processes.rounds,
    "memory": bench_processes.memory,
    "household": bench_solves.household,
    "plan": bench_solves.first_plan,
    "proof": bench_solves.proof,
    "scale": scale,
    "thousand": bench_processes.thousand,
    "bundles": bundles,
}
PARTS = {"floor": bench_processes.floor}


def main(names: list[str]) -> None:
    known = BENCHMARKS | PARTS
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"There is no benchmark {unknown[0]}; choose from {', '.join(known)}.")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Measure | Gridlet | Beside | Ratio |\n|---|---|---|---|")
    for name in names or BENCHMARKS:
        with tempfile.TemporaryDirectory(prefix="gridlet-bench-") as scratch:
            for row in known[name](Path(scratch)):
                print(row, flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
