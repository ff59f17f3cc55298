"""The hub's end of `gridlet node`: it answers each heartbeat with what the node should do."""

import secrets
from collections.abc import Iterator, Mapping

from ...protocol.version import __version__
from ..controller.assignment import Assignment
from ..controller.slice_file import fingerprint
from ..wire.frames import End, Heartbeat, HeartbeatReply, encode
from ..wire.sockets import Listener


class RemoteSupervisor:
    """Supervises controllers that run elsewhere, each under a `gridlet node`, through their heartbeats."""

    def __init__(self, listener: Listener, cast: Mapping[str, Assignment], heartbeat_s: float) -> None:
        self._listener = listener
        self._heartbeat_s = heartbeat_s
        self._run = secrets.token_hex(8)
        self._fingerprints = {name: fingerprint(assignment.to_plain()) for name, assignment in cast.items()}
        self._wanted = dict.fromkeys(cast, True)
        self._incarnations: dict[str, str] = {}
        self._silent_s: dict[str, float] = {}
        self._over: set[str] = set()
        self._nodes: dict[str, set[bytes]] = {name: set() for name in cast}
        """A node that reconnected, or a second copy, makes several connections under one name."""
        self._ended: dict[str, str] = {}

    def start(self, name: str) -> None:
        # The hub waits for a restart after a crash fault, and should not if the node has died meanwhile.
        if not self._wanted[name]:
            self._silent_s[name] = 0.0
        self._wanted[name] = True
        self._tell_all(name, "")

    def kill(self, name: str) -> None:
        self._wanted[name] = False
        self.dismiss(name, hung=False)

    def joined(self, name: str, incarnation: str) -> str | None:
        token, _, pid = incarnation.partition("@")
        if token in self._over or not self._wanted[name]:
            return None
        self._incarnations[name], self._silent_s[name] = token, 0.0
        return f"process {pid:.20} of its node"

    def heartbeat(self, peer: bytes, beat: Heartbeat) -> None:
        name, incarnation = beat.name, beat.incarnation
        present = self._incarnations.get(name)
        ended, _, how = beat.last_end.partition(" ")
        if present == ended:
            self._ended[name] = how[:200]
        if present in (incarnation, None) and name in self._silent_s:
            self._silent_s[name] = 0.0
        self._nodes[name].add(peer)
        self._tell(peer, name, incarnation if incarnation in self._over else "")

    def _tell(self, peer: bytes, name: str, over: str) -> None:
        wanted, present = self._wanted[name], self._incarnations.get(name, "")
        reply = HeartbeatReply(
            __version__, self._run, self._fingerprints[name], self._heartbeat_s, wanted, present, over
        )
        if self._listener.send(peer, encode(reply)) == "closed":
            self._nodes[name].discard(peer)

    def _tell_all(self, name: str, over: str) -> None:
        for peer in list(self._nodes[name]):
            self._tell(peer, name, over)

    def dismiss(self, name: str, *, hung: bool) -> None:
        incarnation = self._incarnations.pop(name, "")
        self._silent_s.pop(name, None)
        self._ended.pop(name, None)
        self._over.add(incarnation)
        self._tell_all(name, incarnation)

    def losses(self, elapsed_s: float) -> Iterator[tuple[str, str]]:
        ended, self._ended = self._ended, {}
        yield from ended.items()
        for name in self._silent_s:
            self._silent_s[name] += elapsed_s
        for name in [name for name, silent_s in self._silent_s.items() if silent_s >= self._heartbeat_s]:
            yield name, f"was lost: no heartbeat for {self._heartbeat_s:g} s"

    def close(self) -> None:
        for peers in self._nodes.values():
            for peer in peers:
                self._listener.send(peer, encode(End()))
