"""Writes the series of `dispatch-campus`: two days, so that the last step still plans a whole day ahead."""

import numpy as np
import pandas as pd
from simbench_series import profiles, write_csv

PEAK_LOAD_KW, PEAK_PV_KW = 100, 30


def main() -> None:
    table = profiles(["G3-A_pload", "PV3"], "2016-04-12 00:00", steps=192, step_minutes=15)
    shape = table / table.iloc[:96].max()
    hour = pd.DatetimeIndex(table.index).hour
    campus = pd.DataFrame(
        {
            "load_kw": PEAK_LOAD_KW * shape["G3-A_pload"].clip(upper=1),
            "critical_kw": 0.05 * PEAK_LOAD_KW * shape["G3-A_pload"].clip(upper=1),
            "pv_kw": PEAK_PV_KW * shape["PV3"].clip(0, 1),
            "import_price": np.select([(hour < 7) | (hour >= 23), (hour >= 16) & (hour < 21)], [0.08, 0.36], 0.15),
        }
    )
    print(write_csv(campus, "dispatch-campus.csv"))


if __name__ == "__main__":
    main()
