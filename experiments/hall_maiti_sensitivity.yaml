defaults: [/papers/hall_maiti, _self_]
description: "Which columns of Hall and Maiti's Table 1 a small study could explain."

grid:
  model: [M1, M3, M5]
  m: [15, 30, 60, 100]
  resamples: [25, 100, 400]
  replicates: [25, 100, 1000]
# The paper's own method has no control variate, and its noise is what is on show here.
true_mspe: plain

tables:
  - caption: Means over areas under M1, in single studies of each size.
    rows: [m, resamples]
    columns: [replicates, method, metric]
    show: {model: M1, method: [hm_3pt, naive], metric: [rb, cv], summary: mean}
    omit: [{method: naive, metric: cv}]
figures:
  - kind: lines
    name: against_m
    caption: >-
      The biases shrink like 1/m whatever the number of resamples, which moves only the CV. The paper
      prints biases near +0.09 and -0.14 at both m = 60 and m = 100. Bars are 95% Monte Carlo intervals.
    x: m
    log_x: true
    panels: resamples
    show: {model: M1, replicates: 1000}
  - kind: lines
    name: against_replicates
    caption: Few replicates inflate the CV, through the noise in the true MSPE. Here m = 60.
    x: replicates
    log_x: true
    panels: resamples
    show: {model: M1, m: 60}

published:
  select: {table: 1}
  side_by_side: none
  readings:
    - {name: "100 replicates, 100 resamples", replicates: 100, assume: {resamples: 100}}
    - {name: "100 replicates, 25 resamples", replicates: 100, assume: {resamples: 25}}
    - {name: "100 replicates, 400 resamples", replicates: 100, assume: {resamples: 400}}
    - {name: "25 replicates, 25 resamples", replicates: 25, assume: {resamples: 25}}
    - {name: "25 replicates, 100 resamples", replicates: 25, assume: {resamples: 100}}
    - {name: "25 replicates, 400 resamples", replicates: 25, assume: {resamples: 400}}
    - {name: "1,000 replicates, 25 resamples", replicates: 1000, assume: {resamples: 25}}
    - {name: "1,000 replicates, 100 resamples", replicates: 1000, assume: {resamples: 100}}
    - {name: "1,000 replicates, 400 resamples", replicates: 1000, assume: {resamples: 400}}

remarks:
  - The paper states neither its number of replicates nor its two bootstrap sizes.
  - >-
    At the default sizes, 100 replicates with 100 resamples explain the printed CVs. Only a study of
    about 25 replicates also explains the positive bias of the corrected estimator. Nothing explains
    the naive bias, which a small study pushes up and not down.
