"""Answers ZeroMQ's authentication requests (ZAP, RFC 27), so that each frame carries its sender's public key.

pyzmq's own authenticator runs on asyncio's default event loop, which on Windows cannot watch a ZeroMQ socket.
"""

import threading
from contextlib import suppress
from typing import Any

import zmq
from zmq.utils import z85


def start_authenticator(context: "zmq.Context[Any]") -> None:
    """Accepts every CurveZMQ key, and makes it the connection's `User-Id`. It ends when the context is terminated."""
    requests = context.socket(zmq.REP)
    requests.linger = 0
    requests.bind("inproc://zeromq.zap.01")
    threading.Thread(target=_serve, args=(requests,), name="authenticator", daemon=True).start()


def _serve(requests: "zmq.Socket[bytes]") -> None:
    with requests, suppress(zmq.ContextTerminated):
        while True:
            # A CurveZMQ server lets no other mechanism come this far, so the last part is always a key.
            version, request_id, *_, key = requests.recv_multipart()
            requests.send_multipart([version, request_id, b"200", b"OK", z85.encode(key), b""])
