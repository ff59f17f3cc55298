description: Two farms on a feeder keep its losses low
scheme: cooperative
method: method.py:Stepped
tuning: {levels: 20}
step_minutes: 15
steps: 3
objective: losses
feeder:
  voltage_v: 400
  source: {bus: station}
  lines:
    - {name: trunk, between: [station, fork], r_ohm: 0.05, x_ohm: 0.03, limit_a: 140}
    - {name: north, between: [fork, hill], r_ohm: 0.12, x_ohm: 0.05, limit_a: 140}
    - {name: south, between: [fork, vale], r_ohm: 0.10, x_ohm: 0.04, limit_a: 140}
loads:
  - {name: upper-farm, bus: hill, load_kw: [12, 14, 13]}
  - {name: lower-farm, bus: vale, load_kw: [5, 4, 3]}
generators:
  - {name: engine, bus: hill, max_kw: 25, cost_per_kwh: 0.6}
batteries:
  - {name: battery, bus: vale, capacity_kwh: 30, initial_kwh: 20, charge_kw: 6, discharge_kw: 6}
