defaults: [/papers/hall_maiti, _self_]
description: "Hall and Maiti's Table 2: the double bootstrap with unequal variances."

grid:
  model: [M3, M7]
  m: [60, 100]
  var_area: [0.5, 1]
  var_error: [1, 0.5]
exclude: [{var_area: 0.5, var_error: 0.5}, {var_area: 1, var_error: 1}]

tables:
  - rows: [m, var_area, var_error, model, summary]
    columns: [method, metric]
    show: {metric: [rb, cv], summary: [median, mean]}
    omit: [{method: naive, metric: cv}]
figures:
  - {kind: points, x: [model, var_area, var_error], panels: m}
  - {kind: printed}

published:
  select: {table: 2}
  side_by_side: all
  readings:
    - {name: "as headed, m = 60", assume: {m: 60}}
    - name: "RB, RB, CV, CV, m = 60"
      assume: {m: 60}
      swap: &heads [[{method: hm_3pt, metric: cv}, {method: hm_t, metric: rb}]]
    - {name: "as headed, m = 100", assume: {m: 100}}
    - {name: "RB, RB, CV, CV, m = 100", assume: {m: 100}, swap: *heads}

remarks:
  - The paper states neither m, nor its number of replicates, nor its two bootstrap sizes.
  - >-
    Its columns are headed RB, CV, RB, CV, and their values read like RB, RB, CV, CV. comparison.csv
    takes them as headed, at m = 60, and readings.csv has all four readings.
