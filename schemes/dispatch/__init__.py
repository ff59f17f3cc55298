"""The `dispatch` scheme."""

from .scheme import Dispatch

__all__ = ["Dispatch"]
