# @package _global_
defaults: [wu_jiang_methods, _self_]

task: reanalysis
data: iowa_segments.csv
subset: {outlier: 0}
response_column: crop
x: [corn_pixels, soybean_pixels]
area: county
methods: [PR, JLW, Method21, Method22, Method3]
definitions:
  PR: {method: prasad_rao}
names: {prediction: EBLUP, Intercept: beta0, corn_pixels: beta1, soybean_pixels: beta2}

labels:
  beta2: {tex: $\beta_2$}
  mu4_area: {tex: '$\mu_{4,u}$'}
  mu4_error: {tex: '$\mu_{4,e}$'}
  scale_high: {text: 'squared scale, high'}
  scale_low: {text: 'squared scale, low'}
tables:
  - rows: area
    columns: quantity
    show: {quantity: [n, BHF_prediction, EBLUP, BHF_se, PR, JLW, Method21, Method22, Method3]}
    digits: 1
    digits_for: {n: 0}
  - caption: Fitted parameters. The fourth moments are shown before they are floored.
    rows: quantity
    columns: crop
    show: {quantity: [beta0, beta1, beta2, var_area, var_error, mu4_area, mu4_error, scale_high, scale_low]}
    digits_for: {beta1: 4}

published:
  file: wu_jiang_iowa.csv
  notes: wu_jiang_iowa_notes.yaml
  quoted: {quantity: [BHF_prediction, BHF_se]}
  studies: 200

remarks:
  - >-
    Predictions are at the sample means of the covariates, as in the paper. The columns of methods
    hold standard errors, and PR is Prasad and Rao's normal-theory estimator.
  - The data are those of Battese, Harter and Fuller (1988), less one outlying segment.
