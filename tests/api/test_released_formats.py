"""Scenarios and run folders that a release wrote must open, whole, in every later one.

Each archive in tests/released/ holds a folder for each scheme, with a user's scenario and the run that it gave. They
are never rewritten: a new format version gets a new archive, from `python scripts/keep_format.py`.
"""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest
from support.run import ROOT, cli

import gridlet
from gridlet.analysis.audit import audit
from gridlet.analysis.replay import replay
from gridlet.analysis.report.write import write_report
from gridlet.scenarios.base import SCENARIO_VERSION
from gridlet.testbed.store.run_folder import JOURNAL_VERSION, SUMMARY_VERSION, RunFolder

ARCHIVES = sorted((ROOT / "tests" / "released").glob("*.zip"))
SCHEMES = ["islanding", "interconnected", "dispatch", "trading", "cooperative"]


@pytest.fixture(scope="module", params=ARCHIVES, ids=lambda archive: archive.stem)
def released(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    shutil.unpack_archive(request.param, folder)
    return folder


def test_the_present_format_has_an_archive():
    assert f"format-{SCENARIO_VERSION}-{JOURNAL_VERSION}-{SUMMARY_VERSION}" in [archive.stem for archive in ARCHIVES]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_stored_run_opens_whole(released, scheme):
    folder = released / scheme / "run"
    stored = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
    run = gridlet.open_run(folder)
    assert run.summary == stored
    assert len(run.messages()) == stored["messages"]["sent"]
    assert len(run.messages(fate="dropped")) == stored["messages"]["dropped"]
    assert sorted(run.series()["step"].unique()) == list(range(stored["steps"]))
    assert audit(RunFolder(folder)).disclosures
    assert stored["digest"][:12] in write_report(folder).read_text(encoding="utf-8")
    # Another processor may round differently, so the digest itself is not compared.
    again = replay(RunFolder(folder))
    assert again.steps == stored["steps"]
    assert (f"Gridlet {stored['gridlet']}," in again.other_version) == (stored["gridlet"] != gridlet.__version__)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_stored_scenario_loads_to_what_its_run_kept(released, scheme):
    written, kept = (gridlet.load(released / scheme / name) for name in ("scenario.yaml", "run/scenario.yaml"))
    assert (written.scheme, written.steps, written.faults) == (scheme, kept.steps, kept.faults)
    assert list(written.site_names()) == list(kept.site_names())


def test_a_replay_that_a_changed_method_cannot_repeat_names_the_version_that_made_the_run(released, tmp_path):
    folder = shutil.copytree(released / "islanding" / "run", tmp_path / "killed")
    (folder / "summary.json").unlink()
    done = cli("replay", folder)
    assert (done.returncode, done.stderr) == (1, "")
    assert done.stdout.startswith(f"Another version made this run: Gridlet 0.1.0, and this is {gridlet.__version__}.")


def test_a_folder_from_a_later_release_is_refused_by_name(released, tmp_path):
    folder = shutil.copytree(released / "dispatch" / "run", tmp_path / "run")
    with closing(sqlite3.connect(folder / "journal.sqlite")) as journal:
        journal.execute("PRAGMA user_version = 99")
    with pytest.raises(gridlet.InputError, match=r"format version 99\n.*upgrade Gridlet"):
        gridlet.open_run(folder).messages()
