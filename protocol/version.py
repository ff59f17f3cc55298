"""Gridlet's version, which a hub and its nodes must share."""

__version__ = "0.1.0"
