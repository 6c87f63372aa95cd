task: study
description: 'Lohr and Rao''s Table 3: jackknives with 60 areas; biases in percent.'
seed: 1
show_mcse: false
remarks: ['Biases are in percent. CV is the estimate''s standard deviation over the true MSPE, as in the
    paper.']
labels:
  m: {tex: $m$}
  n: {tex: $n_i$}
  alpha: {text: α, tex: $\alpha$}
  beta: {text: β, tex: $\beta$}
  var_area: {tex: $\sigma_u^2$}
  var_error: {tex: $\sigma_e^2$}
  proportion: {tex: '$y_{i+}/n_i$'}
  summary: {text: over areas}
  rb: {text: RB}
  arb: {text: '|RB|', tex: '$|\mathrm{RB}|$'}
  cv: {text: CV}
  conditional_arb: {text: Conditional |RB|, tex: 'Conditional $|\mathrm{RB}|$'}
  conditional_cv: {text: Conditional CV}
  coverage: {text: Coverage}
  mspe: {text: True MSPE}
  t_6: {tex: $t_6$}
  t_5: {tex: $t_5$}
  chi2_5: {tex: $\chi^2_5$}
  naive: {text: Naive, colour: '#555555', marker: v}
  naive_blup: {text: Naive BLUP, colour: '#999999', marker: v, filled: false}
  kackar_harville: {text: Kackar-Harville, colour: '#999933', marker: <}
  prasad_rao: {text: Prasad-Rao, colour: '#009E73', marker: D, filled: false}
  prasad_rao_kurtosis: {text: 'Prasad-Rao, kurtosis', colour: '#009E73', marker: D}
  das_jiang_rao: {text: Das-Jiang-Rao, colour: '#000000', marker: o}
  datta_rao_smith: {text: Datta-Rao-Smith, colour: '#882255', marker: '>'}
  jackknife: {text: Jackknife, colour: '#D55E00', marker: s}
  area_jackknife: {text: Area jackknife, colour: '#332288', marker: P}
  bootstrap: {text: Bootstrap, colour: '#56B4E9', marker: ^}
  hall_maiti: {text: Hall-Maiti, colour: '#0072B2', marker: h}
  wu_jiang_analytic: {text: Wu-Jiang (21), colour: '#332288', marker: X}
  wu_jiang_bootstrap: {text: Wu-Jiang (23), colour: '#CC79A7', marker: '>'}
  wu_jiang_jackknife: {text: Wu-Jiang (25), colour: '#E69F00', marker: d}
  hm_3pt: {text: Three-point, colour: '#0072B2', marker: h}
  hm_t: {text: Student t, tex: Student $t$, colour: '#56B4E9', marker: h, filled: false}
  jlw: {text: JLW, colour: '#D55E00', marker: s}
  area_specific: {text: Area-specific, colour: '#332288', marker: P}
  JLW: {text: JLW, colour: '#D55E00', marker: s}
  PR: {text: PR, colour: '#009E73', marker: D}
  PR_normal: {text: 'PR, normal', colour: '#009E73', marker: D, filled: false}
  Naive1: {text: Naive1, tex: Naive$_1$, colour: '#56B4E9', marker: ^}
  Naive2: {text: Naive2, tex: Naive$_2$, colour: '#56B4E9', marker: ^, filled: false}
  Method11: {text: Method11, tex: 'Method$_{11}$', colour: '#E69F00', marker: d}
  Method12: {text: Method12, tex: 'Method$_{12}$', colour: '#E69F00', marker: d, filled: false}
  Method21: {text: Method21, tex: 'Method$_{21}$', colour: '#CC79A7', marker: '>'}
  Method22: {text: Method22, tex: 'Method$_{22}$', colour: '#CC79A7', marker: '>', filled: false}
  Method3: {text: Method3, tex: Method$_3$, colour: '#332288', marker: X}
  jlw_ml: {text: 'JLW, ML', colour: '#E69F00', marker: s, filled: false}
  area_specific_ml: {text: 'Area-specific, ML', colour: '#56B4E9', marker: P, filled: false}
  naive_ml: {text: 'Naive, ML', colour: '#999999', marker: <, filled: false}
  das_jiang_rao_ml: {text: 'Das-Jiang-Rao, ML', colour: '#0072B2', marker: o, filled: false}
  ml_without_g10: {text: ML without g10, tex: 'ML without $g_{10}$', colour: '#CC79A7', marker: X, filled: false}
  data_specific: {text: Data-specific, colour: '#44AA99', marker: '*'}
methods: [naive, jlw, area_specific]
definitions:
  jlw: {method: jackknife}
  area_specific: {method: area_jackknife}
estimator: moments
replicates: 1000
max_replicates: 100000
keep_replicates: false
true_mspe: controlled
cv_definition: sd
grid:
  m: [60]
  alpha: [1]
  beta: [1]
  area_size:
  - [1, 2, 3, 4, 5]
tables:
- caption: ''
  rows: [metric]
  columns: [method]
  show:
    metric: [arb, cv, conditional_arb, conditional_cv]
    summary: [mean]
  omit: []
  digits: 2
  digits_for: {arb: 1, conditional_arb: 1}
  percent: [arb, conditional_arb]
  signs: [arb, conditional_arb]
figures:
- kind: conditional
  caption: ''
  metrics: [rb, cv]
  x: []
  panels: []
  show: {}
  log_x: false
  log_y: false
  share_y: true
  width: double
- kind: printed
  caption: ''
  metrics: [rb, cv]
  x: []
  panels: []
  show: {}
  log_x: false
  log_y: false
  share_y: true
  width: double
family: beta_binomial
levels: {}
exclude: []
published:
  file: lohr_rao.csv
  select:
    table: [3]
  notes: lohr_rao_notes.yaml
  quoted: {}
  assume:
    area_size: [1, 2, 3, 4, 5]
  replicates: 1000
  inferred: false
  studies: 200
  readings:
  - name: as printed
    assume: {}
    swap: []
  side_by_side: first
