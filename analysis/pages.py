"""Pages that are one file and work offline: the templates, Plotly's script and the figures, all inside."""

import html
import json
import os
import threading
from base64 import b64encode
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from hashlib import sha256
from importlib.util import find_spec
from math import isfinite
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from ..base.text import counted, figure, printable
from ..protocol.version import __version__
from ..scenarios.errors import InputError, Problem
from ..testbed.runtime import RunError
from ..testbed.store.run_folder import plain

PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#F0E442", "#7A7A7A")
"""Okabe and Ito's colours, which colour-blind readers can tell apart, with grey in place of black."""
BLUE, ORANGE, GREEN, PINK, SKY, RED, YELLOW, GREY = PALETTE
INK, PALE = "#1B2430", "#C9D1DB"

_TEMPLATES = Path(__file__).with_name("templates")


@dataclass(frozen=True)
class Plot:
    """A Plotly figure in a card. `title` and `note` are plain text; users' text in the rest needs `label`."""

    title: str
    data: Sequence[Mapping[str, Any]]
    layout: Mapping[str, Any]
    note: str = ""
    wide: bool = False
    frames: Sequence[Mapping[str, Any]] = field(default_factory=list)
    """For a slider. Each has a `step`, a `caption` and, in `data`, what it changes in each trace."""
    opening_frame: int = 0
    least_width_px: int = 0
    """In a narrower window it scrolls sideways."""


def label(text: object) -> str:
    """Text for Plotly, which would read tags and entities in it."""
    return html.escape(printable(str(text)), quote=False)


def numbers(values: Iterable[float]) -> list[float | None]:
    """Six digits keep a page small, and None is Plotly's gap."""
    return [float(f"{value:.6g}") if isfinite(value) else None for value in values]


def translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def as_json(value: object) -> str:
    """JSON that can stand in a script block, since no `<` in it can end the block."""
    text = json.dumps(value, separators=(",", ":"), allow_nan=False, default=vars)
    return text.replace("<", "\\u003c")


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters.update(figure=figure, counted=counted, printable=printable)
    return environment


def render(template: str, **values: object) -> str:
    return _environment().get_template(template).render(values)


@cache
def _script(name: str) -> tuple[Markup, str]:
    """A script's text, and the hash by which the content security policy allows it."""
    path = _TEMPLATES / name
    if name == "plotly.min.js":
        # Importing plotly would cost more than all the rest of a page.
        spec = find_spec("plotly")
        if spec is None or spec.origin is None:
            raise RunError("a page needs the package plotly: install it with pip install plotly")
        path = Path(spec.origin).with_name("package_data") / name
    text = path.read_text(encoding="utf-8")
    return Markup(text), f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"


def _scripts(own: str) -> list[tuple[Markup, str]]:
    return [_script(name) for name in ("plotly.min.js", "plots.js", own)]


def policy(script: str, connect: str = "'none'") -> str:
    """Only the page's own scripts run, and nothing is fetched. Plotly sets styles inline and saves through a blob."""
    hashes = " ".join(digest for _, digest in _scripts(script))
    return (
        f"default-src 'none'; script-src {hashes}; style-src 'unsafe-inline'; img-src data: blob:; "
        f"connect-src {connect}; base-uri 'none'; form-action 'none'"
    )


def page(template: str, script: str, title: str, data: object, *, connect: str = "'none'", **values: object) -> str:
    """A whole page. Its `script` finds `data` in the element `#data`."""
    return render(
        template,
        title=title,
        version=__version__,
        policy=policy(script, connect),
        data=Markup(as_json(data)),
        scripts=[text for text, _ in _scripts(script)],
        **values,
    )


def save_page(path: Path, text: str) -> Path:
    """Readers see the whole page or the one before it."""
    draft = path.parent / f".{os.getpid()}-{threading.get_ident()}.part"
    try:
        try:
            draft.write_bytes(text.encode(errors="replace"))
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        fix = "choose another place with --out"
        raise InputError([Problem(str(path), f"cannot be written: {error.strerror}", fix=fix)]) from None
    return path


def write_page(path: Path, title: str, lead_sentence: str, figures: Sequence[Mapping[str, Any]]) -> Path:
    """Writes Plotly figures, each with `data` and `layout`, under a heading. Users' text in them needs `label`."""
    plots = []
    for one in plain(figures):
        layout = one.get("layout", {})
        heading = layout.pop("title", "")
        heading = heading.get("text", "") if isinstance(heading, dict) else heading
        plots.append(Plot(html.unescape(heading), one["data"], {"height": 420} | layout, wide=True))
    return save_page(path, page("figures.html", "report.js", title, {"figures": plots}, lead=lead_sentence))
