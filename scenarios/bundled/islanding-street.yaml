version: 1
description: 30 homes with batteries prepare for a disconnection at 16:00 and carry themselves for as long as they can
scheme: islanding
step_minutes: 30
steps: 60
horizon: 48
disconnect_step: 32
households:
  # One household for each column of the files: home1 to home30. The series are SimBench's; see data/NOTICE.txt.
  - name: home
    load_kw: {file: data/islanding-street-load.csv, columns: all, unit: kW}
    pv_kw: {file: data/islanding-street-pv.csv, columns: all, unit: kW}
    batteries:
      - capacity_kwh: 6
        initial_kwh: 2
        min_kwh: 0.5
        charge_kw: 2.5
        discharge_kw: 2.5
        charge_efficiency: 0.95
        discharge_efficiency: 0.95
