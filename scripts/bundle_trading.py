"""Writes the series of `trading-1`, `trading-2` and `trading-3`: one day each, in hours."""

import numpy as np
import pandas as pd
from simbench_series import profiles, write_csv

# The day, and for each microgrid its load's profile and rating, then its renewable's, in kW.
NETWORKS = {
    "trading-1": (
        "2016-04-13",
        [
            ("mv_rural_pload", 3200, "WP1", 2200),
            ("mv_urban_pload", 7000, "PV1", 1500),
            ("mv_semiurb_pload", 3000, "WP4", 2000),
            ("mv_comm_pload", 2000, "PV5", 3500),
        ],
    ),
    "trading-2": (
        "2016-07-06",
        [
            ("mv_comm_pload", 4000, "PV3", 2000),
            ("mv_urban_pload", 7000, "PV1", 1000),
            ("mv_rural_pload", 2500, "WP4", 2000),
        ],
    ),
    "trading-3": (
        "2016-05-10",
        [
            ("mv_semiurb_pload", 3000, "PV1", 1500),
            ("mv_urban_pload", 3500, "WP1", 1000),
            ("mv_comm_pload", 2500, "WP4", 1500),
            ("mv_rural_pload", 1500, "PV5", 3000),
        ],
    ),
}


def main() -> None:
    hour = np.arange(24)
    import_price = np.select([(hour < 7) | (hour >= 23), (hour >= 16) & (hour < 21)], [0.17, 0.38], 0.27)
    for network, (day, microgrids) in NETWORKS.items():
        columns = {}
        for number, (load, load_kw, renewable, rated_kw) in enumerate(microgrids, 1):
            table = profiles([load, renewable], f"{day} 00:00", steps=24, step_minutes=60)
            columns[f"mg{number}_load_kw"] = load_kw * table[load]
            columns[f"mg{number}_renewable_kw"] = rated_kw * table[renewable].clip(lower=0)
        series = pd.DataFrame(columns).assign(import_price=import_price, export_price=import_price / 2)
        print(write_csv(series, f"{network}.csv"))


if __name__ == "__main__":
    main()
