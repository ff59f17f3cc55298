"""Runs a folder's scenario again, with all that came from outside, and finds where the two runs part."""

import tempfile
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, Literal

from ..protocol.version import __version__
from ..scenarios.errors import InputError, Problem
from ..scenarios.own_methods import is_path
from ..schemes.loading import load
from ..testbed.launcher import run_scenario
from ..testbed.runtime import RunError, Status
from ..testbed.store.recorded_inputs import RecordedInputs
from ..testbed.store.run_folder import SCENARIO, RunFolder, plain
from .log import read_messages


@dataclass(frozen=True)
class Replay:
    """The result of a replay: both digests, and where the two runs first differ."""

    steps: int
    recorded: str
    replayed: str
    """The two digests."""
    first_difference: tuple[int, dict[str, Any] | None, dict[str, Any] | None] | None = None
    """The first message that differs: its number, and its two versions. None stands for one that is missing."""
    first_step: int | None = None
    """The first step after which the digests differ."""
    other_version: str = ""
    """A sentence that names both versions, if another version of Gridlet made the run."""

    @property
    def same(self) -> bool:
        return self.recorded == self.replayed and self.first_difference is None


def replay(
    run: RunFolder,
    *,
    runtime: Literal["processes", "inline"] = "inline",
    run_code: bool = False,
    status: Status | None = None,
) -> Replay:
    """A run that was cut short is replayed as far as the steps that it completed."""
    if run.live:
        raise InputError([Problem(str(run.path), "is still running", fix="replay it when it has ended")])
    scenario = load(run.path / SCENARIO)
    code = [*filter(is_path, [scenario.method]), *(str(own.use) for own in scenario.controllers)]
    if code and not run_code:
        what = "method and controllers" if is_path(scenario.method) else "controllers"
        message = f"its own {what} are code, which a replay would run: {', '.join(code)}"
        raise InputError([Problem(str(run.path), message, fix="read them, and add --run-code if you trust them")])
    recorded = _digests(run)
    if not recorded:
        raise InputError([Problem(str(run.path), "completed no step, so there is nothing to replay")])
    summary = run.summary()
    whole = summary is not None and summary["status"] != "failed"
    with tempfile.TemporaryDirectory(prefix="gridlet-replay-") as scratch:
        steps = None if whole else len(recorded)
        again = run_scenario(
            scenario, Path(scratch), runtime=runtime, status=status, recording=RecordedInputs(run), steps=steps
        )
        if again["status"] == "failed":
            raise RunError(f"the replay failed: {again['error']} {_other_version(run)}".rstrip())
        twin = RunFolder(scratch)
        replayed = _digests(twin)
        digests = (summary["digest"], again["digest"]) if summary and whole else (recorded[-1], replayed[-1])
        first_step = next(
            (step for step, pair in enumerate(zip_longest(recorded, replayed)) if pair[0] != pair[1]), None
        )
        same_journal = _same_rows(run, twin, whole)
        difference = None if same_journal else _first_difference(run, twin, whole)
        return Replay(len(recorded), digests[0], digests[1], difference, first_step, _other_version(run))


def _other_version(run: RunFolder) -> str:
    with run.journal() as journal:
        # The first release did not write its version into the journal.
        stamped = journal.execute("SELECT 1 FROM sqlite_master WHERE name = 'release'").fetchone()
        made_by = journal.execute("SELECT version FROM release").fetchone()[0] if stamped else "0.1.0"
    if made_by == __version__:
        return ""
    return f"Another version made this run: Gridlet {made_by}, and this is {__version__}. Its methods may differ."


def _digests(run: RunFolder) -> list[str]:
    with run.journal() as journal:
        return [digest for (digest,) in journal.execute("SELECT digest FROM steps ORDER BY step")]


def _same_rows(run: RunFolder, twin: RunFolder, whole: bool) -> bool:
    """The stored digest vouches for what the hub wrote, not for what the journal holds today."""
    with run.journal() as first, twin.journal() as second:
        for table in ("messages", "payloads"):
            query = f"SELECT * FROM {table} ORDER BY id"
            for ours, theirs in zip_longest(first.execute(query), second.execute(query)):
                if theirs is None and not whole:
                    break
                if ours != theirs:
                    return False
    return True


def _first_difference(
    run: RunFolder, twin: RunFolder, whole: bool
) -> tuple[int, dict[str, Any] | None, dict[str, Any] | None] | None:
    for number, (ours, theirs) in enumerate(zip_longest(read_messages(run), read_messages(twin)), 1):
        if theirs is None and not whole:
            break
        if plain(ours) != plain(theirs):
            return number, ours, theirs
    return None
