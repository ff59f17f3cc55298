"""The households' solvers against cvxpy, on a model written out again here."""

import os
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gridlet.agents.islanding import battery_projection
from gridlet.agents.islanding.battery_projection import BatteryProjection
from gridlet.agents.islanding.battery_qp import BatteryQP
from gridlet.agents.islanding.storage import HomeStorage
from gridlet.models.devices import Battery
from gridlet.models.solvers.jit_cache import interpreted

seeded = settings(derandomize=True, database=None, deadline=None)
seeds = st.integers(0, 2**32)


def random_battery(draws, lossy, cost=0.0):
    """Empty and full batteries, ratings of zero, and starts below the minimum all turn up."""
    capacity = draws.choice([4, draws.uniform(0.1, 12)])
    return Battery(
        capacity_kwh=capacity,
        initial_kwh=capacity * draws.choice([0, 1, draws.random(), draws.random()]),
        min_kwh=capacity * draws.choice([0, 0, draws.uniform(0, 0.5)]),
        final_kwh=capacity * draws.choice([0, 0, draws.random()]),
        charge_kw=draws.choice([0, 1, *draws.uniform(0.2, 5, 5)]),
        discharge_kw=draws.choice([0, 1, *draws.uniform(0.2, 5, 5)]),
        charge_efficiency=draws.uniform(0.6, 1) if lossy else 1,
        discharge_efficiency=draws.uniform(0.6, 1) if lossy else 1,
        self_discharge_per_hour=draws.choice([0, 0.08, 0.6]) if lossy else 0,
        quadratic_cost=cost,
    )


def random_wish(draws):
    wish = draws.normal(draws.normal(), 2, draws.integers(1, 49))
    # Whole numbers make knots coincide.
    return wish.round() if draws.random() < 0.3 else wish


def modelled(battery, steps, hours):
    charge, discharge = cp.Variable(steps, nonneg=True), cp.Variable(steps, nonneg=True)
    stored = cp.Variable(steps + 1)
    floor = np.full(steps, battery.min_kwh)
    floor[-1] = max(floor[-1], battery.final_kwh or 0)
    reach = [battery.reachable_kwh(battery.initial_kwh, step + 1, hours) for step in range(steps)]
    gain = battery.charge_efficiency * charge - discharge / battery.discharge_efficiency
    # Then only one schedule is left, which a solver's tolerance would blur where self-discharge is strong.
    out_of_reach = reach[-1] < floor[-1] and max(reach) < battery.capacity_kwh
    return charge - discharge, [
        *([charge == battery.charge_kw, discharge == 0] if out_of_reach else []),
        stored[0] == battery.initial_kwh,
        stored[1:] == (1 - battery.self_discharge_per_hour) ** hours * stored[:-1] + hours * gain,
        stored[1:] >= np.minimum(floor, reach),
        stored[1:] <= battery.capacity_kwh,
        charge <= battery.charge_kw,
        discharge <= battery.discharge_kw,
        charge / (battery.charge_kw or 1) + discharge / (battery.discharge_kw or 1) <= 1,
    ]


def least(objective, limits):
    return cp.Problem(cp.Minimize(objective), limits).solve(solver="CLARABEL")


@pytest.mark.parametrize("lossy", [False, True])
@settings(seeded, max_examples=30)
@given(seeds)
def test_the_kernel_finds_the_nearest_schedule(lossy, seed):
    draws = np.random.default_rng(seed)
    battery, wish, hours = random_battery(draws, lossy), random_wish(draws), draws.choice([0.25, 0.5, 1])
    power, limits = modelled(battery, len(wish), hours)
    distance = least(cp.sum_squares(power - wish), limits)

    found = BatteryProjection(battery, hours).nearest(wish, battery.initial_kwh)

    assert np.sum((found - wish) ** 2) == pytest.approx(distance, rel=1e-6, abs=1e-6)
    assert found == pytest.approx(power.value, abs=5e-3)


@pytest.mark.parametrize("lossy", [False, True])
@settings(seeded, max_examples=8)
@given(seeds)
def test_the_qp_weighs_private_costs_against_the_wish(lossy, seed):
    draws = np.random.default_rng(seed)
    batteries = [random_battery(draws, lossy, draws.choice([0, 0.3])) for _ in range(draws.integers(1, 4))]
    wish, rho = random_wish(draws), draws.choice([0.1, 2.0])
    powers, limits = zip(*(modelled(battery, len(wish), 0.5) for battery in batteries), strict=True)
    cost = sum(0.5 * b.quadratic_cost * cp.sum_squares(power) for b, power in zip(batteries, powers, strict=True))
    best = least(cost + rho / 2 * cp.sum_squares(sum(powers) - wish), [row for rows in limits for row in rows])

    storage = HomeStorage(batteries, 0.5, "osqp")
    found = storage.nearest(wish, rho)

    assert storage.cost(found) + rho / 2 * np.sum((sum(found) - wish) ** 2) == pytest.approx(best, rel=1e-4, abs=1e-5)


