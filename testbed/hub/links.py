"""The faulty network: whether a message is lost, delayed, duplicated or corrupted on its directed link."""

import struct
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from hashlib import blake2b

from msgspec.structs import replace

from ...scenarios.faults import Bandwidth, Corrupt, Delay, Drop, Duplicate, LinkFault, Partition, matches
from .event_queue import Envelope

_COUNT = struct.Struct("<Q")


@dataclass(slots=True)
class _Effect:
    """One fault on one link. Its draws depend on the seed and on how many messages it has seen, never on timing."""

    number: int
    fault: LinkFault | Partition
    key: bytes
    seen: int = 0
    losing: bool | None = None
    busy_until_ms: float = 0.0

    def draw(self) -> float:
        self.seen += 1
        bits: int = _COUNT.unpack(blake2b(self.key + _COUNT.pack(self.seen), digest_size=8).digest())[0]
        return (bits >> 11) / 2**53

    def drops(self, fault: Drop) -> bool:
        """Draws a loss. With `burst`, losses follow a two-state Markov chain with that mean burst length."""
        chance = fault.probability
        if fault.burst is not None and self.losing is not None and chance < 1:
            chance = 1 - 1 / fault.burst if self.losing else chance / (fault.burst * (1 - chance))
        self.losing = self.draw() < chance
        return self.losing


class Links:
    """Applies the link faults in force to each message."""

    def __init__(self, seed: int, own_channels: Collection[str]) -> None:
        self.faults: Mapping[int, LinkFault | Partition] = {}
        self._seed = seed
        self._own_channels = own_channels
        self._effects: dict[tuple[int, str, str], _Effect] = {}
        self._touching: dict[tuple[str, str, str], list[_Effect]] = {}

    def set_faults(self, faults: Mapping[int, LinkFault | Partition]) -> None:
        if faults != self.faults:
            self.faults = faults
            self._touching.clear()

    def carry(self, envelope: Envelope, receiver: str, now_ms: float) -> list[Envelope] | str:
        """Returns the copies that will arrive, or the reason why none will."""
        effects = self._touching.get((envelope.sender, receiver, envelope.kind))
        if effects is None:
            effects = self._find(envelope.sender, receiver, envelope.kind)
        delay_ms, lost, corrupt = envelope.delay_ms, "", ""
        doubled = []
        for effect in effects:
            fault = effect.fault
            if max(envelope.round, 1) not in fault.rounds:
                continue
            if isinstance(fault, Partition) or (isinstance(fault, Drop) and effect.drops(fault)):
                lost = lost or f"{fault.kind} (fault {effect.number})"
            elif isinstance(fault, Delay):
                delay_ms += max(fault.ms + fault.jitter_ms * (2 * effect.draw() - 1), 0.0)
            elif isinstance(fault, Bandwidth):
                effect.busy_until_ms = max(effect.busy_until_ms, now_ms) + 8 * envelope.size / fault.kbit_s
                delay_ms += effect.busy_until_ms - now_ms
            elif isinstance(fault, Corrupt) and effect.draw() < fault.probability:
                corrupt = corrupt or f"corrupt (fault {effect.number}): failed its checksum"
            elif isinstance(fault, Duplicate) and effect.draw() < fault.probability:
                doubled.append(f"duplicate (fault {effect.number})")
        if lost:
            return lost
        latency_ms = envelope.delay_ms
        if corrupt or delay_ms != latency_ms:
            envelope = replace(envelope, delay_ms=delay_ms, note=corrupt, corrupt=bool(corrupt))
        return [
            envelope,
            *(replace(envelope, delay_ms=delay_ms + latency_ms, note=corrupt or note) for note in doubled),
        ]

    def _find(self, sender: str, receiver: str, kind: str) -> list[_Effect]:
        effects = self._touching[sender, receiver, kind] = []
        for number, fault in self.faults.items():
            if isinstance(fault, Partition):
                on_link = matches(sender, fault.nodes) != matches(receiver, fault.nodes)
            else:
                on_link = matches(sender, fault.senders) and matches(receiver, fault.receivers)
            named = kind not in self._own_channels if fault.message is None else matches(kind, fault.message)
            if on_link and named:
                fresh = _Effect(number, fault, repr((self._seed, number, sender, receiver)).encode())
                effects.append(self._effects.setdefault((number, sender, receiver), fresh))
        return effects
