version: 1
scheme: dispatch
step_minutes: 60
steps: 6
horizon: 4
grid:
  import_price: [0.1, 0.1, 0.4, 0.4, 0.2, 0.1]
  export_price: 0.05
microgrids:
  - name: campus
    load_kw: [40, 50, 70, 80, 60, 40]
    critical_kw: 10
    shed_cost_per_kwh: 5
    renewables:
      - {source: pv, available_kw: [0, 10, 25, 20, 5, 0]}
    generators:
      - {min_kw: 10, max_kw: 40, cost_per_kwh: 0.28, running_cost_per_hour: 1.5, start_cost: 3}
    batteries:
      - {capacity_kwh: 50, min_kwh: 5, initial_kwh: 20, charge_kw: 25, discharge_kw: 25, charge_efficiency: 0.95}
    connection: {limit_kw: 100}
  - name: farm
    load_kw: [8, 8, 12, 12, 10, 8]
    renewables:
      - {source: wind, available_kw: [20, 15, 5, 0, 0, 10]}
    batteries:
      - {capacity_kwh: 20, initial_kwh: 5, charge_kw: 10, discharge_kw: 10, discharge_efficiency: 0.9}
    connection: {limit_kw: 20}
