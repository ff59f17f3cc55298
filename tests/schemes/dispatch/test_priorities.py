"""Load before `final_kwh`, caps that follow the load, standby generators, and storing: for every planner."""

import pandas as pd
import pytest
from support.run import run

BACKUP = {"capacity_kwh": 40, "initial_kwh": 40, "charge_kw": 20, "discharge_kw": 20, "final_kwh": 40}
STANDBY = {"min_kw": 10, "max_kw": 100, "cost_per_kwh": 0.4}
OPTIONAL = {"critical_kw": 0, "shed_cost_per_kwh": 5}
PLANNERS = ["dispatch/milp", "dispatch/central", "trading/two_phase"]
PLANNERS += [
    pytest.param(name, marks=pytest.mark.slow) for name in ("dispatch/alone", "trading/central", "trading/alone")
]


@pytest.fixture(params=PLANNERS)
def play(request, tmp_path):
    """Runs one microgrid, and adds its rows of the time series to the summary."""
    scheme, method = request.param.split("/")

    def play(steps, microgrid, *faults, buy=0.3, sell=0.05, **keys):
        document = {"scheme": scheme, "method": method, "step_minutes": 60, "steps": steps, "horizon": steps}
        document |= {"replan_every": 1, "grid": {"import_price": buy, "export_price": sell}, **keys}
        document["microgrids"] = [{"name": "m", "connection": {"limit_kw": 200}, **microgrid}]
        summary = run(document, tmp_path, faults=faults)
        series = pd.read_csv(tmp_path / "timeseries.csv")
        assert summary["violations"] == 0
        return {**summary, "rows": series[series["name"] == "m"].to_dict("list")}

    return play


def test_a_backup_battery_carries_an_outage_and_is_filled_again_at_once(play):
    result = play(6, {"load_kw": 10, **OPTIONAL, "batteries": [BACKUP]}, "grid_outage steps=1-2")
    assert (result["status"], result["unserved_kwh"], result["cost"]) == ("ok", 0, pytest.approx(18))
    assert result["rows"]["stored_kwh"] == pytest.approx([40, 30, 20, 40, 40, 40])


def test_as_published_the_final_charge_is_kept_while_load_with_a_price_is_shed(play):
    microgrid = {"load_kw": 10, **OPTIONAL, "batteries": [BACKUP]}
    result = play(2, microgrid, "grid_outage steps=1", tuning={"as_published": True})
    assert result["unserved_kwh"] == pytest.approx(10)


def test_the_final_charge_gives_way_only_as_far_as_the_load_needs(play):
    # Importing at 0.9 is dear, and shedding at 0.6 cheaper, but neither is a reason to drain the battery.
    microgrid = {"load_kw": [10, 10], **OPTIONAL, "shed_cost_per_kwh": 0.6, "batteries": [BACKUP]}
    result = play(2, microgrid, "grid_outage steps=1 announced=true", buy=0.9, sell=0.8)
    assert result["rows"]["stored_kwh"] == pytest.approx([40, 30], abs=1e-4)
    assert result["rows"]["unserved_kw"] == pytest.approx([10, 0], abs=1e-4)


@pytest.mark.parametrize(("sell", "exchange_kw"), [(0, [-50, -30, -10]), (-0.1, [0, 0, 0])])
def test_a_cap_from_a_low_forecast_causes_no_import(play, sell, exchange_kw):
    result = play(3, {"load_kw": [10, 30, 50], "renewables": [{"available_kw": 60}]}, sell=sell, forecast="persistence")
    assert result["rows"]["exchange_kw"] == pytest.approx(exchange_kw, abs=1e-6)
    assert result["cost"] == pytest.approx(0, abs=1e-6)


def test_a_cap_stays_where_the_main_grid_pays_for_imports(play):
    microgrid = {"load_kw": [10, 30], "renewables": [{"available_kw": 60}]}
    assert play(2, microgrid, buy=-0.1, sell=-0.2, forecast="persistence")["cost"] == pytest.approx(-4)


def test_in_an_outage_a_cap_is_lifted_before_a_battery_drains_or_a_generator_starts(play):
    microgrid = {"load_kw": [10, 50], "renewables": [{"available_kw": 60}], "generators": [STANDBY]}
    result = play(2, {**microgrid, "batteries": [BACKUP]}, "grid_outage", forecast="persistence")
    assert (result["unserved_kwh"], result["thermal_kwh"], result["rows"]["stored_kwh"]) == (0, 0, [40, 40])


def test_a_standby_generator_starts_when_the_sun_fails_unforeseen(play):
    generators = [{**STANDBY, "min_kw": 90, "cost_per_kwh": 0.3}, STANDBY]
    microgrid = {"load_kw": 20, "renewables": [{"available_kw": [30, 30, 0, 0]}], "generators": generators}
    result = play(4, microgrid, "grid_outage", forecast="persistence")
    assert (result["status"], result["unserved_kwh"], result["cost"]) == ("ok", 0, pytest.approx(16))


def test_a_standby_generator_starts_when_the_load_outgrows_the_tie_line(play):
    microgrid = {"load_kw": [10, 50], "generators": [STANDBY], "connection": {"limit_kw": 20}}
    result = play(2, microgrid, forecast="persistence")
    assert (result["unserved_kwh"], result["cost"]) == (0, pytest.approx(3 + 6 + 12))


@pytest.mark.parametrize(
    ("load", "cost", "unserved_kwh"),
    [({}, 4, 0), (OPTIONAL, 4, 0), ({**OPTIONAL, "shed_cost_per_kwh": 0.5}, 2, 4)],
)
def test_a_generator_spills_for_a_load_under_its_minimum_unless_shedding_is_cheaper(play, load, cost, unserved_kwh):
    result = play(1, {"load_kw": 4, **load, "generators": [STANDBY]}, "grid_outage")
    assert (result["cost"], result["unserved_kwh"]) == pytest.approx((cost, unserved_kwh))
    assert (result["status"], result["objective"]) == ("ok", pytest.approx(cost))


@pytest.mark.parametrize("load", [{}, OPTIONAL])
def test_load_is_not_shed_for_a_forecast_that_was_too_high(play, load):
    generator = {**STANDBY, "max_kw": 20}
    result = play(2, {"load_kw": [30, 20], **load, "generators": [generator]}, "grid_outage", forecast="persistence")
    assert result["rows"]["unserved_kw"] == pytest.approx([10, 0])


def test_shedding_for_money_stops_at_the_true_critical_load(play):
    microgrid = {"load_kw": [30, 12], "critical_kw": 10, "shed_cost_per_kwh": 0.1}
    result = play(2, microgrid, forecast="persistence")
    assert (result["status"], result["rows"]["unserved_kw"]) == ("ok", pytest.approx([20, 2]))


@pytest.mark.parametrize("faults", [["grid_outage"], []])
def test_a_surplus_is_stored_although_the_horizon_has_no_use_for_it(play, faults):
    battery = {"capacity_kwh": 40, "initial_kwh": 0, "charge_kw": 10, "discharge_kw": 10}
    battery |= {"charge_efficiency": 0.95, "discharge_efficiency": 0.95}
    microgrid = {"load_kw": 10, "renewables": [{"available_kw": [30] * 5 + [0] * 3}], "batteries": [battery]}
    result = play(8, microgrid, *faults, sell=0, horizon=2)
    assert result["rows"]["stored_kwh"][:5] == pytest.approx([9.5, 19, 28.5, 38, 40])
    assert (result["unserved_kwh"], result["cost"]) == (0, pytest.approx(0, abs=1e-6))
