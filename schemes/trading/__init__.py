"""The `trading` scheme."""

from .scheme import Trading

__all__ = ["Trading"]
