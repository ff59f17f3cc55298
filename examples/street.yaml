scheme: islanding
step_minutes: 60
steps: 8
horizon: 8
disconnect_step: 2
households:
  - name: home1
    load_kw: [0.5, 0.5, 1.0, 1.5, 1.0, 0.5, 0.5, 0.5]
    batteries: [{capacity_kwh: 6, initial_kwh: 3, charge_kw: 2, discharge_kw: 3}]
  - name: home2
    load_kw: [0.4, 0.6, 0.8, 0.5, 0.7, 0.9, 0.6, 0.4]
    batteries: [{capacity_kwh: 4, initial_kwh: 1, charge_kw: 2, discharge_kw: 2}]
  - {name: home3, load_kw: 0.5}
controllers:
  - {nodes: home1, use: cautious.py:Cautious, options: {reserve_kwh: 2}}
