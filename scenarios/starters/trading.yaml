description: A town, a wind farm and a mill trade behind one connection to the main grid
scheme: trading
method: method.py:Sharing
tuning: {rho: 0.005}
step_minutes: 60
steps: 4
horizon: 4
replan_every: 1
grid:
  import_price: [0.2, 0.4, 0.4, 0.3]
  export_price: 0.1
microgrids:
  - name: town
    load_kw: [40, 70, 80, 60]
    generators: [{max_kw: 50, cost_per_kwh: 0.28}]
    connection: {limit_kw: 100}
  - name: farm
    load_kw: 10
    renewables: [{source: wind, available_kw: [90, 40, 10, 30]}]
    batteries: [{capacity_kwh: 40, initial_kwh: 5, charge_kw: 20, discharge_kw: 20, charge_efficiency: 0.95}]
    connection: {limit_kw: 100}
  - name: mill
    load_kw: [10, 30, 30, 20]
    renewables: [{source: pv, available_kw: [0, 45, 35, 10]}]
    connection: {limit_kw: 50}
