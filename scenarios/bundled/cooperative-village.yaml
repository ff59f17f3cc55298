description: The village of Parol et al. at summer noon, on a stand-in feeder; four groups minimise its losses
# The paper gives the totals and the starting point. The lines, the shares and the tariff are made up.
version: 1
scheme: cooperative
step_minutes: 15
steps: 1
objective: losses
mode: grid
grid: {import_price: 0.528, export_price: 0.3, retail_price: 0.55}
feeder:
  voltage_v: 400
  voltage_band_pu: [0.9, 1.1]
  bus_voltage_v: {mv: 15000}
  source: {bus: mv, voltage_pu: 1.02}
  transformers:
    - name: transformer
      between: [mv, station]
      rated_kva: 100
      winding_v: [15000, 400]
      vk_percent: 4.5
      vkr_percent: 1.75
  lines:  # overhead, 70 mm² of aluminium: 0.44 + j0.30 ohm per km
    - {name: upper, between: [station, u1], r_ohm: 0.0308, x_ohm: 0.021, limit_a: 200}
    - {name: to_u2, between: [u1, u2], r_ohm: 0.0264, x_ohm: 0.018, limit_a: 200}
    - {name: to_u3, between: [u2, u3], r_ohm: 0.0242, x_ohm: 0.0165, limit_a: 200}
    - {name: to_u4, between: [u3, u4], r_ohm: 0.0352, x_ohm: 0.024, limit_a: 200}
    - {name: to_u5, between: [u4, u5], r_ohm: 0.0286, x_ohm: 0.0195, limit_a: 200}
    - {name: to_u6, between: [u5, u6], r_ohm: 0.0308, x_ohm: 0.021, limit_a: 200}
    - {name: to_u7, between: [u6, u7], r_ohm: 0.0396, x_ohm: 0.027, limit_a: 200}
    - {name: to_u8, between: [u7, u8], r_ohm: 0.0264, x_ohm: 0.018, limit_a: 200}
    - {name: to_u9, between: [u3, u9], r_ohm: 0.033, x_ohm: 0.0225, limit_a: 200}
    - {name: to_u10, between: [u9, u10], r_ohm: 0.0374, x_ohm: 0.0255, limit_a: 200}
    - {name: to_u11, between: [u6, u11], r_ohm: 0.0264, x_ohm: 0.018, limit_a: 200}
    - {name: to_u12, between: [u11, u12], r_ohm: 0.0308, x_ohm: 0.021, limit_a: 200}
    - {name: lower, between: [station, d1], r_ohm: 0.022, x_ohm: 0.015, limit_a: 200}
    - {name: to_d2, between: [d1, d2], r_ohm: 0.0286, x_ohm: 0.0195, limit_a: 200}
    - {name: to_d3, between: [d2, d3], r_ohm: 0.0308, x_ohm: 0.021, limit_a: 200}
    - {name: to_d4, between: [d3, d4], r_ohm: 0.0264, x_ohm: 0.018, limit_a: 200}
    - {name: to_d5, between: [d4, d5], r_ohm: 0.033, x_ohm: 0.0225, limit_a: 200}
    - {name: to_d6, between: [d5, d6], r_ohm: 0.0352, x_ohm: 0.024, limit_a: 200}
    - {name: to_d7, between: [d6, d7], r_ohm: 0.0242, x_ohm: 0.0165, limit_a: 200}
    - {name: to_d8, between: [d7, d8], r_ohm: 0.0308, x_ohm: 0.021, limit_a: 200}
    - {name: to_d9, between: [d8, d9], r_ohm: 0.0286, x_ohm: 0.0195, limit_a: 200}
    - {name: to_d10, between: [d4, d10], r_ohm: 0.0396, x_ohm: 0.027, limit_a: 200}
    - {name: to_d11, between: [d10, d11], r_ohm: 0.0264, x_ohm: 0.018, limit_a: 200}
    - {name: to_d12, between: [d7, d12], r_ohm: 0.0352, x_ohm: 0.024, limit_a: 200}
loads:
  - {name: farm_u1, bus: u1, load_kw: 2.1, tan_phi: 0.395}
  - {name: farm_u2, bus: u2, load_kw: 2.9, tan_phi: 0.395}
  - {name: farm_u4, bus: u4, load_kw: 1.8, tan_phi: 0.395}
  - {name: farm_u5, bus: u5, load_kw: 3.2, tan_phi: 0.395}
  - {name: farm_u6, bus: u6, load_kw: 2.4, tan_phi: 0.395}
  - {name: farm_u7, bus: u7, load_kw: 1.6, tan_phi: 0.395}
  - {name: farm_u8, bus: u8, load_kw: 2.7, tan_phi: 0.395}
  - {name: farm_u9, bus: u9, load_kw: 2.2, tan_phi: 0.395}
  - {name: farm_u10, bus: u10, load_kw: 3.0, tan_phi: 0.395}
  - {name: farm_u11, bus: u11, load_kw: 1.5, tan_phi: 0.395}
  - {name: farm_u12, bus: u12, load_kw: 2.5, tan_phi: 0.395}
  - {name: farm_d2, bus: d2, load_kw: 2.6, tan_phi: 0.395}
  - {name: farm_d3, bus: d3, load_kw: 1.9, tan_phi: 0.395}
  - {name: farm_d4, bus: d4, load_kw: 2.3, tan_phi: 0.395}
  - {name: farm_d5, bus: d5, load_kw: 3.1, tan_phi: 0.395}
  - {name: farm_d6, bus: d6, load_kw: 1.7, tan_phi: 0.395}
  - {name: farm_d7, bus: d7, load_kw: 2.0, tan_phi: 0.395}
  - {name: farm_d8, bus: d8, load_kw: 2.8, tan_phi: 0.395}
  - {name: farm_d9, bus: d9, load_kw: 1.4, tan_phi: 0.395}
  - {name: farm_d10, bus: d10, load_kw: 2.45, tan_phi: 0.395}
  - {name: farm_d11, bus: d11, load_kw: 2.2, tan_phi: 0.395}
  - {name: farm_d12, bus: d12, load_kw: 2.101, tan_phi: 0.395}
flexible_loads:
  - {name: school, bus: u3, min_kw: 4.0, max_kw: 6.0, tan_phi: 0.395}
  - {name: fire_station, bus: d3, min_kw: 2.4, max_kw: 3.6, tan_phi: 0.395}
generators:
  - {name: engine, bus: d1, max_kw: 49, cost_per_kwh: 0.7, tan_phi: 0.75, grid_forming: true, initial_kw: 49}
renewables:
  - {name: pv_u2, bus: u2, source: pv, rated_kw: 5, available_kw: 2.75}
  - {name: pv_u8, bus: u8, source: pv, rated_kw: 5, available_kw: 2.8, initial_kw: 0}
  - {name: wind_u10, bus: u10, source: wind, rated_kw: 5, available_kw: 0.7}
  - {name: pv_d2, bus: d2, source: pv, rated_kw: 4, available_kw: 2.2, initial_kw: 0}
  - {name: pv_d5, bus: d5, source: pv, rated_kw: 10, available_kw: 5.263}
  - {name: wind_d9, bus: d9, source: wind, rated_kw: 5, available_kw: 0.65, initial_kw: 0}
  - {name: pv_d11, bus: d11, source: pv, rated_kw: 6, available_kw: 3.05}
batteries:
  - {name: battery, bus: d6, capacity_kwh: 60, initial_kwh: 30, charge_kw: 20, discharge_kw: 20, initial_kw: 20}
