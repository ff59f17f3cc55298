"""What the tests of the report, the dashboard and the browser share."""

import json
import re
import threading
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from html.parser import HTMLParser

from gridlet.analysis.dashboard.server import serving
from gridlet.testbed.live.control_client import ControlClient, RunOverError
from support.live_run import until
from support.run import ROOT, run

SCHEMES = ("islanding", "interconnected", "dispatch", "trading", "cooperative")
ODD_NAMES = {
    "windy": "<b>=1+1</b> &amp; %{y}",
    "sunny": "</script><img src=x onerror=alert(1)>",
    "town": "007",
    "north": "<a href='x'>$x^2$</a><br>",
}


def tiny(scheme):
    return ROOT / "tests" / "conformance" / f"{scheme}.yaml"


def oddly_named(folder):
    """The tiny interconnected scenario, with names that look like markup, a template or a number."""
    text = re.sub(
        rf"\b({'|'.join(ODD_NAMES)})\b",
        lambda found: json.dumps(ODD_NAMES[found[0]]),
        tiny("interconnected").read_text(),
    )
    path = folder / "odd.yaml"
    path.write_text(text)
    return path


class Page(HTMLParser):
    """A page as Python's own parser reads it: its tags, its visible text and its figures by section and title."""

    def __init__(self, path):
        super().__init__()
        self.tags, self._texts, self._inside = [], [], None
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join(" ".join(self._texts).split())

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self._inside = dict(attributes).get("id", tag) if tag in ("script", "style") else None

    def handle_endtag(self, tag):
        self._inside = None

    def handle_data(self, data):
        if self._inside == "data":
            self.plots = {key: {plot["title"]: plot for plot in plots} for key, plots in json.loads(data).items()}
        elif self._inside is None:
            self._texts.append(data)


@contextmanager
def paused_run(source, folder, **options):
    """Yields the dashboard's address, and a future of the summary, for an inline run that waits before round 1."""
    summary = Future()

    def play():
        try:
            summary.set_result(run(source, folder, paused=True, **options))
        except Exception as error:
            summary.set_exception(error)

    thread = threading.Thread(target=play, daemon=True)
    with serving(folder) as address:
        thread.start()
        until(lambda: (folder / "control.json").exists() or (summary.done() and summary.result()))
        ControlClient.of(folder).wait_until_paused()
        try:
            yield address, summary
        finally:
            with suppress(RunOverError):
                ControlClient.of(folder).allow(None)
            thread.join(120)
