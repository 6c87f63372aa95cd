defaults: [hall_maiti_table1, _self_]
description: A bias-corrected estimator beside Hall and Maiti's.

replicates: 500
grid:
  model: [M1, M5, laplace]
  m: [30]
methods: [mine, hm_3pt, naive]
definitions:
  mine: {method: my_methods.bias_corrected}
published: null
remarks: []
figures: [{kind: points}]
