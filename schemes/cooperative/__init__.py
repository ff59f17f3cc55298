"""Cooperative control of a low-voltage feeder (Parol et al.)."""

from .scheme import Cooperative

__all__ = ["Cooperative"]
