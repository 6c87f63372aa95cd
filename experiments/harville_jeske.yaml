description: "Harville and Jeske's three designs, as the variance ratio nears zero."

family: nested_error
replicates: 20000
grid:
  design: [small balanced, small unbalanced, large unbalanced]
  var_area: [0, 0.05, 0.1, 0.2, 0.5, 1, 2, 5]
  covariates: [0]
  targets: [1]  # the mean of the first area
levels:
  design:
    small balanced: {m: 9, area_size: 2}
    small unbalanced: {m: 9, area_size: [1, 1, 1, 1, 1, 1, 1, 1, 10]}
    large unbalanced: {m: 21, area_size: [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 50]}

variance: reml
methods: [naive_blup, kackar_harville, das_jiang_rao]

labels:
  var_area: {text: variance ratio, tex: $\sigma_u^2/\sigma_e^2$}
tables:
  - caption: Relative bias and CV for the mean of the first area, under REML.
    rows: [design, var_area]
    columns: [method, metric]
    show: {metric: [rb, cv], summary: mean}
    digits: 2
figures:
  - {kind: lines, x: var_area, log_x: true, metrics: rb, share_y: false, caption: The second-order estimator overstates the MSPE when the ratio is near zero.}

remarks:
  - Under REML, Das, Jiang and Rao's estimator is the one that Harville and Jeske call Prasad-Rao.
  - The designs are as Das, Jiang and Rao describe them. The variance ratios are our choice.
