"""A controller's process: it joins the hub, and answers each turn with one frame."""

import ctypes
import json
import os
import signal
import sys
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NoReturn

import zmq
from setproctitle import setproctitle

from ...protocol.codec import Packer
from ..wire import frames
from ..wire.sockets import Credentials, Socket, connect, send
from .assignment import Assignment
from .driver import Driver
from .lifeline import let_kernel_watch_parent, watch_parent

FAILED, REFUSED = 1, 3
"""Exit statuses."""
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
_SET_PARENT_DEATH_SIGNAL = 1


def work(order: Mapping[str, Any], before_loading: Callable[[], None] | None = None) -> NoReturn:
    """Serves turns until the run ends, then exits.

    `order` has the keys `name`, `incarnation`, `address` and `parent`, and may have `credentials` and `assignment`.
    A worker that watches its parent in a way of its own gives `before_loading`, which is called before any
    controller's code is loaded. Any other is killed by Linux when its parent dies, but its children are not.
    """
    status = FAILED
    try:
        setproctitle(f"gridlet {order['name']}")
        if _prctl is not None and before_loading is None:
            _prctl(_SET_PARENT_DEATH_SIGNAL, int(signal.SIGKILL))
            if os.getppid() != order["parent"]:
                os._exit(FAILED)
        keys = order.get("credentials")
        status = _serve(connect(zmq.Context(), order["address"], keys and Credentials(**keys)), order, before_loading)
    except BaseException:
        traceback.print_exc()
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        os._exit(status)


def _serve(socket: Socket, order: Mapping[str, Any], before_loading: Callable[[], None] | None) -> int:
    plain = order.get("assignment")
    incarnation = f"{order['incarnation']}@{os.getpid()}"
    driver: Driver | None = None
    socket.send(frames.encode(frames.Hello(frames.WIRE_VERSION, order["name"], incarnation, plain is None)))
    try:
        while True:
            frame = frames.FROM_HUB.decode(socket.recv())
            if isinstance(frame, frames.TurnFrame) and driver is not None:
                answer = frames.encode(frames.Answer(driver.take_turn(frame)))
                if (size := len(answer)) > frames.FRAME_LIMIT:
                    raise ValueError(f"one turn's actions take {size:,} bytes; the limit is {frames.FRAME_LIMIT:,}")
                send(socket, answer)
            elif isinstance(frame, frames.Welcome):
                if before_loading is not None:
                    before_loading()
                driver = Driver(Assignment.from_plain(plain or json.loads(frame.assignment or "")), Packer())
                socket.send(frames.encode(frames.Ready()))
            elif isinstance(frame, frames.Refused):
                print(f"The hub refused {order['name']}: {frame.reason}", file=sys.stderr)
                return REFUSED
            elif isinstance(frame, frames.End):
                return 0
    except (Exception, SystemExit):
        text = traceback.format_exc()
        with suppress(OSError):
            sys.stderr.write(text)
        socket.send(frames.encode(frames.Failed(text[-20_000:])))
        socket.close(linger=1000)
        socket.context.term()
        return FAILED


if __name__ == "__main__":
    # The order comes by pipe, because other users can read a command line. The pipe closes when the parent dies.
    _order = json.loads(sys.stdin.buffer.readline())
    watch_parent()
    work(_order, let_kernel_watch_parent)
