# @package _global_
family: beta_binomial
grid:
  m: [30]
  alpha: [1]
  beta: [1]
  area_size: [[1, 2, 3, 4, 5]]
