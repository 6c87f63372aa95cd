description: "The direct, synthetic and EBLUP predictors over unequal area sizes."

family: nested_error
replicates: 4000
grid:
  m: [40]
  area_size: [[1, 2, 3, 5, 8, 12, 20, 30]]
  var_area: [0.05, 0.25, 1]
area_groups: area_size

methods: [direct, synthetic, eblup]
reference: direct
metrics: [bias, rmse, rrmse, mae, efficiency]

tables:
  - caption: Means over areas. Efficiency is the direct estimator's MSPE over the predictor's.
    rows: [var_area, method]
    show: {area_group: all, metric: [bias, rmse, rrmse, mae, efficiency], summary: mean}
  - caption: Root mean squared error by the area's sample size.
    rows: area_group
    columns: [var_area, method]
    show: {metric: rmse, summary: mean}
figures:
  - {kind: boxplot, x: var_area, metrics: [bias, rmse]}
  - {kind: areas, x: area_size, metrics: rmse, log_x: true}

remarks:
  - >-
    Area effects are drawn afresh in each replicate, so every predictor is unbiased. The error
    variance is 1.
