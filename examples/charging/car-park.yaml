scheme: charging
step_minutes: 60
steps: 4
limit_kw: 12
chargers:
  - {name: north, wish_kw: [11, 11, 2, 0]}
  - {name: east, wish_kw: [0, 7, 7, 7]}
  - {name: south, wish_kw: [0, 2, 11, 3]}
