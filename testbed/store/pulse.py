"""Tells from a control file whether its hub is alive. A hub touches the file every second, in a container too."""

import time
from pathlib import Path

STALE_S = 15
_WATCH_S = 3

_watched: dict[Path, tuple[int, float]] = {}
"""For each file that is dated in the future: that date, and until when on the monotonic clock it counts as fresh."""


def is_beating(control: Path) -> bool:
    """A file that is dated in the future, as by a file server's clock, counts only if its date is seen to move."""
    try:
        stamp_ns = control.stat().st_mtime_ns
        age_s = time.time() - stamp_ns / 1e9
        if age_s > -_WATCH_S:
            return age_s < STALE_S
        known_ns, fresh_until = _watched.get(control, (None, 0.0))
        if stamp_ns != known_ns:
            moves = time.monotonic() < fresh_until or _moves(control, stamp_ns)
            fresh_until = time.monotonic() + STALE_S * moves
            _watched[control] = stamp_ns, fresh_until
        return time.monotonic() < fresh_until
    except OSError:
        return False


def _moves(control: Path, stamp_ns: int) -> bool:
    until = time.monotonic() + _WATCH_S
    while control.stat().st_mtime_ns == stamp_ns:
        if time.monotonic() >= until:
            return False
        time.sleep(0.05)
    return True
