defaults: [/families/nested_error, _self_]
description: Plug-ins beside built-in methods.
replicates: 20
resamples: 8
grid:
  model: [gamma_2/theirs.signs]
  m: [6]
  area_size: [[2, 3]]
methods: [das_jiang_rao, bootstrap, theirs.inflated, direct, halfway, formula]
definitions:
  direct: {method: theirs.direct_variance, predictor: theirs.direct}
  halfway: {method: theirs.resampled, predictor: theirs.halfway, variance: fitting_constants}
  formula: {method: prasad_rao, predictor: theirs.halfway}
tables:
  - {rows: method, show: {metric: [rb, cv, mspe], summary: median}, percent: rb, digits: 2}
figures: []
