# @package _global_
defaults: [/families/nested_error, /laws/wu_jiang, wu_jiang_methods, _self_]

replicates: 4000
grid:
  var_area: [0.5, 1]
  var_error: [1, 0.5]
  intercept: [false]
exclude: [{var_area: 0.5, var_error: 0.5}]
methods: [JLW, PR, PR_normal, Naive1, Naive2, Method11, Method12, Method21, Method22, Method3]

tables:
  - rows: [model, method]
    columns: [var_area, var_error, metric]
    show: {metric: [rb, cv], summary: mean}
figures:
  - {kind: points, x: [var_area, var_error], panels: model, show: {method: [JLW, PR, Naive1, Method11, Method21, Method3]}}
  - {kind: printed}

published:
  file: wu_jiang_simulation.csv
  notes: wu_jiang_notes.yaml
  assume: {area_size: 3, covariates: 1, intercept: false}
  quoted: {method: HM}
  replicates: 4000
  readings:
    - {name: PR with kurtosis}
    - {name: PR in normal theory, swap: [[{method: PR}, {method: PR_normal}]]}

remarks:
  - >-
    The row PR is f1 + f2 + 2 f41 + 2 f42, which allows for kurtosis and behaves like the paper's.
    Prasad and Rao's normal-theory estimator has a row of its own.
