"""ZeroMQ endpoints. `ipc://` lives in a folder that only the user can open; every TCP link uses CurveZMQ."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import zmq

from ..runtime import RunError
from .frames import FRAME_LIMIT

Socket: TypeAlias = "zmq.Socket[bytes]"
OPERATOR = ""
"""The name that the operator's key is bound to. No controller can have it."""
LOOPBACK = "tcp://127.0.0.1:*"
_LONGEST_SOCKET_FOLDER = 60


@dataclass(frozen=True)
class Credentials:
    """One party's keys, in Z85."""

    hub_public: str
    public: str
    secret: str


@dataclass(frozen=True)
class Keyring:
    """The hub's secret key, and the name that each public key is bound to."""

    secret: str
    names: Mapping[str, str]


def make_keys(names: list[str]) -> tuple[Keyring, dict[str, Credentials]]:
    hub_public, hub_secret = (key.decode() for key in zmq.curve_keypair())
    keys = {name: Credentials(hub_public, *(key.decode() for key in zmq.curve_keypair())) for name in names}
    return Keyring(hub_secret, {key.public: name for name, key in keys.items()}), keys


def socket_folder() -> Path | None:
    """A new private folder whose path is short enough for a socket, or None if there is no `ipc://` to be had."""
    if os.environ.get("GRIDLET_TRANSPORT") == "tcp" or os.name != "posix" or not zmq.has("ipc"):
        return None
    for parent in (os.environ.get("TMPDIR"), os.environ.get("XDG_RUNTIME_DIR"), "/tmp", "/dev/shm"):
        if parent and len(os.fsencode(Path(parent).resolve())) <= _LONGEST_SOCKET_FOLDER:
            try:
                return Path(tempfile.mkdtemp(prefix="gridlet-", dir=Path(parent).resolve()))
            except OSError:
                continue
    return None


class Listener:
    """A ROUTER socket. It lets any key shake hands, so that an unknown peer can be told why it is refused."""

    def __init__(self, address: str, keyring: Keyring | None, option: str = "--listen") -> None:
        if address.startswith("tcp://") and keyring is None:
            raise RunError(f"{address} needs keys: every TCP link is encrypted")
        self.keyring = keyring
        self._context = zmq.Context()
        self._authenticator: Any = None
        self.socket = socket = self._context.socket(zmq.ROUTER)
        socket.router_mandatory = True
        socket.backlog = 4096
        socket.linger = 0
        # Past the limit a frame is refused with a reason; past twice the limit it is not even read.
        socket.maxmsgsize = 2 * FRAME_LIMIT
        if keyring is not None:
            from zmq.auth import CURVE_ALLOW_ANY
            from zmq.auth.thread import ThreadAuthenticator

            self._authenticator = ThreadAuthenticator(self._context)
            self._authenticator.start()
            self._authenticator.configure_curve(domain="*", location=CURVE_ALLOW_ANY)
            socket.curve_secretkey = keyring.secret.encode()
            socket.curve_server = True
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            self.close()
            raise RunError(
                f"cannot listen on {address}: {os.strerror(error.errno or 0)}; change it with {option}"
            ) from None
        self.address = socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def receive(self) -> tuple[bytes, str | None, bytes]:
        """Returns the peer's id, the name bound to its key, and its frame. Raises `zmq.Again` at the time-out."""
        socket = self.socket
        peer = socket.recv()
        if self.keyring is None:
            # Only Gridlet's own workers can reach an ipc:// socket, and they send frames of one part.
            return peer, None, socket.recv()
        frame = socket.recv(copy=False)
        raw, name = frame.bytes, self.keyring.names.get(str(frame.get("User-Id")))
        while frame.more:
            frame, raw = socket.recv(copy=False), b""
        return peer, name, raw

    def send(self, peer: bytes, raw: bytes) -> bool:
        """Returns whether the peer's connection still exists."""
        try:
            send(self.socket, peer, _FIRST_PART)
        except zmq.ZMQError:
            return False
        send(self.socket, raw)
        return True

    def close(self, linger_ms: int = 0) -> None:
        self.socket.close(linger_ms)
        if self._authenticator is not None:
            self._authenticator.stop()
        self._context.term()


# pyzmq's enums cost more to combine than a send does.
_FIRST_PART = int(zmq.SNDMORE | zmq.DONTWAIT)
send = zmq.backend.Socket.send
"""`Socket.send` without its Python wrapper, which only handles options that Gridlet does not use."""


def connect(context: "zmq.Context[Any]", address: str, credentials: Credentials | None) -> Socket:
    socket: Socket = context.socket(zmq.DEALER)
    socket.linger = 0
    if credentials is not None:
        socket.curve_serverkey = credentials.hub_public.encode()
        socket.curve_publickey = credentials.public.encode()
        socket.curve_secretkey = credentials.secret.encode()
    socket.connect(address)
    return socket
