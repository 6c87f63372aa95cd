# @package _global_
family: nested_error
grid:
  model: [normal]
  m: [60]
  var_area: [1]
  var_error: [1]
  area_size: [3]
  covariates: [1]
