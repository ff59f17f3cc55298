"""The frames between the hub and a controller's process. Each is one msgpack array that begins with its tag."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from ...protocol.codec import MalformedError, unpack

WIRE_VERSION = 1
FRAME_LIMIT = 64 * 2**20
"""Bytes. A turn of 100,000 households' plans fits."""

Wire: TypeAlias = tuple[Any, ...]

# From the hub.
WELCOME, TURN, REFUSED, PING, ECHO, END = range(6)
# To the hub.
HELLO, READY, ACTIONS, FAILED, BEAT = range(10, 15)
# The events in a turn.
START, MEASUREMENT, RECEIVED, TIMER = range(4)
# The actions in the answer to one.
SEND, BROADCAST, SET_TIMER, APPLY, REPORT, ROUND_REPORT = range(6)

_Shapes: TypeAlias = Mapping[int, tuple[tuple[type, ...], ...]]
_TEXT, _INT, _FLAG, _BYTES = (str,), (int,), (bool,), (bytes,)
_NUMBER = (float, int, type(None))
_TO_HUB: _Shapes = {
    HELLO: (_INT, _TEXT, _TEXT, _FLAG),  # wire version, name, life, whether it lacks its assignment
    READY: (),
    ACTIONS: ((tuple,),),
    FAILED: (_TEXT,),  # the traceback
    BEAT: (_TEXT, _TEXT, _TEXT),  # name, the life that is running, how the last one ended
}
_ACTIONS: _Shapes = {
    SEND: (_TEXT, _BYTES),
    BROADCAST: (_BYTES,),
    SET_TIMER: (_TEXT, _NUMBER),
    APPLY: (_BYTES, _FLAG),
    REPORT: (_BYTES, _TEXT),
    ROUND_REPORT: (_INT, _NUMBER, _NUMBER, _NUMBER, _NUMBER, _NUMBER, _TEXT),
}


def _signatures(shapes: _Shapes) -> frozenset[tuple[object, ...]]:
    """Every permitted (tag, type, type, …), so that a check is one look-up."""
    found: set[tuple[object, ...]] = set()
    for tag, shape in shapes.items():
        partial: list[tuple[object, ...]] = [(tag, int)]
        for choices in shape:
            partial = [(*start, choice) for start in partial for choice in choices]
        found.update(partial)
    return frozenset(found)


_FRAME_SIGNATURES, _ACTION_SIGNATURES = _signatures(_TO_HUB), _signatures(_ACTIONS)


def _fits(value: Any, signatures: frozenset[tuple[object, ...]]) -> bool:
    try:
        return type(value) is tuple and (value[0], *map(type, value)) in signatures
    except (IndexError, TypeError):
        return False


def read_frame(raw: bytes) -> Wire:
    """A frame to the hub. Raises `MalformedError` for anything that the table above does not list."""
    if len(raw) > FRAME_LIMIT:
        raise MalformedError(f"a frame of {len(raw):,} bytes is over the limit of {FRAME_LIMIT:,}")
    frame: Wire = unpack(raw)
    if not _fits(frame, _FRAME_SIGNATURES):
        raise MalformedError("not a frame that a controller may send")
    if frame[0] == ACTIONS:
        for action in frame[1]:
            if not _fits(action, _ACTION_SIGNATURES):
                raise MalformedError("the frame holds something that is no action")
    return frame
