# Generators and batteries: Silva-Rodriguez and Li, Tables X and XI. The prices and tie lines are ours, and the
# series SimBench's (see data/).
version: 1
description: Four microgrids trade for a day; one is short of power and one has no generator
scheme: trading
step_minutes: 60
steps: 24
horizon: 24
grid:
  import_price: {file: data/trading-1.csv, column: import_price, unit: per_kWh}
  export_price: {file: data/trading-1.csv, column: export_price, unit: per_kWh}
microgrids:
  - name: mg1
    load_kw: {file: data/trading-1.csv, column: mg1_load_kw}
    renewables:
      - {source: wind, available_kw: {file: data/trading-1.csv, column: mg1_renewable_kw}}
    generators:
      - {min_kw: 100, max_kw: 650, cost_per_kwh: 0.33, start_cost: 15, running_cost_per_hour: 11}
      - {min_kw: 150, max_kw: 800, cost_per_kwh: 0.28, start_cost: 13, running_cost_per_hour: 8.7}
    batteries:
      - {capacity_kwh: 5000, min_kwh: 500, initial_kwh: 500, charge_kw: 1000, discharge_kw: 1000,
         charge_efficiency: 0.96, discharge_efficiency: 0.98}
      - {capacity_kwh: 3500, min_kwh: 350, initial_kwh: 350, charge_kw: 500, discharge_kw: 500,
         charge_efficiency: 0.96, discharge_efficiency: 0.98}
    connection: {limit_kw: 1500}
  - name: mg2
    load_kw: {file: data/trading-1.csv, column: mg2_load_kw}
    renewables:
      - {source: pv, available_kw: {file: data/trading-1.csv, column: mg2_renewable_kw}}
    generators:
      - {min_kw: 100, max_kw: 650, cost_per_kwh: 0.33, start_cost: 15, running_cost_per_hour: 11}
      - {min_kw: 150, max_kw: 800, cost_per_kwh: 0.28, start_cost: 13, running_cost_per_hour: 8.7}
      - {min_kw: 260, max_kw: 940, cost_per_kwh: 0.23, start_cost: 10.35, running_cost_per_hour: 7.4}
    batteries:
      - {capacity_kwh: 4200, min_kwh: 420, initial_kwh: 420, charge_kw: 800, discharge_kw: 800,
         charge_efficiency: 0.96, discharge_efficiency: 0.98}
      - {capacity_kwh: 2400, min_kwh: 240, initial_kwh: 240, charge_kw: 400, discharge_kw: 400,
         charge_efficiency: 0.96, discharge_efficiency: 0.98}
    connection: {limit_kw: 1500}
  - name: mg3
    load_kw: {file: data/trading-1.csv, column: mg3_load_kw}
    renewables:
      - {source: wind, available_kw: {file: data/trading-1.csv, column: mg3_renewable_kw}}
    generators:
      - {min_kw: 250, max_kw: 900, cost_per_kwh: 0.26, start_cost: 11.85, running_cost_per_hour: 8.45}
    batteries:
      - {capacity_kwh: 5000, min_kwh: 500, initial_kwh: 500, charge_kw: 1000, discharge_kw: 1000,
         charge_efficiency: 0.96, discharge_efficiency: 0.98}
      - {capacity_kwh: 3500, min_kwh: 350, initial_kwh: 350, charge_kw: 500, discharge_kw: 500,
         charge_efficiency: 0.96, discharge_efficiency: 0.98}
    connection: {limit_kw: 1500}
  - name: mg4
    load_kw: {file: data/trading-1.csv, column: mg4_load_kw}
    renewables:
      - {source: pv, available_kw: {file: data/trading-1.csv, column: mg4_renewable_kw}}
    batteries:
      - {capacity_kwh: 5000, min_kwh: 500, initial_kwh: 500, charge_kw: 1000, discharge_kw: 1000,
         charge_efficiency: 0.96, discharge_efficiency: 0.98}
      - {capacity_kwh: 3500, min_kwh: 350, initial_kwh: 350, charge_kw: 500, discharge_kw: 500,
         charge_efficiency: 0.96, discharge_efficiency: 0.98}
    connection: {limit_kw: 1500}
