"""Plug-ins of every kind that release 1.0.0 took. An edit would change their stored keys."""

import numpy as np

import simstudy


def inflated(data, factor=1.05):
    return factor * data.mspe("naive")


@simstudy.batched
def direct_variance(data):
    return data.variances["error"][:, None] / np.bincount(data.area)


def direct(data):
    return np.bincount(data.area, data.y) / np.bincount(data.area)


def halfway(data):
    return (direct(data) + data.prediction) / 2


def resampled(data, resamples=5):
    """Inside a method, a refit's prediction is that of the method's own predictor."""
    effects = np.sqrt(data.variances["area"]) * data.rng.standard_normal((resamples, data.m))
    errors = data.error_scale * data.rng.standard_normal((resamples, len(data.y)))
    mean = data.x @ data.coefficients
    refits = data.refit(mean + effects[:, data.area] + errors)
    truth = np.bincount(data.area, mean) / np.bincount(data.area) + effects
    return ((refits.prediction - truth) ** 2).mean(axis=0) + data.mspe("bootstrap", resamples=8)


def signs(rng, size):
    return rng.choice([-1.0, 1.0], size)


def counts(rng, design_rng, rate=2.0):
    exposure = design_rng.integers(1, 4, 5)
    means = rng.exponential(rate, 5)
    return {"y": rng.poisson(means * exposure), "truth": means, "exposure": exposure}


def rate(data):
    return data.y / data.exposure


def rate_variance(data):
    return data.y / data.exposure**2
