"""The household, for casts that need OSQP. Importing this module loads the solver once for all forked workers."""

from . import battery_qp
from .household import Household, warm_up

__all__ = ["Household", "battery_qp", "warm_up"]
