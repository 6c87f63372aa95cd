task: audit
description: "Which MSPE estimator to trust on your own survey's design."

family: nested_error
replicates: 2000
resamples: 200
show_mcse: true
grid:
  model: [normal, exponential, t_5]  # symmetric, skewed and heavy-tailed

tables:
  - caption: Means over areas, with Monte Carlo errors in brackets.
    rows: [model, method]
    show: {metric: [rb, cv, coverage], summary: mean}
figures:
  - {kind: points, x: model, metrics: [rb, cv, coverage]}
