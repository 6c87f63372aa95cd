replicates: 30
resamples: 8
cv_definition: sd
grid:
  kind: [areas, counts, slopes, crossed]
  true_mspe: [plain, controlled]
levels:
  kind:
    areas: {family: fay_herriot, m: 6, sampling_variance: [0.5, 2], model: t_5}
    counts: {family: beta_binomial, m: 10, alpha: 2}
    slopes: {family: mixed, layout: slopes, m: 8, correlation: 0.3, targets: [1, 2]}
    crossed: {family: mixed, m: 6}
methods: [naive]
figures: []
