"""`gridlet node`: keeps one controller's process running beside a hub that is elsewhere, and beats for it."""

import secrets
import time
from collections.abc import Callable, Mapping
from dataclasses import asdict
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from ..protocol.codec import pack, unpack
from . import frames
from .brood import Brood, how_it_ended
from .runtime import RunError
from .sockets import Credentials, connect
from .worker import FAILED, REFUSED

_GLANCE_S = 0.1
_GONE_S = 3.0
"""How long a hub whose connection closed has to come back."""


class Node:
    def __init__(
        self,
        name: str,
        address: str,
        credentials: Credentials,
        assignment: Mapping[str, Any] | None,
        *,
        patience_s: float,
        say: Callable[[str], None],
    ) -> None:
        """Without an `assignment` the hub sends it. `patience_s` is how long the hub may be out of reach."""
        self._order = {"name": name, "address": address, "credentials": asdict(credentials), "assignment": assignment}
        self._name, self._address, self._credentials = name, address, credentials
        self._patience_s = patience_s
        self._say = say
        self._brood = Brood()
        self._context = zmq.Context()
        self._life = self._last_end = ""
        self._wanted = self._frozen = False
        self._heartbeat_s = 5.0
        self._clock_s = self._heard_s = self._dialled_s = self._next_beat_s = self._next_start_s = 0.0
        self._closed_s: float | None = None
        self._refused_s: float | None = None
        self._dial()

    def run(self) -> None:
        """Returns when the run has ended."""
        try:
            while self._listen():
                self._tend()
                self._watch_hub()
        finally:
            self._brood.close()
            self._context.destroy(linger=0)

    def _dial(self) -> None:
        try:
            self._socket = connect(self._context, self._address, self._credentials)
        except zmq.ZMQError as error:
            raise RunError(f"cannot connect to {self._address}: {error.strerror}; write tcp://HOST:PORT") from None
        self._monitor = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        self._dialled_s, self._answered = self._clock_s, False

    def _listen(self) -> bool:
        began = time.monotonic()
        frame = unpack(self._socket.recv()) if self._socket.poll(round(1000 * _GLANCE_S)) else None
        # Time in which this process was paused does not count.
        self._clock_s += min(time.monotonic() - began, 5 * _GLANCE_S)
        if frame is None:
            return True
        if frame[0] == frames.REFUSED:
            raise RunError(f"the hub refused {self._name}: {frame[1]}")
        if frame[0] == frames.ECHO:
            _, self._wanted, over, self._heartbeat_s = frame
            self._heard_s, self._closed_s, self._answered = self._clock_s, None, True
            self._next_beat_s = min(self._next_beat_s, self._clock_s + self._heartbeat_s / 5)
            if self._life and (over == self._life or not self._wanted):
                self._say(f"{self._name}: the hub has ended this life; the process is killed")
                self._brood.kill(self._life)
                self._life, self._frozen = "", False
        return bool(frame[0] != frames.END)

    def _tend(self) -> None:
        for life, what, number in self._brood.tidings():
            if life != self._life:
                continue
            if what == "started":
                self._say(f"{self._name}: started as process {number}")
            elif what == "unstarted":
                raise RunError(f"{self._name} could not be started: error {number}")
            elif what == "exited":
                self._bury(number)
            else:
                self._frozen = what == "stopped"
        if self._wanted and not self._life and self._clock_s >= self._next_start_s:
            self._life = secrets.token_hex(8)
            self._brood.start({**self._order, "life": self._life})
        if self._clock_s >= self._next_beat_s and not self._frozen and self._socket.poll(0, zmq.POLLOUT):
            self._socket.send(pack((frames.BEAT, self._name, self._life, self._last_end)))
            self._next_beat_s = self._clock_s + self._heartbeat_s / 5

    def _bury(self, status: int) -> None:
        self._last_end = f"{self._life} {how_it_ended(status)}"
        self._life, self._frozen, self._next_beat_s = "", False, 0.0
        if status == FAILED:
            raise RunError(f"{self._name} {how_it_ended(status)}")
        if status != REFUSED:
            self._refused_s = None
            return
        # The hub may not have noticed yet that the copy before this one is dead.
        self._refused_s = self._refused_s or self._clock_s
        if self._clock_s - self._refused_s > 1.5 * self._heartbeat_s:
            raise RunError(f"the hub keeps refusing {self._name}; the reason is above")
        self._next_start_s = self._clock_s + self._heartbeat_s / 3

    def _watch_hub(self) -> None:
        """A hub that dies closes the connection. A cut network only falls silent, and may come back."""
        while self._monitor.poll(0):
            recv_monitor_message(self._monitor)
            if self._answered and self._closed_s is None:
                self._closed_s = self._clock_s
        if self._closed_s is not None and self._clock_s - self._closed_s > max(_GONE_S, self._heartbeat_s / 2):
            raise RunError(f"the hub at {self._address} is gone")
        if self._frozen:
            self._heard_s = self._clock_s
        if self._clock_s - self._heard_s > self._patience_s:
            raise RunError(
                f"no answer from a hub at {self._address} for {self._patience_s:g} s;"
                " check the address, and that the key was made for this hub"
            )
        # Later than the hub gives a life up, so that a controller whose own connection died with it is restarted.
        if self._clock_s - max(self._heard_s, self._dialled_s) > 1.3 * self._heartbeat_s:
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close(0)
            self._dial()
