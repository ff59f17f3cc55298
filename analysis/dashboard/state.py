"""What the dashboard knows of its run. It often shares a process with the hub, and so rations its own work."""

import threading
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...testbed.live.control_client import ControlClient
from ...testbed.runtime import RunError
from ...testbed.store.run_folder import JOURNAL, SCENARIO, SUMMARY, RunFolder
from ..pages import as_json, render
from ..report.view import View, Viewer
from .fault_form import offers

_PARTS = ("outcome", "gaps", "figures", "rounds", "losses", "events", "sequence", "privacy", "run")
_REST_PER_WORK = 20
"""After drawing up a view, how many times as long it rests."""
_LEAST_REST_S = 0.5
_PROGRESS = "SELECT (SELECT max(id) FROM messages), (SELECT max(id) FROM events), (SELECT max(step) FROM steps)"
_RECENT = """
SELECT sender, receiver, fate, count(*) FROM messages
WHERE id > (SELECT max(id) FROM messages) - ? GROUP BY sender, receiver, fate
"""


class DashboardState:
    """The cached view and the live status of the run that the dashboard shows."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lock = threading.Lock()
        self._viewer: Viewer | None = None
        self._view: View | None = None
        self._seen: tuple[object, ...] = ()
        self._version = 0
        self._text = as_json({"version": 0})
        self._rest_until = 0.0

    def run(self) -> RunFolder | None:
        """None until the folder is a run."""
        with suppress(OSError):
            if (self._folder / JOURNAL).stat().st_size:
                return RunFolder(self._folder)
        return None

    def view(self, have: str) -> str:
        """The page's figures and texts as JSON, or only their `version` if the page has that already."""
        with self._lock:
            if (run := self.run()) is not None:
                self._refresh(run)
            return as_json({"version": self._version}) if have == str(self._version) else self._text

    def _refresh(self, run: RunFolder) -> None:
        ending = (run.going, *(_stamp(run.path / name) for name in (SUMMARY, SCENARIO)))
        if time.monotonic() < self._rest_until and ending == self._seen[: len(ending)]:
            return
        with run.journal() as journal:
            seen = (*ending, *journal.execute(_PROGRESS).fetchone())
            kinds = [kind for (kind,) in journal.execute("SELECT DISTINCT kind FROM quantities")]
        if seen == self._seen:
            return
        began_at = time.thread_time()
        drawn_before = self._view is not None and self._view.history.done > 0
        self._viewer = self._viewer or Viewer(run)
        view = self._view = self._viewer.look()
        self._seen = seen
        self._version += 1
        self._text = as_json(
            {
                "version": self._version,
                "live": view.outcome.status == "running",
                "parts": {part: render(f"part_{part}.html", view=view) for part in _PARTS},
                "plots": view.plots,
                "offers": offers(view.scenario, list(view.history.roles), kinds),
            }
        )
        # The first figures also pay for imports, which says nothing of the next ones.
        work_s = time.thread_time() - began_at if drawn_before else 0.0
        self._rest_until = time.monotonic() + max(_LEAST_REST_S, _REST_PER_WORK * work_s)

    def status(self) -> dict[str, Any]:
        """Where the run stands, its faults and each controller's state. Orders can be given only while it is `live`."""
        run = self.run()
        if run is None:
            return {"live": False, "phase": "waiting", "faults": [], "controllers": []}
        try:
            status = ControlClient.of(run.path).status() | {"live": True}
        except RunError:
            status = self._without_hub(run)
        with run.journal() as journal:
            roles = dict(journal.execute("SELECT name, role FROM controllers"))
            recent = journal.execute(_RECENT, (8 * len(roles),)).fetchall() if status["live"] else []
        tried: Counter[str] = Counter()
        lost: Counter[str] = Counter()
        for sender, receiver, fate, count in recent:
            for name in (sender, receiver):
                tried[name] += count
                lost[name] += count * (fate != "delivered")
        states = {name: _state(name, status, tried[name], lost[name]) for name in roles}
        controllers = [{"name": name, "role": role, **states[name]} for name, role in roles.items()]
        return status | {"controllers": controllers}

    def _without_hub(self, run: RunFolder) -> dict[str, Any]:
        view = self._view
        phase = "waiting" if run.going else "ended"
        down = {} if view is None else view.history.down
        return {"live": False, "phase": phase, "faults": [], "down": down, "waiting_for": ()}


def _stamp(path: Path) -> tuple[int, int] | None:
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size


def _state(name: str, status: dict[str, Any], tried: int, lost: int) -> dict[str, str]:
    if name in status["down"]:
        return {"state": "down", "detail": status["down"][name]}
    if name in status["waiting_for"]:
        return {"state": "awaited", "detail": "the run is waiting for it"}
    if not status["live"] or status["phase"] == "starting":
        return {"state": "ended" if status["phase"] == "ended" else "starting", "detail": ""}
    if lost:
        return {
            "state": "cut off" if lost == tried else "lossy",
            "detail": f"{lost} of its last {tried} messages failed",
        }
    return {"state": "up", "detail": ""}
