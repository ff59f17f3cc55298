description: A wind farm, a solar village and a town share their power
scheme: interconnected
method: method.py:Exchange
tuning: {rho: 0.005}
step_minutes: 60
steps: 3
horizon: 4
microgrids:
  - name: farm
    load_kw: 15
    renewables: [{source: wind, available_kw: [70, 55, 30, 10, 25, 60]}]
    batteries: [{capacity_kwh: 40, initial_kwh: 10, charge_kw: 20, discharge_kw: 20, quadratic_cost: 0.001}]
    generators: [{max_kw: 20, cost_per_kwh: 0.4, quadratic_cost: 0.002}]
    connection: {limit_kw: 60}
  - name: village
    load_kw: [20, 20, 25, 35, 40, 30]
    renewables: [{source: pv, available_kw: [25, 40, 30, 10, 0, 0]}]
    generators: [{max_kw: 45, cost_per_kwh: 0.3, quadratic_cost: 0.002}]
    connection: {limit_kw: 60}
  - name: town
    load_kw: [60, 65, 70, 80, 75, 60]
    generators: [{max_kw: 90, cost_per_kwh: 0.2, quadratic_cost: 0.001}]
    connection: {limit_kw: 60}
lines:
  - {name: north, between: [farm, village]}
  - {name: south, between: [village, town]}
