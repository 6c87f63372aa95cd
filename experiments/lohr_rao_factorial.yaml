defaults: [/papers/lohr_rao, _self_]
description: "All 27 of Lohr and Rao's settings, by moments and by maximum likelihood."

grid:
  m: [10, 30, 60]
  alpha: [0.1, 1, 10]
  beta: [0.1, 1, 10]
methods: [naive, jlw, area_specific, naive_ml, jlw_ml, area_specific_ml]
definitions:
  naive_ml: {method: naive, estimator: ml}
  jlw_ml: {method: jackknife, estimator: ml}
  area_specific_ml: {method: area_jackknife, estimator: ml}

tables:
  - &biases
    caption: Absolute relative bias, in percent. The first three columns use the paper's moment estimates.
    rows: [m, alpha, beta]
    columns: method
    show: {metric: arb, summary: mean}
    percent: [arb, conditional_arb]
    digits: 1
  - <<: *biases
    caption: Conditional absolute relative bias, in percent.
    show: {metric: conditional_arb, summary: mean}
  - <<: *biases
    caption: CV, as the estimate's standard deviation over the true MSPE.
    show: {metric: cv, summary: mean}
    digits: 2
figures:
  - {kind: heat_map, metrics: rb, x: alpha, y: beta, log_y: true, caption: Relative bias in every setting.}
  - {kind: nested_loop, metrics: [arb, conditional_arb], log_y: true, show: {method: [jlw, area_specific, jlw_ml, area_specific_ml]}}

remarks:
  - >-
    The moment estimator pools completely whenever its estimate is not positive, even for
    overdispersed data, which is why it fails at small α and β.
  - Conditions seen fewer than 30 times are flagged as rare in conditional.csv.
