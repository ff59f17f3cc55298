"""Serves the dashboard from a background thread."""

import os
import secrets
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import uvicorn

from ...testbed.runtime import RunError
from .app import application

_EVERY_ADDRESS = ("", "0.0.0.0", "::")


@contextmanager
def serving(
    folder: Path | str, *, host: str = "127.0.0.1", port: int = 0, public_port: int | None = None
) -> Iterator[str]:
    """Yields the address with its token. `folder` need not be a run yet, and port 0 takes a free one.

    `public_port` is the port on 127.0.0.1 at which a container's port is published.
    """
    token = secrets.token_urlsafe(24)
    shown = "127.0.0.1" if public_port or host in _EVERY_ADDRESS else f"[{host}]" if ":" in host else host
    config = uvicorn.Config(
        application(Path(folder).absolute(), token, shown),
        loop="asyncio",
        http="h11",
        ws="none",
        lifespan="off",
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_graceful_shutdown=5,
    )
    server = uvicorn.Server(config)
    with _listen(host, port) as listener:
        thread = threading.Thread(target=server.run, args=([listener],), name="dashboard", daemon=True)
        address = f"http://{shown}:{public_port or listener.getsockname()[1]}/?token={token}"
        thread.start()
        try:
            yield address
        finally:
            server.should_exit = True
            thread.join(10)


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number).lower() if number > 0 else error
        fix = "choose another with --port, or leave that out for a free one"
        raise RunError(f"the dashboard cannot listen on port {port} of {host}: {cause}\n    fix: {fix}") from None
