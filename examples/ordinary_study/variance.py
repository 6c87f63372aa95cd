"""Estimating the variance of a normal sample: one true value, and answers known exactly."""

import numpy as np
from scipy import special


def sample(rng, n=10, sigma=1.0):
    return {"y": sigma * rng.standard_normal(n), "truth": sigma**2}


def unbiased(data, confidence=0.95):
    """With the exact interval, from the chi-squared law."""
    df, estimate = len(data.y) - 1, data.y.var(ddof=1)
    tail = (1 - confidence) / 2
    low, high = df * estimate / special.chdtri(df, [tail, 1 - tail])
    return {"prediction": estimate, "low": low, "high": high}


def maximum_likelihood(data):
    """With its large-sample variance, from which a Wald interval follows."""
    estimate = np.var(data.y)
    return {"prediction": estimate, "mspe": 2 * estimate**2 / len(data.y)}
