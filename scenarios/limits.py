"""How large an input may be. Each limit lies above real use; it turns a runaway input into a quick, clear refusal."""

SCENARIO_BYTES = 20_000_000
SCENARIO_VALUES = 1_000_000
"""Keys and values, with every alias written out."""
NESTING = 32

FILE_BYTES = 1_000_000_000
WORKBOOK_BYTES = 300_000_000
"""Unpacked."""
ROWS = 5_000_000
COLUMNS = 50_000
CELLS = 200_000_000

SITES = 10_000
STEPS = 200_000
HORIZON = 10_000
STEP_MINUTES = (1 / 60, 44_640)
SERIES_VALUES = 50_000_000
"""All series together, at the scenario's resolution."""
MAGNITUDE = 1e12
"""Of a series' value. Loggers write huge numbers where they have none."""
