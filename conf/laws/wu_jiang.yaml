# @package _global_
# Wu and Jiang number the same eight laws differently from Hall and Maiti.
levels:
  model:
    M1: normal
    M2: chi2_5
    M3: exponential
    M4: chi2_5/neg_chi2_5
    M5: t_6
    M6: logistic
    M7: sqrt_chi2_5
    M8: chi2_10
