description: A summer day on SimBench's rural grid, with an engine, a battery and two flexible loads added
# The grid, its 13 loads and its 4 PV arrays come from the pandapower file. The added devices and the tariff are made up.
version: 1
scheme: cooperative
step_minutes: 15
steps: 96
objective: cost
mode: grid
grid: {import_price: 0.30, export_price: 0.08, retail_price: 0.35}
feeder:
  file: data/cooperative-rural1.json
  profiles: {file: data/cooperative-profiles.csv, unit: kW}
flexible_loads:
  - {name: milk_cooler, bus: LV1.101 Bus 5, min_kw: 2, max_kw: 6, tan_phi: 0.395}
  - {name: irrigation, bus: LV1.101 Bus 1, min_kw: 1, max_kw: 8, tan_phi: 0.395}
generators:
  - {name: engine, bus: LV1.101 Bus 4, max_kw: 30, cost_per_kwh: 0.45, grid_forming: true}
batteries:
  - name: battery
    bus: LV1.101 Bus 12
    capacity_kwh: 120
    initial_kwh: 40
    min_kwh: 12
    charge_kw: 40
    discharge_kw: 40
    charge_efficiency: 0.95
    discharge_efficiency: 0.95
