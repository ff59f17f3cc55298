# The ratings are those of the textbook campus; the prices are ours, and the series SimBench's (see data/).
version: 1
description: A campus with PV, a battery and a generator rides through an announced evening outage
scheme: dispatch
step_minutes: 15
steps: 96
horizon: 96
faults:
  - {kind: grid_outage, steps: 72-83, announced: true}  # 18:00 to 21:00
grid:
  import_price: {file: data/dispatch-campus.csv, column: import_price, unit: per_kWh}
  export_price: 0.05
microgrids:
  - name: campus
    load_kw: {file: data/dispatch-campus.csv, column: load_kw}
    critical_kw: {file: data/dispatch-campus.csv, column: critical_kw}
    shed_cost_per_kwh: 5
    renewables:
      - {source: pv, rated_kw: 30, available_kw: {file: data/dispatch-campus.csv, column: pv_kw}}
    generators:
      - {min_kw: 10, max_kw: 40, cost_per_kwh: 0.28, running_cost_per_hour: 1.5, start_cost: 3}
    batteries:
      - capacity_kwh: 50
        min_kwh: 5
        initial_kwh: 25
        final_kwh: 25
        charge_kw: 25
        discharge_kw: 25
        charge_efficiency: 0.95
        discharge_efficiency: 0.95
    connection: {limit_kw: 120}
