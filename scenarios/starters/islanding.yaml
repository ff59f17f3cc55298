description: Four homes flatten their load, and leave the grid for two hours
scheme: islanding
method: method.py:Dual
tuning: {step_size: 0.02}
step_minutes: 60
steps: 4
horizon: 7
disconnect_step: 1
max_islanding_steps: 2
households:
  - name: ada
    load_kw: [0.4, 0.6, 1.8, 2.6, 1.9, 0.8, 0.5, 0.4, 0.6, 1.1]
    batteries: [{capacity_kwh: 6, initial_kwh: 4, charge_kw: 3, discharge_kw: 3, quadratic_cost: 0.02}]
  - name: ben
    load_kw: [0.5, 0.5, 0.9, 1.7, 2.2, 1.2, 0.6, 0.5, 0.5, 0.8]
    pv_kw: [1.6, 1.0, 0.3, 0, 0, 0, 0, 0, 0, 0]
    batteries: [{capacity_kwh: 4, initial_kwh: 2, charge_kw: 2, discharge_kw: 2, quadratic_cost: 0.03}]
  - name: cleo
    load_kw: [0.3, 0.4, 1.2, 2.0, 1.4, 0.9, 0.3, 0.3, 0.4, 0.7]
    batteries: [{capacity_kwh: 3, initial_kwh: 2, charge_kw: 1, discharge_kw: 2, quadratic_cost: 0.02}]
  - name: dev
    load_kw: [0.6, 0.7, 1.0, 1.5, 1.6, 1.0, 0.7, 0.5, 0.5, 0.6]
