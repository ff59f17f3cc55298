description: A clinic meets an outage that nobody announced
scheme: dispatch
method: method.py:Hedged
tuning: {markup_per_hour: 0.1}
step_minutes: 60
steps: 6
horizon: 4
grid: {import_price: 0.2, export_price: 0.05}
faults:
  - grid_outage steps=3-4
microgrids:
  - name: clinic
    load_kw: [20, 20, 25, 30, 30, 20, 20, 20, 20]
    generators: [{max_kw: 40, cost_per_kwh: 0.6}]
    batteries: [{capacity_kwh: 60, initial_kwh: 10, charge_kw: 30, discharge_kw: 30, charge_efficiency: 0.95}]
    connection: {limit_kw: 100}
