"""Stores a scenario and a run of each scheme in the present formats, for tests/api/test_released_formats.py."""

import shutil
import sys
import tempfile
from pathlib import Path

from gridlet.scenarios.base import SCENARIO_VERSION
from gridlet.schemes.loading import load
from gridlet.schemes.registry import BUILT_IN
from gridlet.testbed.launcher import run_scenario
from gridlet.testbed.store.run_folder import JOURNAL_VERSION, SUMMARY_VERSION

TESTS = Path(__file__).resolve().parent.parent / "tests"
FAULTS = """
faults:
  - {kind: drop, probability: 0.1, burst: 2, steps: 0-2}
  - {kind: crash, nodes: coordinator, steps: 3}
"""
HOME_FROM_A_FILE = "  - {name: '007', load_kw: {file: meter.csv, unit: Wh, timezone: Europe/Berlin}}\n"


def main() -> None:
    archive = TESTS / "released" / f"format-{SCENARIO_VERSION}-{JOURNAL_VERSION}-{SUMMARY_VERSION}"
    if archive.with_suffix(".zip").exists():
        sys.exit(f"{archive}.zip exists, and is never rewritten.")
    with tempfile.TemporaryDirectory() as scratch:
        for scheme in BUILT_IN:
            folder = Path(scratch) / scheme
            folder.mkdir()
            text = (TESTS / "conformance" / f"{scheme}.yaml").read_text(encoding="utf-8")
            if scheme == "islanding":
                text += HOME_FROM_A_FILE
                rows = (f"2025-06-14 {hour:02}:00;{200 + 10 * hour},5\n" for hour in range(12))
                (folder / "meter.csv").write_text("Zeit;Bezug\n" + "".join(rows), encoding="utf-8")
            (folder / "scenario.yaml").write_text(text + FAULTS, encoding="utf-8")
            summary = run_scenario(load(folder / "scenario.yaml"), folder / "run", runtime="inline")
            assert summary["status"] == "degraded", summary
        shutil.make_archive(str(archive), "zip", scratch)


if __name__ == "__main__":
    main()
