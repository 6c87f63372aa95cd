"""The normal-theory interval."""

from statistics import NormalDist

import numpy as np

from ..arrays import Array
from ..batch import Interval
from ..built_in import CONFIDENCE


def normal_quantile(confidence: float) -> float:
    return NormalDist().inv_cdf((1 + confidence) / 2)


def symmetric(prediction: Array, mspe: Array, multiple: float) -> Interval:
    """A negative MSPE gives an interval of no width."""
    half = multiple * np.sqrt(np.maximum(mspe, 0.0))
    with np.errstate(invalid="ignore"):
        return Interval(prediction - half, prediction + half)


def wald(prediction: Array, mspe: Array, *, confidence: float = CONFIDENCE) -> Interval:
    """The prediction ± z√MSPE."""
    return symmetric(prediction, mspe, normal_quantile(confidence))
