"""Runs a pandapower network as a feeder, and compares the result with `runpp`."""

import csv
import warnings

import numpy as np
import pytest

from support.run import run


def import_pandapower(module="pandapower"):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip(module)


def on_file(path, **keys):
    base = {"scheme": "cooperative", "step_minutes": 15, "steps": 1, "objective": "losses"}
    return base | keys | {"feeder": {"file": str(path)} | keys.get("feeder", {})}


def saved(network, folder):
    import_pandapower().to_json(network, str(folder / "grid.json"))
    return folder / "grid.json"


def assert_equals_runpp(network, folder, path=None, **keys):
    """Compares voltages, losses, loadings and the import, and returns the run's summary."""
    summary = run(on_file(path or saved(network, folder), method="alone", **keys), folder / "run")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import_pandapower().runpp(network, numba=False, tolerance_mva=1e-9)
    with (folder / "run" / "timeseries.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))

    def ours(element, key):
        return np.array([float(row[key] or "nan") for row in rows if row["element"] == element])

    # Names need not be given or distinct, and merged buses have one row, so each voltage is matched with the nearest.
    apart_pu = np.abs(np.subtract.outer(_given(ours("bus", "voltage_pu")), _given(network.res_bus.vm_pu.to_numpy())))
    assert max(apart_pu.min(axis=0).max(), apart_pu.min(axis=1).max()) < 1e-7
    for element, table in (("line", network.res_line), ("transformer", network.res_trafo)):
        theirs_kw = 1e3 * table.pl_mw.fillna(0).to_numpy()
        assert np.nan_to_num(ours(element, "loss_kw")) == pytest.approx(theirs_kw, rel=1e-5, abs=1e-6)
    allowed = network.line.get("max_loading_percent", np.nan) * np.ones(len(network.line))
    loading = np.nan_to_num(100 * network.res_line.loading_percent / np.nan_to_num(allowed, nan=100))
    assert np.nan_to_num(ours("line", "loading_percent")) == pytest.approx(loading, rel=1e-5, abs=1e-4)
    assert ours("feeder", "power_kw")[0] == pytest.approx(1e3 * network.res_ext_grid.p_mw.sum(), rel=1e-6, abs=1e-4)
    return summary


def _given(values):
    return values[~np.isnan(values)]
