"""The factors by which a Fay-Herriot likelihood is multiplied, to keep its peak away from 0.

Li and Lahiri's (2010) is the area variance A. Yoshimori and Lahiri's (2014) is arctan(T)^(1/m),
with T = ΣA/(A + Dᵢ). `noise` holds each class's D, and `counts` its number of areas.
"""

from ..arrays import Array
from .elementary import arctan, log
from .jit import inner
from .lanes import Lanes, spread
from .packed import LI_LAHIRI


@inner
def _trace(noise: Array, counts: Array, var_area: Lanes) -> tuple[Lanes, Lanes, float]:
    """T, its derivative, and m."""
    trace = slope = spread(0.0)
    m = 0.0
    for c in range(noise.size):
        weight = 1.0 / (var_area + noise[c])
        trace += counts[c] * var_area * weight
        slope += counts[c] * noise[c] * weight * weight
        m += counts[c]
    return trace, slope, m


@inner
def log_adjustment(noise: Array, counts: Array, method: int, var_area: Lanes) -> Lanes:
    if method & LI_LAHIRI:
        return log(var_area)
    trace, _, m = _trace(noise, counts, var_area)
    return log(arctan(trace)) / m


@inner
def adjustment_slope(noise: Array, counts: Array, method: int, var_area: Lanes) -> Lanes:
    """The derivative of `log_adjustment`, which is infinite at 0."""
    if method & LI_LAHIRI:
        return 1.0 / var_area
    trace, slope, m = _trace(noise, counts, var_area)
    return slope / (m * (1.0 + trace * trace) * arctan(trace))
