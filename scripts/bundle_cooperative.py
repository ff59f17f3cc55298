"""Writes the grid and the profiles of `cooperative-simbench`.

Needs pandapower and `pip install --no-deps simbench==1.6.3`.
"""

import json

import pandapower
import simbench
from simbench_series import DATA, profiles, write_csv

GRID = "1-LV-rural1--0-sw"
DAY = "2016-07-06 00:00"


def main() -> None:
    network = simbench.get_simbench_net(GRID)
    del network["profiles"]
    # The libraries of standard types and the empty tables are most of the file, and pandapower restores them.
    document = json.loads(pandapower.to_json(network))
    kept = ("bus", "line", "trafo", "switch", "ext_grid", "load", "sgen", "f_hz", "sn_mva", "version", "format_version")
    document["_object"] = {key: document["_object"][key] for key in kept}
    (DATA / "cooperative-rural1.json").write_text(json.dumps(document, separators=(",", ":")) + "\n", encoding="utf-8")
    names = sorted({*(f"{profile}_pload" for profile in network.load.profile), *network.sgen.profile})
    write_csv(profiles(names, DAY, 96, 15), "cooperative-profiles.csv", decimals=4)


if __name__ == "__main__":
    main()
