# @package _global_
defaults: [lohr_rao, _self_]

tables:
  - rows: metric
    columns: method
    show: {metric: [arb, cv, conditional_arb, conditional_cv], summary: mean}
    percent: [arb, conditional_arb]
    signs: [arb, conditional_arb]
    digits: 2
    digits_for: {arb: 1, conditional_arb: 1}
figures: [{kind: conditional}, {kind: printed}]

published:
  file: lohr_rao.csv
  notes: lohr_rao_notes.yaml
  assume: {area_size: [1, 2, 3, 4, 5]}
  replicates: 1000
  studies: 200  # the jackknives' CV has a tail that one study seldom sees

remarks:
  - Biases are in percent. CV is the estimate's standard deviation over the true MSPE, as in the paper.
