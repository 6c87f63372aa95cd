"""How far to trust the control variate of the true MSPE."""

import numpy as np

from .catalogue import CONTROLLED_ERROR, SQUARED_ERROR
from .sums import Totals


def weigh_control(totals: Totals) -> Totals:
    """Give the control variate the weight, from 0 to 1, that leaves the least variance.

    The weight is near 1 unless the errors are so heavy-tailed that one outlier carries the fit far
    from the best linear predictor. A full weight would then add noise. It is one regression slope
    over all groups and cells, so estimating it biases the result only by order 1/replicates.
    """
    if CONTROLLED_ERROR.name not in totals:
        return totals
    plain, count = totals[SQUARED_ERROR.name]
    control = plain - totals[CONTROLLED_ERROR.name][0]
    share = count / np.maximum(count.sum(axis=0), 1)
    centred, centred_control = (part - share * part.sum(axis=0) for part in (plain, control))
    spread = (centred_control**2).sum()
    weight = np.clip((centred * centred_control).sum() / spread, 0, 1) if spread > 0 else 1.0
    controlled = plain - weight * control
    # A mean squared error cannot be negative, though a very short run can make it seem so.
    controlled = np.where(controlled.sum(axis=0) > 0, controlled, plain)
    return totals | {CONTROLLED_ERROR.name: np.stack([controlled, count])}
