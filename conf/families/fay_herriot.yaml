# @package _global_
family: fay_herriot
grid:
  model: [normal]
  m: [30]
  var_area: [1]
