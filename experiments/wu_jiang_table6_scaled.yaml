defaults: [wu_jiang_table6, _self_]
description: "Half of Wu and Jiang's Table 6, with both variances scaled together."

grid:
  var_area: [4, 3, 2]
exclude:
  - {var_area: 4, var_error: [3, 2]}
  - {var_area: 3, var_error: [4, 2]}
  - {var_area: 2, var_error: [4, 3]}
methods: [PR, JLW, Method12, Method22, Method3]

tables:
  - caption: RB and CV in percent at m = 30.
    rows: method
    columns: [var_area, var_error, metric]
    show: {metric: [rb, cv], summary: mean}
    percent: [rb, cv]
    digits: 2
figures: []

published:
  select: {var_area: [4, 3, 2]}
  readings:
    - name: scaled together
      swap:
        - [{var_area: 4, var_error: 1}, {var_area: 4, var_error: 4}]
        - [{var_area: 3, var_error: 1}, {var_area: 3, var_error: 3}]
        - [{var_area: 2, var_error: 1}, {var_area: 2, var_error: 2}]
    - {name: as headed}

remarks:
  - >-
    The paper heads these columns with an error variance of 1. Scaled together, the error variance
    equals the area variance. RB and CV depend only on the ratio of the two, so each column then
    repeats the study of equal variances on new draws.
