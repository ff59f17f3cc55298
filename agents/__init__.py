"""Controllers of households, microgrids, groups and devices."""

from ..base import moved as moved  # Keeps the old import paths working.
