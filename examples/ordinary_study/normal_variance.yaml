description: Two estimators of a normal variance, with Monte Carlo errors in brackets.

family: variance.sample
replicates: 4000
grid:
  n: [5, 20, 80]
methods: [unbiased, ML]
definitions:
  unbiased: {method: variance.unbiased}
  ML: {method: variance.maximum_likelihood}
metrics: [bias, empirical_se, rmse, coverage]
show_mcse: true
labels:
  n: {tex: $n$}
figures:
  - {kind: lines, x: n, log_x: true, metrics: [bias, coverage], width: single}
