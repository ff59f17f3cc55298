"""The plant and one household, driven by hand."""

import numpy as np
import pytest

from gridlet.agents.islanding.household import Household
from gridlet.protocol.controller import Apply, Measurement, Received
from gridlet.protocol.islanding import Accept, Signal
from gridlet.schemes.grid import GridState
from gridlet.schemes.islanding.scheme import Islanding
from gridlet.schemes.loading import load

BATTERY = {"capacity_kwh": 4, "initial_kwh": 1, "charge_kw": 5, "discharge_kw": 5}


def scenario(load_kw=1, battery=BATTERY, **keys):
    home = {"name": "home", "load_kw": load_kw, "batteries": [battery]}
    return load({"scheme": "islanding", "step_minutes": 60, "steps": 2, "horizon": 2, "households": [home]} | keys)


def step_with(set_points, reconnect_step=None, **keys):
    plant = Islanding().plant(scenario(**keys))
    plant.begin(0, GridState())
    plant.apply("home", set_points)
    plant.apply("coordinator", {"reconnect_step": reconnect_step})
    return plant.advance()


@pytest.mark.parametrize(
    ("set_points", "battery_kw", "limit"),
    [
        ({"discharge_kw": [3]}, -1, "the energy it holds"),
        ({"charge_kw": [4]}, 3, "its capacity"),
        ({"charge_kw": [6], "discharge_kw": [5]}, 0, "its power rating"),
        ({"charge_kw": [-1]}, 0, "its power rating"),
    ],
)
def test_an_order_past_a_limit_is_cut_back_and_counted(set_points, battery_kw, limit):
    result = step_with(set_points)
    assert result.rows[0]["battery_kw"] == pytest.approx(battery_kw)
    assert [violation.split(", past ")[1] for violation in result.violations] == [limit]


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("home", {"charge": [1]}),
        ("home", {"charge_kw": [1, 1]}),
        ("home", {"reconnect_step": 1}),
        ("coordinator", {"charge_kw": [1]}),
        ("coordinator", {"reconnect_step": 1.5}),
    ],
)
def test_malformed_set_points_and_those_of_another_party_are_refused(name, values):
    with pytest.raises(ValueError, match="set point"):
        Islanding().plant(scenario()).apply(name, values)


def test_primary_control_takes_up_what_it_can_and_the_rest_is_unserved_or_curtailed():
    short = step_with({}, load_kw=3, disconnect_step=0, reconnect_step=2)
    assert (short.imbalance_kwh, short.unserved_kwh, short.violations) == (1, 2, [])
    surplus = step_with({}, load_kw=-5, disconnect_step=0, reconnect_step=2)
    assert (surplus.imbalance_kwh, surplus.rows[0]["curtailed_kw"], surplus.rows[0]["stored_kwh"]) == (3, 2, 4)


def test_with_no_set_point_the_switch_closes_at_the_first_deficit():
    result = step_with({}, load_kw=3, disconnect_step=0)
    assert (result.rows[0]["islanded"], result.unserved_kwh, result.rows[0]["stored_kwh"]) == (0, 0, 1)


def test_a_private_cost_is_a_rate():
    result = step_with({"charge_kw": [2]}, battery=BATTERY | {"quadratic_cost": 0.5}, step_minutes=15)
    assert result.cost == pytest.approx(0.5 * 2**2 / 4)


class TestHousehold:
    def setup_method(self):
        street = scenario()
        self.household = Household(Islanding().cast(street)[1].setup)
        self.household.handle(Measurement(0, 0, 0, Islanding().plant(street).measure("home")))

    def tell(self, message):
        return list(self.household.handle(Received(0, "coordinator", message)))

    def demand_after(self, round_, pi_kw, probe=False):
        actions = self.tell(Signal(step=0, round=round_, pi_kw=np.array(pi_kw, dtype=float), probe=probe))
        return actions[0].message.demand_kw.tolist() if actions else None

    def test_a_repeated_or_stale_signal_does_not_move_the_plan(self):
        assert self.demand_after(2, [-1, 0]) == self.demand_after(2, [-1, 0]) == [2, 1]
        assert self.demand_after(1, [-1, 0]) is None
        assert self.demand_after(3, [0, 0]) == [2, 1]

    def test_a_probe_is_answered_but_not_adopted(self):
        assert self.demand_after(1, [0, 1e9], probe=True) == pytest.approx([4, -3])
        assert self.demand_after(2, [0, 0]) == [1, 1]

    def test_the_accepted_plan_is_followed_even_if_it_is_not_the_last(self):
        self.demand_after(1, [-1, 0])
        self.demand_after(2, [-1, 0])
        assert Apply({"charge_kw": [1], "discharge_kw": [0]}) in self.tell(Accept(step=0, round=2, plan_round=1))

    def test_a_plan_that_it_never_made_is_not_acknowledged(self):
        assert self.tell(Accept(step=0, round=2, plan_round=1)) == []
