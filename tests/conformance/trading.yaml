version: 1
scheme: trading
step_minutes: 60
steps: 6
horizon: 6
grid:
  import_price: [0.2, 0.2, 0.4, 0.4, 0.3, 0.2]
  export_price: 0.1
microgrids:
  - name: town
    load_kw: [40, 50, 70, 80, 60, 40]
    generators:
      - {min_kw: 10, max_kw: 50, cost_per_kwh: 0.28, running_cost_per_hour: 1, start_cost: 1}
    connection: {limit_kw: 100}
  - name: farm
    load_kw: 10
    renewables:
      - {source: wind, available_kw: [70, 60, 20, 10, 30, 60]}
    batteries:
      - {capacity_kwh: 40, initial_kwh: 5, charge_kw: 20, discharge_kw: 20, charge_efficiency: 0.95}
    connection: {limit_kw: 100}
  - name: mill
    load_kw: [10, 20, 30, 30, 20, 10]
    renewables:
      - {source: pv, available_kw: [0, 15, 40, 35, 10, 0]}
    connection: {limit_kw: 50}
