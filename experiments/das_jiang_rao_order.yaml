description: "How fast each estimator's bias falls with m, in three mixed models."

replicates: 4000
grid:
  design: [Fay-Herriot, nested error, crossed]
  m: [10, 20, 40, 80]
levels:
  design:
    Fay-Herriot: {family: fay_herriot, sampling_variance: [0.2, 0.4, 0.5, 0.6, 1], replicates: 100000}
    nested error: {family: nested_error, area_size: [2, 3, 4, 5, 6], replicates: 100000}
    crossed: {family: mixed, layout: crossed, area_size: 5}

variance: reml
methods: [naive, naive_blup, kackar_harville, das_jiang_rao, data_specific, das_jiang_rao_ml, ml_without_g10]
definitions:
  data_specific: {method: das_jiang_rao, data_specific: true}
  das_jiang_rao_ml: {method: das_jiang_rao, variance: ml}
  ml_without_g10: {method: prasad_rao, variance: ml}

show_mcse: true
tables:
  - caption: Relative bias in percent, with its Monte Carlo error. Fits are by REML unless marked ML.
    rows: [design, method]
    columns: m
    show: {metric: rb, summary: mean}
    percent: rb
    digits: 2
figures:
  - {kind: lines, name: bias, x: m, log_x: true, metrics: rb, caption: Relative bias against m.}
  - kind: lines
    name: order
    caption: >-
      The same on logarithmic axes. A bias of order 1/m halves as m doubles. Bars are 95% Monte Carlo
      intervals, cut at a tenth of the value.
    x: m
    log_x: true
    log_y: true
    metrics: rb
