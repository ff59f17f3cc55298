version: 1
scheme: interconnected
step_minutes: 30
steps: 6
horizon: 3
microgrids:
  - name: windy
    load_kw: [20, 25, 30, 30, 25, 20, 20, 25]
    renewables:
      - {source: wind, rated_kw: 100, available_kw: [90, 80, 70, 40, 60, 85, 95, 70], shortfall_cost: 0.002}
    generators:
      - {min_kw: 10, max_kw: 50, running_cost_per_hour: 1, cost_per_kwh: 0.3, quadratic_cost: 0.0005}
    batteries:
      - {capacity_kwh: 60, initial_kwh: 30, charge_kw: 30, discharge_kw: 30, quadratic_cost: 0.0005}
    connection: {limit_kw: 50, price_per_kwh: 0.1, fee_per_kwh: 0.01}
  - name: sunny
    load_kw: [35, 30, 30, 35, 40, 45, 45, 40]
    renewables:
      - {source: pv, rated_kw: 60, available_kw: [5, 20, 45, 55, 40, 15, 0, 0], shortfall_cost: 0.002}
    generators:
      - {min_kw: 10, max_kw: 50, running_cost_per_hour: 1, cost_per_kwh: 0.3, quadratic_cost: 0.0005}
    batteries:
      - {capacity_kwh: 60, initial_kwh: 10, charge_kw: 30, discharge_kw: 30, quadratic_cost: 0.0005}
    connection: {limit_kw: 50, price_per_kwh: 0.1, fee_per_kwh: 0.01}
  - name: town
    load_kw: [45, 50, 55, 60, 55, 50, 45, 40]
    generators:
      - {max_kw: 80, cost_per_kwh: 0.25, quadratic_cost: 0.001}
    connection: {limit_kw: 50, price_per_kwh: 0.1, fee_per_kwh: 0.01}
lines:
  - {name: north, between: [windy, sunny], susceptance: 20, limit_kw: 40, quadratic_cost: 0.0004}
  - {name: east, between: [windy, town], susceptance: 20, limit_kw: 25, quadratic_cost: 0.0004}
  - {name: south, between: [sunny, town], susceptance: 10, limit_kw: 40, quadratic_cost: 0.0008}
