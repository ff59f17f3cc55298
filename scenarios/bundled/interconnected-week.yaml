version: 1
description: Four microgrids trade for a week on a naive forecast, and lose a line on the third day
# The ratings and costs are Tables I and II of Hans et al., with 1 per unit as 1 kW. The series are SimBench's.
scheme: interconnected
method: admm
step_minutes: 30
steps: 336
horizon: 12
discount: 0.95
forecast: persistence

faults:
  - {kind: line_outage, line: line12, steps: 96-143}

microgrids:
  - name: mg1
    load_kw: {file: data/interconnected-week.csv, column: mv_rural_pload, unit: kW, scale: 2.8}
    renewables:
      - source: wind
        rated_kw: 2
        available_kw: {file: data/interconnected-week.csv, column: WP1, unit: kW, scale: 2}
        shortfall_cost: 1
    generators:
      - {min_kw: 0.2, max_kw: 1, running_cost_per_hour: 0.1178, cost_per_kwh: 0.751, quadratic_cost: 0.0048}
    batteries:
      - {capacity_kwh: 6, initial_kwh: 1, charge_kw: 1, discharge_kw: 1, quadratic_cost: 0.05}
    connection: {limit_kw: 1, price_per_kwh: 0.5, fee_per_kwh: 0.1}
  - name: mg2
    load_kw: {file: data/interconnected-week.csv, column: mv_semiurb_pload, unit: kW, scale: 2.8}
    renewables:
      - source: wind
        rated_kw: 2
        available_kw: {file: data/interconnected-week.csv, column: WP4, unit: kW, scale: 2}
        shortfall_cost: 1
    generators:
      - {min_kw: 0.2, max_kw: 1, running_cost_per_hour: 0.1178, cost_per_kwh: 0.751, quadratic_cost: 0.0048}
    batteries:
      - {capacity_kwh: 6, initial_kwh: 3.4, charge_kw: 1, discharge_kw: 1, quadratic_cost: 0.05}
    connection: {limit_kw: 1, price_per_kwh: 0.5, fee_per_kwh: 0.1}
  - name: mg3
    load_kw: {file: data/interconnected-week.csv, column: mv_urban_pload, unit: kW, scale: 2.8}
    renewables:
      - source: pv
        rated_kw: 2
        available_kw: {file: data/interconnected-week.csv, column: PV3, unit: kW, scale: 2}
        shortfall_cost: 1
    generators:
      - {min_kw: 0.2, max_kw: 1, running_cost_per_hour: 0.1178, cost_per_kwh: 0.751, quadratic_cost: 0.0048}
    batteries:
      - {capacity_kwh: 6, initial_kwh: 2.9, charge_kw: 1, discharge_kw: 1, quadratic_cost: 0.05}
    connection: {limit_kw: 1, price_per_kwh: 0.5, fee_per_kwh: 0.1}
  - name: mg4
    load_kw: {file: data/interconnected-week.csv, column: mv_comm_pload, unit: kW, scale: 2.8}
    renewables:
      - source: pv
        rated_kw: 2
        available_kw: {file: data/interconnected-week.csv, column: PV5, unit: kW, scale: 2}
        shortfall_cost: 1
    generators:
      - {min_kw: 0.2, max_kw: 1, running_cost_per_hour: 0.1178, cost_per_kwh: 0.751, quadratic_cost: 0.0048}
    batteries:
      - {capacity_kwh: 6, initial_kwh: 5.6, charge_kw: 1, discharge_kw: 1, quadratic_cost: 0.05}
    connection: {limit_kw: 1, price_per_kwh: 0.5, fee_per_kwh: 0.1}

lines:
  - {name: line12, between: [mg1, mg2], susceptance: 20, limit_kw: 1, quadratic_cost: 0.1}
  - {name: line13, between: [mg1, mg3], susceptance: 20, limit_kw: 1, quadratic_cost: 0.2}
  - {name: line14, between: [mg1, mg4], susceptance: 20, limit_kw: 1, quadratic_cost: 0.3}
  - {name: line34, between: [mg3, mg4], susceptance: 20, limit_kw: 1, quadratic_cost: 0.6}
