description: "Four papers' methods and Sumca, on the same nested-error data sets."

family: nested_error
replicates: 2000
resamples: 200
grid:
  design: [balanced, unbalanced]
  model: [normal, exponential, t_6]
  m: [30]
levels:
  design:
    balanced: {area_size: 3}
    unbalanced: {area_size: [1, 2, 2, 4, 6], error_scale: [0.6, 1, 1.4, 1]}

methods:
  [naive, kackar_harville, das_jiang_rao, das_jiang_rao_ml, jackknife, bootstrap, prasad_rao,
   hall_maiti, wu_jiang_analytic, wu_jiang_bootstrap, wu_jiang_jackknife, sumca]
definitions:
  das_jiang_rao_ml: {method: das_jiang_rao, variance: ml}
  prasad_rao: {variance: fitting_constants}
  hall_maiti: {variance: fitting_constants}
  wu_jiang_analytic: {variance: wu_jiang}
  wu_jiang_bootstrap: {variance: wu_jiang}
  wu_jiang_jackknife: {variance: wu_jiang}

tables:
  - rows: [design, method]
    columns: [model, metric]
    show: {metric: [rb, cv, coverage], summary: mean}
figures:
  - {kind: points, x: model, panels: design, metrics: [rb, cv, coverage]}

remarks:
  - >-
    Each paper's method uses that paper's variance estimator, and is judged against the true MSPE
    of its own predictor. The others use REML. In a linear model, Lohr and Rao's area-specific
    jackknife is the jackknife shown.
