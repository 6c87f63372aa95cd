description: lme4 beside the built-in EBLUP, which it should equal under REML.
family: nested_error
replicates: 200
grid:
  m: [15, 60]
methods: [eblup, lme4_reml, lme4_ml, direct]
definitions:
  lme4_reml: {predictor: competitors.R::lme4_eblup, timeout: 60}
  lme4_ml: {predictor: competitors.R::lme4_eblup, reml: false, timeout: 60}
metrics: [bias, rmse, efficiency]
reference: eblup
