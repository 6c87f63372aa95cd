# @package _global_
variance: wu_jiang
resamples: 4000
# The literal algorithm.
control_variates: false
fallback: false

definitions:
  JLW: {method: jackknife}
  PR: {method: prasad_rao_kurtosis}
  PR_normal: {method: prasad_rao}
  Naive1: {method: bootstrap, law: three_point}
  Naive2: {method: bootstrap, law: t}
  Method11: {method: wu_jiang_jackknife, law: three_point}
  Method12: {method: wu_jiang_jackknife, law: t}
  Method21: {method: wu_jiang_bootstrap, law: three_point}
  Method22: {method: wu_jiang_bootstrap, law: t}
  Method3: {method: wu_jiang_analytic}
