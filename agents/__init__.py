"""Controllers of households, microgrids, groups and devices."""
