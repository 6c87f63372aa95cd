# @package _global_
# Hall and Maiti's numbering. "a/b" is law a for the area effects and b for the errors.
levels:
  model:
    M1: normal
    M2: sqrt_chi2_5
    M3: chi2_5
    M4: chi2_10
    M5: exponential
    M6: chi2_5/neg_chi2_5
    M7: t_6
    M8: logistic
