"""Interconnected microgrids (Hans et al.): trade over a transmission network, agreed by ADMM."""

from .scheme import Interconnected

__all__ = ["Interconnected"]
