"""Gridlet's version, which a hub and its nodes must share."""

__version__ = "0.2.0"
