description: "The bootstraps under the three-point law, the t law and the law auto."

family: nested_error
replicates: 500
resamples: 48
inner_resamples: 2
grid:
  design: [small, middling, equal, large]
  var_area: [0.02, 0.05, 0.25]
  model: [normal, exponential]
  law: [three_point, auto, t]
levels:
  design:
    small: {m: 30, area_size: [1, 2, 2, 4, 6]}
    middling: {m: 30, area_size: [3, 6, 12, 24, 60]}
    equal: {m: 20, area_size: 60}
    large: {m: 30, area_size: [10, 20, 40, 80, 300]}

methods: [bootstrap, hall_maiti, wu_jiang_bootstrap, wu_jiang_jackknife]
definitions:
  wu_jiang_bootstrap: {variance: fitting_constants}

show_mcse: true
tables:
  - caption: Relative bias, averaged over areas, with Monte Carlo errors in brackets.
    rows: [design, var_area, model]
    columns: [method, law]
    show: {metric: rb, summary: mean}
  - caption: Coverage of the 95% intervals, averaged over areas.
    rows: [design, var_area, model]
    columns: [method, law]
    show: {metric: coverage, summary: mean}
figures:
  - {kind: points, x: law, panels: design, metrics: [rb, coverage], show: {var_area: 0.05, model: normal}, caption: 'Normal data, with an area variance of 0.05.'}

remarks:
  - >-
    The error variance is 1. In diagnostics.csv, t_for_three_point counts the replicates in which
    the rule took the t law. Fits are by REML, and by fitting of constants for wu_jiang_bootstrap.
  - >-
    Few resamples are drawn, to save time. That adds no bias to the one-level bootstraps, but lowers
    coverage a little, and lets a control variate make some estimates negative.
