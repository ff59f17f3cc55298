"""What the cooperative scheme's tests share."""

import csv

from support.run import ROOT

HAMLET = ROOT / "tests" / "conformance" / "cooperative.yaml"


def column(folder, name, key="power_kw"):
    """A value a step from `timeseries.csv`, where a name that looks like a number has an apostrophe before it."""
    with (folder / "timeseries.csv").open(encoding="utf-8-sig") as file:
        rows = [row for row in csv.DictReader(file) if row["name"].removeprefix("'") == name]
    return [float(row[key]) if row[key] else None for row in rows]
