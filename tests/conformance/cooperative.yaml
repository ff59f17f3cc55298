description: Two farms, one device of each kind and three lines
version: 1
scheme: cooperative
step_minutes: 15
steps: 6
objective: losses
tuning: {max_rounds: 5}
grid: {import_price: 0.4, export_price: 0.1, retail_price: 0.5}
feeder:
  voltage_v: 400
  source: {bus: station, voltage_pu: 1.02}
  lines:
    - {name: trunk, between: [station, fork], r_ohm: 0.05, x_ohm: 0.03, limit_a: 140}
    - {name: north, between: [fork, hill], r_ohm: 0.12, x_ohm: 0.05, limit_a: 140}
    - {name: south, between: [fork, vale], r_ohm: 0.10, x_ohm: 0.04, limit_a: 140}
loads:
  - {name: farm1, bus: hill, load_kw: [12, 14, 13, 11, 12, 13], tan_phi: 0.4}
  - {name: farm2, bus: vale, load_kw: [9, 8, 10, 11, 9, 8], tan_phi: 0.4}
flexible_loads:
  - {name: school, bus: hill, min_kw: 2, max_kw: 4, tan_phi: 0.4}
generators:
  - {name: engine, bus: fork, max_kw: 25, cost_per_kwh: 0.6, tan_phi: 0.4, grid_forming: true}
renewables:
  - {name: roof, bus: hill, available_kw: [3, 4, 5, 5, 4, 3]}
batteries:
  - {name: battery, bus: vale, capacity_kwh: 30, initial_kwh: 20, charge_kw: 6, discharge_kw: 6}
