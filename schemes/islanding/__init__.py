"""How long a neighbourhood of batteries can carry itself off the grid, and how it prepares."""
