defaults: [/papers/wu_jiang, _self_]
description: "Wu and Jiang's Table 5: normal laws at m = 30, as the variances grow."

grid:
  model: [M1]
  m: [30]
  var_area: [4, 3, 2, 1]
  var_error: [4, 3, 2, 1]
exclude: [{var_area: [4, 3, 2], var_error: [4, 3, 2]}]
methods: [PR, PR_normal, JLW, Method11, Method21, Method3]

tables:
  - caption: RB and CV in percent at m = 30, with an error variance of 1.
    rows: method
    columns: [var_area, metric]
    show: {var_error: 1, var_area: [4, 3, 2, 1], metric: [rb, cv], summary: mean}
    percent: [rb, cv]
    digits: 2
  - caption: RB and CV in percent at m = 30, with an area variance of 1.
    rows: method
    columns: [var_error, metric]
    show: {var_area: 1, var_error: [4, 3, 2, 1], metric: [rb, cv], summary: mean}
    percent: [rb, cv]
    digits: 2
figures:
  - {kind: points, x: [var_area, var_error]}
  - {kind: printed}

published:
  select: {table: 5}
