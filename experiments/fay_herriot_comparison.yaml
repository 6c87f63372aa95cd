defaults: [/families/fay_herriot, _self_]
description: "Every Fay-Herriot method, over patterns of sampling variance and laws."

replicates: 4000
resamples: 200
grid:
  model: [normal, exponential/normal, t_5/normal, exponential]
  pattern: [equal, mild, strong]
levels:
  pattern:
    equal: {sampling_variance: 0.5}
    mild: {sampling_variance: [0.7, 0.6, 0.5, 0.4, 0.3]}
    strong: {sampling_variance: [4, 0.6, 0.5, 0.4, 0.1]}

methods:
  [naive, naive_blup, kackar_harville, das_jiang_rao, data_specific, das_jiang_rao_ml, prasad_rao,
   datta_rao_smith, jackknife, bootstrap, sumca, li_lahiri, yoshimori_lahiri]
definitions:
  data_specific: {method: das_jiang_rao, data_specific: true}
  das_jiang_rao_ml: {method: das_jiang_rao, variance: ml}
  prasad_rao: {variance: prasad_rao}
  datta_rao_smith: {variance: fay_herriot}
  li_lahiri: {method: das_jiang_rao, variance: li_lahiri_reml}
  yoshimori_lahiri: {method: das_jiang_rao, variance: yoshimori_lahiri_reml}

tables:
  - caption: Means over areas. In a law a/b, a is for the area effects and b for the sampling errors.
    rows: [model, method]
    columns: [pattern, metric]
    show: {metric: [rb, cv], summary: mean}
figures:
  - {kind: points, x: pattern, panels: model, show: {model: [normal, exponential/normal]}}
  - {kind: nested_loop, metrics: [rb, coverage], show: {method: [naive, das_jiang_rao, datta_rao_smith, jackknife, bootstrap]}}

remarks:
  - >-
    Prasad-Rao and Datta-Rao-Smith use their own moment estimators, Li-Lahiri and Yoshimori-Lahiri
    their adjusted REML, and the rest REML unless marked ML. Each is judged against the true MSPE of
    its own predictor.
