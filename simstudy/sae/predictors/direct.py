"""The direct estimator."""

from ..arrays import Array
from ..batch import Batch


def direct(fit: Batch) -> Array:
    """From each area's own sample, with any weights as in Hájek's mean. NaN where it has none."""
    return fit.sample_means()
