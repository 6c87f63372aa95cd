defaults: [/families/beta_binomial, _self_]
description: "The jackknives, the bootstrap and Sumca in the beta-binomial model."

replicates: 1000
resamples: 100
grid:
  m: [10, 30, 60]
  alpha: [1]
  beta: [1]

methods: [naive, jackknife, area_jackknife, bootstrap, sumca]

tables:
  - caption: Means over areas, with fits by maximum likelihood.
    rows: [m, method]
    show: {metric: [rb, conditional_arb, cv], summary: mean}
figures:
  - {kind: lines, x: m, log_x: true, metrics: [rb, cv]}
