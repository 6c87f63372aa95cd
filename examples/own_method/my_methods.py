"""A new MSPE estimator, written for one data set at a time."""

import numpy as np


def bias_corrected(data, resamples=100):
    """g1 + g2 + g3, less a parametric bootstrap's estimate of the bias of g1 + g2."""
    area_sd, error_sd = np.sqrt([data.variances["area"], data.variances["error"]])
    effects = area_sd * data.rng.standard_normal((resamples, data.m))
    errors = error_sd * data.error_scale * data.rng.standard_normal((resamples, len(data.y)))
    refits = data.refit(data.x @ data.coefficients + effects[:, data.area] + errors)
    bias = refits.mspe("naive_blup").mean(axis=0) - data.mspe("naive_blup")
    return data.mspe("kackar_harville") - bias
