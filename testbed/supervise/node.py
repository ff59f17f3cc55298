"""`gridlet node`: keeps one controller's process running beside a hub that is elsewhere, and sends its heartbeats."""

import os
import secrets
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from ...protocol.codec import MalformedError, unpack
from ...protocol.version import __version__
from ..controller.slice_file import fingerprint
from ..controller.worker import REFUSED
from ..runtime import RunError
from ..wire import frames
from ..wire.sockets import Credentials, connect, numeric_address
from .children import Children, how_it_ended

_Say = Callable[[str], None]
_POLL_S = 0.1
_GONE_S = 3.0
"""How long a hub whose connection closed has to come back."""
_CONNECTION_EVENTS = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_SUCCEEDED


class _HubAddress:
    """Looks the hub's name up in a thread. ZeroMQ would block on a name server that is cut off, even while closing."""

    def __init__(self, address: str) -> None:
        self._address = address
        self.numeric = ""
        """The address as it was last found."""

    def look_up(self) -> None:
        thread = threading.Thread(target=self._ask, daemon=True)
        thread.start()
        thread.join(1)

    def _ask(self) -> None:
        with suppress(OSError, ValueError):
            self.numeric = numeric_address(self._address)


class NodeDaemon:
    """Sends heartbeats to the hub, and starts or kills the controller's process as each reply says."""

    def __init__(
        self, name: str, address: str, key: Credentials, assignment: Mapping[str, Any], patience_s: float, say: _Say
    ) -> None:
        """`patience_s` is how long the hub may be out of reach."""
        self._order = {"name": name, "credentials": asdict(key), "assignment": assignment}
        self._name, self._address, self._credentials = name, address, key
        self._hub = _HubAddress(address)
        self._fingerprint = fingerprint(assignment)
        self._patience_s = patience_s
        self._say = say
        self._children = Children()
        self._context = zmq.Context()
        self._reply = frames.HeartbeatReply(__version__, "", "", heartbeat_s=5.0, wanted=False, present="", over="")
        self._incarnation = self._last_end = self._trouble = ""
        self._frozen = self._reconnected = False
        self._clock_s = self._heard_s = self._connected_s = self._next_beat_s = self._next_start_s = 0.0
        self._closed_s: float | None = None
        self._refused_s: float | None = None

    def run(self) -> None:
        """Returns when the run has ended."""
        try:
            self._find_hub()
            self._connect()
            while self._listen():
                self._check_process()
                self._watch_connection()
                self._watch_hub()
        finally:
            self._children.close()
            if self._reply.run:
                self._report_shutdown()
            self._context.destroy(linger=200)

    def _report_shutdown(self) -> None:
        """Sends a last heartbeat with the cause, so that the hub need not wait for a time-out."""
        if self._incarnation:
            self._incarnation, self._last_end = "", f"{self._incarnation} was stopped with its node"
        self._beat()

    def _find_hub(self) -> None:
        """Waits for the hub's host name to resolve, which for a container is only once it runs."""
        began = time.monotonic()
        self._hub.look_up()
        while not self._hub.numeric:
            if time.monotonic() - began > self._patience_s:
                raise RunError(f"the host of {self._address} was not found in {self._patience_s:g} s; check --hub")
            if time.monotonic() - began > _GONE_S:
                self._complain(f"The host of {self._address} is not found")
            time.sleep(5 * _POLL_S)
            self._hub.look_up()

    def _connect(self) -> None:
        self._order["address"] = address = self._hub.numeric
        self._socket = connect(self._context, address, self._credentials)
        self._monitor = self._socket.get_monitor_socket(_CONNECTION_EVENTS)
        self._connected_s, self._shook_hands = self._clock_s, False

    def _beat(self) -> None:
        with suppress(zmq.Again):
            beat = frames.Heartbeat(self._name, self._incarnation, self._last_end)
            self._socket.send(frames.encode(beat), zmq.DONTWAIT)
        self._next_beat_s = self._clock_s + self._reply.heartbeat_s / 5

    def _listen(self) -> bool:
        began = time.monotonic()
        raw = self._socket.recv() if self._socket.poll(round(1000 * _POLL_S)) else None
        # Time in which this process was paused does not count.
        self._clock_s += min(time.monotonic() - began, 5 * _POLL_S)
        if raw is None:
            return True
        # The monitor is attached after the socket connects, so it can miss a quick handshake.
        self._shook_hands = True
        if isinstance(unpack(raw), dict):
            raise RunError(f"{self._address} is the operator's address; give the one that the hub has in --listen")
        try:
            frame = frames.decode(raw, frames.FROM_HUB)
        except MalformedError:
            raise RunError(f"the hub has another Gridlet than this node's {__version__}; install one on both") from None
        if isinstance(frame, frames.Refused):
            raise RunError(f"the hub refused {self._name}: {frame.reason}")
        if isinstance(frame, frames.HeartbeatReply):
            if frame.version != __version__:
                raise RunError(f"the hub has Gridlet {frame.version} and this node {__version__}; install one on both")
            self._obey(frame)
        return not isinstance(frame, frames.End)

    def _obey(self, reply: frames.HeartbeatReply) -> None:
        if reply.fingerprint != self._fingerprint:
            raise RunError(
                f"the slice of {self._name} was made for another scenario than the hub runs;"
                " run gridlet prepare again, with the hub's scenario"
            )
        if reply.run != self._reply.run:
            self._kill("another hub has answered")
        elif reply.over == self._incarnation or not reply.wanted:
            self._kill("the hub has given it up" if reply.wanted else "a crash fault holds it down")
        elif self._reconnected and reply.present != self._incarnation:
            self._kill("its connection was cut before it had joined")
        if self._trouble:
            self._say(f"The hub at {self._address} answers.")
        self._reply, self._trouble, self._reconnected = reply, "", False
        self._heard_s, self._closed_s = self._clock_s, None
        self._next_beat_s = min(self._next_beat_s, self._clock_s + reply.heartbeat_s / 5)

    def _kill(self, why: str) -> None:
        if self._incarnation:
            self._say(f"{self._name} is killed: {why}.")
            self._children.kill(self._incarnation)
            self._end_incarnation(f"was killed by its node: {why}")

    def _end_incarnation(self, how: str) -> None:
        self._last_end = f"{self._incarnation} {how}"
        self._incarnation, self._frozen, self._next_beat_s = "", False, 0.0

    def _check_process(self) -> None:
        for incarnation, what, number in self._children.events():
            if incarnation != self._incarnation:
                continue
            if what == "started":
                self._say(f"{self._name} runs as process {number}.")
            elif what == "unstarted":
                raise RunError(f"{self._name} could not be started: {os.strerror(number)}")
            elif what == "exited":
                self._on_exit(number)
            else:
                self._frozen = what == "stopped"
        if self._reply.wanted and not self._incarnation and self._clock_s >= self._next_start_s:
            self._incarnation = secrets.token_hex(8)
            self._children.start({**self._order, "incarnation": self._incarnation})
        if self._clock_s >= self._next_beat_s and not self._frozen:
            self._beat()

    def _on_exit(self, status: int) -> None:
        """Ends the node if the process exited by itself, which is a bug. After a signal it is restarted."""
        self._end_incarnation(how_it_ended(status))
        if status == REFUSED:
            # The hub may not have noticed yet that the copy before this one is dead.
            self._refused_s = self._refused_s or self._clock_s
            if self._clock_s - self._refused_s > 1.5 * self._reply.heartbeat_s:
                raise RunError(f"the hub keeps refusing {self._name}; the reason is above")
            self._next_start_s = self._clock_s + self._reply.heartbeat_s / 2
        elif status > 0:
            raise RunError(f"{self._name} {how_it_ended(status)}")
        else:
            self._say(f"{self._name} {how_it_ended(status)}.")
            self._refused_s = None

    def _watch_connection(self) -> None:
        while self._monitor.poll(0):
            if recv_monitor_message(self._monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self._shook_hands = True
            elif not self._shook_hands:
                # A tunnel with no hub behind it yet does the same, so the node goes on trying.
                self._complain(f"{self._address} refused the handshake: the key is for another hub, or no hub is there")
            elif self._closed_s is None:
                self._closed_s = self._clock_s

    def _watch_hub(self) -> None:
        """A hub that dies closes the connection. A cut network only falls silent, and may come back."""
        heartbeat_s = self._reply.heartbeat_s
        if self._closed_s is not None and self._clock_s - self._closed_s > max(_GONE_S, heartbeat_s / 2):
            raise RunError(f"the hub at {self._address} is gone")
        if self._frozen:
            self._heard_s = self._clock_s
        if self._clock_s - self._heard_s > self._patience_s:
            raise RunError(
                f"no answer from a hub at {self._address} for {self._patience_s:g} s;"
                " check the address and that the key was made for this hub, or raise --patience"
            )
        # Later than the hub gives an incarnation up, so that a controller whose connection died too is restarted.
        if self._clock_s - max(self._heard_s, self._connected_s) > 1.3 * heartbeat_s:
            self._complain(f"No answer from {self._address}")
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close(0)
            self._hub.look_up()
            self._connect()
            self._reconnected = True

    def _complain(self, trouble: str) -> None:
        if not self._trouble:
            self._trouble = trouble
            self._say(f"{trouble}; trying for up to {self._patience_s:g} s.")
