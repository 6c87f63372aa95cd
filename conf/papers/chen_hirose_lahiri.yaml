# @package _global_
defaults: [/families/fay_herriot, _self_]

replicates: 1000
resamples: 400
law: model  # resamples draw from the scenario's true laws
zero_variance: 0.01
grid:
  covariates: [0]
  sampling_variance: [[4, 0.6, 0.5, 0.4, 0.2]]
  confidence: [0.8, 0.9, 0.95]
area_groups:
  G1: {sampling_variance: 4}
  G2: {sampling_variance: 0.6}
  G3: {sampling_variance: 0.5}
  G4: {sampling_variance: 0.4}
  G5: {sampling_variance: 0.2}

methods: [SB.FH, HM.FH, SB.PR, HM.PR, FH, PR, DIRECT]
definitions:
  SB.FH: {interval: bootstrap_pivot, variance: fay_herriot}
  HM.FH: {interval: bootstrap_synthetic, variance: fay_herriot}
  DB.FH: {interval: double_bootstrap, variance: fay_herriot}
  SB.PR: {interval: bootstrap_pivot, variance: prasad_rao}
  HM.PR: {interval: bootstrap_synthetic, variance: prasad_rao}
  DB.PR: {interval: double_bootstrap, variance: prasad_rao}
  FH: {interval: wald, method: datta_rao_smith, variance: fay_herriot, bias_fallback: true}
  PR: {interval: wald, method: prasad_rao, variance: prasad_rao}
  DIRECT: {interval: wald, predictor: direct}
metrics: [coverage, length]

tables:
  - caption: Coverage in percent, with the mean length in brackets.
    rows: [confidence, area_group]
    columns: method
    cell: [coverage, length]
    show: {area_group: [G1, G2, G3, G4, G5], summary: mean}
    percent: coverage
    digits: 2
figures:
  - {kind: points, x: area_group, panels: confidence, metrics: [coverage, length], share_y: false}
  - {kind: printed}

published:
  file: chen_hirose_lahiri.csv
  notes: chen_hirose_lahiri_notes.yaml
  assume: {var_area: 1, covariates: 0, sampling_variance: [4, 0.6, 0.5, 0.4, 0.2]}
  replicates: 1000

remarks:
  - >-
    The printed figures are from the authors' second revision of arXiv 2410.11238. They were not
    compared with a journal's print.
  - >-
    SB, HM and DB are the intervals bootstrap_pivot, bootstrap_synthetic and double_bootstrap. FH and
    PR are Fay and Herriot's and Prasad and Rao's moment estimators, and alone their Wald intervals.
    G1 to G5 are the areas with sampling variances of 4, 0.6, 0.5, 0.4 and 0.2.
