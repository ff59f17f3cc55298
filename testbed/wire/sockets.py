"""ZeroMQ endpoints. `ipc://` lives in a folder that only the user can open; every TCP link uses CurveZMQ."""

import os
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from socket import AF_INET, SOCK_STREAM, getaddrinfo
from typing import Any, Literal, TypeAlias

import zmq

from ..runtime import RunError
from .authenticator import start_authenticator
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
        self.socket = socket = self._context.socket(zmq.ROUTER)
        socket.router_mandatory = True
        socket.ipv6 = _is_ipv6(address)
        socket.backlog = 4096
        socket.linger = 0
        # Past the limit a frame is refused with a reason; past twice the limit it is not even read.
        socket.maxmsgsize = 2 * FRAME_LIMIT
        if keyring is not None:
            start_authenticator(self._context)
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

    def send(self, peer: bytes, raw: bytes) -> Literal["sent", "full", "closed"]:
        """Never waits. A peer whose queue is `full` is still connected, but does not get this frame."""
        try:
            send(self.socket, peer, _FIRST_PART)
        except zmq.Again:
            return "full"
        except zmq.ZMQError:
            return "closed"
        send(self.socket, raw)
        return "sent"

    def close(self, linger_ms: int = 0) -> None:
        self.socket.close(linger_ms)
        self._context.term()


# pyzmq's enums cost more to combine than a send does.
_FIRST_PART = int(zmq.SNDMORE | zmq.DONTWAIT)
send = zmq.backend.Socket.send
"""`Socket.send` without its Python wrapper, which only handles options that Gridlet does not use."""


def _is_ipv6(address: str) -> bool:
    """ZeroMQ takes an IPv6 address only if told to, and would then prefer IPv6 for a host's name too."""
    return address.startswith("tcp://[")


def numeric_address(address: str) -> str:
    """Looks up the host of `tcp://HOST:PORT`, and prefers its IPv4 address. Raises `OSError` or `ValueError`."""
    host, _, port = address.removeprefix("tcp://").rpartition(":")
    found = getaddrinfo(host.strip("[]"), None, type=SOCK_STREAM)
    family, *_, place = min(found, key=lambda entry: entry[0] != AF_INET)
    if family == AF_INET:
        return f"tcp://{place[0]}:{port}"
    # The look-up drops the interface of a link-local address, so an address in brackets stays as it is.
    return address if _is_ipv6(address) else f"tcp://[{place[0]}]:{port}"


def connect(context: "zmq.Context[Any]", address: str, credentials: Credentials | None) -> Socket:
    socket: Socket = context.socket(zmq.DEALER)
    socket.linger = 0
    socket.ipv6 = _is_ipv6(address)
    if credentials is not None:
        socket.curve_serverkey = credentials.hub_public.encode()
        socket.curve_publickey = credentials.public.encode()
        socket.curve_secretkey = credentials.secret.encode()
    socket.connect(address)
    return socket
