"""SimBench's load and generation profiles, for the scripts that write the bundled data.

They need `pip install --no-deps simbench==1.6.3`: only its data files are read. Run this file to list the profiles.
"""

from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import pandas as pd

DATA = Path(__file__).resolve().parent.parent / "scenarios" / "bundled" / "data"

_MINUTES = 15


@cache
def _year() -> pd.DataFrame:
    package = find_spec("simbench")
    if package is None or package.origin is None:
        raise SystemExit("SimBench is not installed: pip install --no-deps simbench==1.6.3")
    folder = Path(package.origin).parent / "networks" / "1-complete_data-mixed-all-0-sw"
    loads = pd.read_csv(folder / "LoadProfile.csv", sep=";", usecols=lambda name: not name.endswith("_qload"))
    sources = pd.read_csv(folder / "RESProfile.csv", sep=";").drop(columns="time")
    return loads.join(sources).set_index("time")


def profiles(names: Sequence[str], start: str, steps: int, step_minutes: int) -> pd.DataFrame:
    """Mean power per unit of the rating, a column a name (`H0-A_pload`, `PV3`, `WP4`), from `start` in 2016.

    Stamps are those of each interval's start, and count on evenly across a clock change.
    """
    year = _year()
    rows_a_step, rest = divmod(step_minutes, _MINUTES)
    if rest or not rows_a_step:
        raise ValueError(f"step_minutes must be a multiple of {_MINUTES}")
    first = list(year.index).index(f"{pd.Timestamp(start):%d.%m.%Y %H:%M}")
    rows = year[list(names)].iloc[first : first + steps * rows_a_step].to_numpy()
    if len(rows) < steps * rows_a_step:
        raise ValueError("the period runs past the end of 2016")
    stamps = pd.date_range(start, periods=steps, freq=f"{step_minutes}min", name="time")
    return pd.DataFrame(rows.reshape(steps, rows_a_step, -1).mean(axis=1), index=stamps, columns=list(names))


def write_csv(table: pd.DataFrame, name: str, decimals: int = 3) -> Path:
    """Writes `table`, indexed by time, among the bundled data."""
    path = DATA / name
    # Adding zero turns the -0.0 that rounding leaves into 0.
    rounded = table.round(decimals) + 0.0
    rounded.to_csv(path, index_label="time", date_format="%Y-%m-%d %H:%M", float_format="%.10g", lineterminator="\n")
    return path


if __name__ == "__main__":
    print(*_year().columns, sep="\n")
