"""The central entity of each scheme."""

from ..base import moved as moved  # Keeps the old import paths working.
