"""Gives Ctrl-C back to Python. OSQP takes SIGINT over while it solves, and has no setting against that."""

import ctypes
import signal
from collections.abc import Callable
from functools import cache
from typing import Any

import osqp


def solve_osqp(solver: osqp.OSQP) -> Any:
    """Solves, and raises a SIGINT that OSQP caught again. Where the program ignores that signal, the solve goes on."""
    while True:
        result = solver.solve(raise_error=False)
        cut_short = result.info.status_val == osqp.SolverStatus.OSQP_SIGINT
        if cut_short or _interrupt_flag(solver.ext.__file__)():
            signal.raise_signal(signal.SIGINT)
        if not cut_short:
            return result


@cache
def _interrupt_flag(library: str) -> Callable[[], int]:
    """A signal that comes after the last iteration shows in no status, only in a flag that not every build exports."""
    return getattr(ctypes.CDLL(library), "osqp_is_interrupted", lambda: 0)
