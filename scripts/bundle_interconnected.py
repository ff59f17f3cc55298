"""Writes the series of the bundled `interconnected-week`: a spring week and one horizon more."""

from simbench_series import profiles, write_csv

LOADS = ["mv_rural_pload", "mv_semiurb_pload", "mv_urban_pload", "mv_comm_pload"]
RENEWABLES = ["WP1", "WP4", "PV3", "PV5"]

if __name__ == "__main__":
    table = profiles(LOADS + RENEWABLES, "2016-04-11", steps=336 + 11, step_minutes=30)
    print(write_csv(table.clip(lower=0), "interconnected-week.csv", decimals=4))
