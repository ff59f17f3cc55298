version: 1
description: Braun et al.'s 300 homes and batteries over 50 hours, on SimBench series in place of their Ausgrid data
scheme: islanding
step_minutes: 30
steps: 100
horizon: 48
disconnect_step: 48
households:
  # Load minus PV, one household a column. The series are SimBench's; see data/NOTICE.txt.
  - name: home
    load_kw: {file: data/islanding-300-net-load.csv, columns: all, unit: kW}
    batteries:
      - capacity_kwh: 4
        initial_kwh: 2
        charge_kw: 0.9
        discharge_kw: 0.882  # the paper's 0.9 kW inside the battery, times 0.98
        charge_efficiency: 0.94
        discharge_efficiency: 0.98
        self_discharge_per_hour: 0.0784  # keeps 96% in half an hour
