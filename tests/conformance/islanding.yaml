version: 1
scheme: islanding
step_minutes: 60
steps: 6
horizon: 6
disconnect_step: 2
households:
  - name: home1
    load_kw: [1.0, 0.4, 1.6, 2.1, 1.3, 2.4, 0.6, 1.9, 0.8, 1.2, 0.7]
    pv_kw: [0, 1.5, 1.0, 0.2, 0, 0, 0, 0, 0.5, 1.0, 0.3]
    batteries:
      - {capacity_kwh: 5, initial_kwh: 2, charge_kw: 1.5, discharge_kw: 2, charge_efficiency: 0.95, discharge_efficiency: 0.9}
  - name: home2
    load_kw: [0.5, 0.3, 0.9, 0.7, 1.1, 1.8, 0.4, 0.6, 1.5, 0.3, 0.9]
    batteries:
      - {capacity_kwh: 3, initial_kwh: 1, min_kwh: 0.3, charge_kw: 1, discharge_kw: 1.5, self_discharge_per_hour: 0.02}
  - name: home3
    load_kw: [0.3, 0.2, 0.6, 0.8, 0.9, 1.2, 0.2, 0.5, 0.4, 0.6, 0.3]
