"""Writes the load and PV series of the bundled islanding scenarios, in kW.

SimBench has few household and PV profiles, so homes differ by profile, by size and by the week that their load is
taken from. All share the same days of sunshine, as neighbours do.
"""

import numpy as np
import pandas as pd
from simbench_series import profiles, write_csv

START = pd.Timestamp("2016-05-09")
STEP_MINUTES = 30
HOUSEHOLDS = ["H0-A_pload", "H0-B_pload", "H0-C_pload", "H0-G_pload", "H0-L_pload"]
ROOFS = ["PV1", "PV2", "PV3", "PV4"]


def street(homes: int, steps: int, seed: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The load and the PV of each home."""
    draws = np.random.default_rng(seed)
    sun = profiles(ROOFS, str(START), steps, STEP_MINUTES)
    loads, pvs = {}, {}
    for home in range(homes):
        start = START + pd.Timedelta(weeks=int(draws.integers(-5, 21)))
        shape = profiles([HOUSEHOLDS[home % len(HOUSEHOLDS)]], str(start), steps, STEP_MINUTES).iloc[:, 0].to_numpy()
        daily_kwh = draws.uniform(9, 22)
        loads[str(home + 1)] = shape / shape.mean() * daily_kwh / 24
        peak_kw = draws.uniform(1.5, 4) if draws.random() < 0.6 else 0.0
        pvs[str(home + 1)] = peak_kw * sun[ROOFS[home % len(ROOFS)]].to_numpy()
    return pd.DataFrame(loads, index=sun.index), pd.DataFrame(pvs, index=sun.index)


if __name__ == "__main__":
    load_kw, pv_kw = street(homes=30, steps=192, seed=1)
    print(write_csv(load_kw, "islanding-street-load.csv"), write_csv(pv_kw, "islanding-street-pv.csv"), sep="\n")
    load_kw, pv_kw = street(homes=300, steps=147, seed=2)
    print(write_csv(load_kw - pv_kw, "islanding-300-net-load.csv"))
