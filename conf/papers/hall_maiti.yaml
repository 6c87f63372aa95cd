# @package _global_
defaults: [/families/nested_error, /laws/hall_maiti, _self_]

replicates: 1000
variance: fitting_constants
resamples: 100
inner_resamples: 10
# The literal algorithm.
control_variates: false
standardise: false
fallback: false

methods: [hm_3pt, hm_t, naive]
definitions:
  hm_3pt: {method: hall_maiti, law: three_point}
  hm_t: {method: hall_maiti, law: t}
  jlw: {method: jackknife}

published:
  file: hall_maiti.csv
  notes: hall_maiti_notes.yaml
  assume: {area_size: 3, covariates: 1}
  replicates: 100
  inferred: true

remarks:
  - The paper states neither its number of replicates nor its two bootstrap sizes. Ours are choices.
