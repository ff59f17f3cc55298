"""Sets the runtime of real processes up, on this machine or for nodes that join from elsewhere."""

import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ...scenarios.base import Network
from ..controller.assignment import Assignment, import_path
from ..runtime import RunError, Status
from ..supervise.children import Children, Parent
from ..supervise.fork_server import ForkServer
from ..supervise.local import LocalSupervisor
from ..supervise.remote import RemoteSupervisor
from ..wire.sockets import LOOPBACK, Keyring, Listener, make_keys
from .processes import ProcessRuntime

STARTER_LOG = "(starter).log"
_SPARE_FILES = 96


@dataclass(frozen=True)
class Remote:
    """Where the hub waits for controllers that others start."""

    address: str
    keyring: Keyring
    control_address: str | None = None
    """Where an operator on another machine may connect, with the operator's key."""


def local(
    cast: Mapping[str, Assignment], network: Network, status: Status, logs: Path, sockets: Path | None
) -> ProcessRuntime:
    # macOS has fork, but its system libraries do not survive one.
    forks = os.environ.get("GRIDLET_START", "fork" if sys.platform == "linux" else "spawn") == "fork"
    _allow_files(len(cast) * (1 if forks else 2))
    logs.mkdir(exist_ok=True)
    keyring, keys = (None, {}) if sockets else make_keys(list(cast))
    listener = Listener(f"ipc://{sockets}/hub" if sockets else LOOPBACK, keyring)
    try:
        parent: Parent = ForkServer(_shared_code(cast), logs / STARTER_LOG, sockets) if forks else Children()
    except OSError as error:
        listener.close()
        raise RunError(f"no process can be started: {error.strerror}; see ulimit -u, or use --runtime inline") from None
    supervisor = LocalSupervisor(parent, listener.address, keys, logs.resolve(), network.heartbeat_s)
    return ProcessRuntime(cast, listener, supervisor, network, status)


def remote(cast: Mapping[str, Assignment], network: Network, status: Status, where: Remote) -> ProcessRuntime:
    _allow_files(2 * len(cast))
    listener = Listener(where.address, where.keyring)
    return ProcessRuntime(cast, listener, RemoteSupervisor(listener, cast, network.heartbeat_s), network, status)


def _shared_code(cast: Mapping[str, Assignment]) -> list[str]:
    """A user's own code may hold data, so only its own process loads it."""
    paths = [import_path(type(assignment.setup)) for assignment in cast.values()]
    paths += [assignment.controller for assignment in cast.values() if not assignment.own]
    return list(dict.fromkeys(paths))


def _allow_files(connections: int) -> None:
    if sys.platform == "win32":
        return
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = connections + _SPARE_FILES
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    if hard != resource.RLIM_INFINITY and hard < needed:
        raise RunError(
            f"this run needs {needed} open files, and the hard limit is {hard}. Raise it (nofile in"
            f" /etc/security/limits.conf, or ulimit -Hn {needed} as root), or use --runtime inline"
        )
    resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
