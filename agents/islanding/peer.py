"""The household of `gossip`, with the `warm_up` that compiles the batteries' kernel once for all forked workers."""

from .gossip import GossipHousehold
from .household import warm_up

__all__ = ["GossipHousehold", "warm_up"]
