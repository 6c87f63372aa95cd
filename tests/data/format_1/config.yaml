task: study
description: A small run in format 1, which every later release must open.
seed: 1
show_mcse: false
remarks: []
methods: [naive, jackknife]
definitions: {}
replicates: 60
max_replicates: 100000
keep_replicates: false
true_mspe: controlled
cv_definition: rmse
grid:
  family: [nested_error, beta_binomial]
  m: [5]
  area_size:
  - [2, 3]
figures: []
family: nested_error
levels: {}
exclude: []
