"""Gridlet: a testbed for distributed microgrid control."""

__version__ = "0.1.0"