@settings(seeded, max_examples=10)
@given(seeds)
def test_a_probe_is_answered_with_the_cheapest_schedules(seed):
    draws = np.random.default_rng(seed)
    batteries = [random_battery(draws, lossy=True, cost=1.0) for _ in range(2)]
    price = np.maximum(random_wish(draws), 0)
    powers, limits = zip(*(modelled(battery, len(price), 0.5) for battery in batteries), strict=True)
    best = least(price @ sum(powers), [row for rows in limits for row in rows])

    assert price @ sum(HomeStorage(batteries, 0.5, "osqp").cheapest(1e8 * price)) == pytest.approx(best, abs=1e-4)


@settings(seeded, max_examples=60)
@given(seeds)
def test_set_points_carry_a_schedule_out_within_every_limit(seed):
    draws = np.random.default_rng(seed)
    battery = random_battery(draws, lossy=True)
    projection, stored = BatteryProjection(battery, 0.5), battery.initial_kwh
    schedule = projection.nearest(random_wish(draws), stored)
    for step, power in enumerate(schedule):
        charge, discharge = projection.first_step(schedule[step:], stored)
        stored = battery.stored_after(stored, charge, discharge, 0.5)
        assert charge - discharge == pytest.approx(power, abs=1e-7)
        assert charge / (battery.charge_kw or 1) + discharge / (battery.discharge_kw or 1) <= 1 + 1e-9
        assert stored <= battery.capacity_kwh + 1e-9
        assert stored >= battery.min_kwh - 1e-9 or discharge < 1e-9


def test_a_solver_stopped_early_is_flagged_and_its_answer_can_still_be_followed():
    battery = Battery(capacity_kwh=4, initial_kwh=1, charge_kw=2, discharge_kw=2, charge_efficiency=0.9)
    storage = HomeStorage([battery, battery], 1.0, "osqp")
    storage._qp = BatteryQP([battery, battery], 1.0, iterations=5)

    schedules = storage.nearest(np.full(24, -3.0))

    assert storage.inaccurate
    assert all(schedule.cumsum().min() >= -1 - 1e-9 for schedule in schedules)


def test_the_kernel_gives_the_same_schedule_as_plain_python(monkeypatch):
    draws = np.random.default_rng(3)
    battery, wish = random_battery(draws, lossy=True), draws.normal(0, 2, 48)
    compiled = BatteryProjection(battery, 0.5).nearest(wish, 0.1)
    monkeypatch.setattr(battery_projection, "kernel", lambda: interpreted(battery_projection._project))
    assert BatteryProjection(battery, 0.5).nearest(wish, 0.1) == pytest.approx(compiled, abs=1e-12)


@pytest.mark.slow
def test_machine_code_is_kept_where_it_can_be_and_made_anew_where_it_cannot_or_is_damaged(tmp_path):
    pytest.importorskip("numba")
    package = tmp_path / "kernels"
    package.mkdir()
    (package / "double.py").write_text("def double(given, made):\n    made[0] = 2 * given[0]\n")
    script = (
        "import sys, numpy; from gridlet.models.solvers.jit_cache import compiled; from kernels.double import double;"
        "given, made = numpy.full(1, 21.0), numpy.zeros(1); compiled(double, ())(given, made)();"
        "print(made[0], 'compiled' if 'numba' in sys.modules else 'loaded')"
    )

    def attempt():
        environment = {key: value for key, value in os.environ.items() if not key.startswith("XDG")}
        environment["HOME"] = str(tmp_path / "home")
        command = [sys.executable, "-c", script]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True).stdout

    # Files stand where the cache folders would go, which stops root too.
    (package / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert attempt() == "42.0 compiled\n"
    (tmp_path / "home").unlink()
    assert [attempt(), attempt()] == ["42.0 compiled\n", "42.0 loaded\n"]
    [kept] = (tmp_path / "home" / ".cache" / "gridlet").iterdir()
    kept.write_bytes(kept.read_bytes()[:-20])
    assert attempt() == "42.0 compiled\n"
