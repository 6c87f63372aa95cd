"""The double bootstrap's second level: refit given draws, and count the pivots below a bound.

Each lane belongs to one first-level resample. As in `resample`, the draws have β = 0.
"""

import numba
import numpy as np

from ..arrays import Array
from .jit import array, inline, inner, kernel
from .lanes import Lanes, absolute, load, spread, sqrt, store, where
from .packed import Areas, Units
from .refit import UNITS, Resample, refit, workspace
from .solve import AREAS, variance_ratio


@inline
def _tally(error: Lanes, inverse_scale: Lanes, bounds: Array, below: Array, i: int) -> None:
    pivot = where(absolute(error) > 0.0, error * inverse_scale, 0.0)
    store(below, i, load(below, i) + where(pivot <= load(bounds, i), 1.0, 0.0))


@inner
def _tally_sampled(
    areas: Areas,
    data: Resample,
    beta: Array,
    var_area: Lanes,
    var_error: Lanes,
    bounds: Array,
    below: Array,
) -> None:
    p, ratio = areas.x_mean.shape[0], variance_ratio(areas, var_area, var_error)
    for c in range(areas.class_noise.size):
        noise = areas.class_noise[c]
        shrinkage = ratio / (ratio + noise)
        inverse_scale = 1.0 / sqrt(where(var_area > 0.0, shrinkage * noise * var_error, 0.0))
        for i in range(np.uint64(areas.class_start[c]), np.uint64(areas.class_start[c + 1])):
            residual, error = load(data.y_mean, i), load(data.effect, i)
            for k in range(np.uint64(p)):
                residual -= areas.x_mean[k, i] * load(beta, k)
                error -= areas.target[k, i] * load(beta, k)
            _tally(error - shrinkage * residual, inverse_scale, bounds, below, i)


@kernel(AREAS, UNITS, numba.int64, array(2), array(2), *[array(3)] * 4)
def calibrating(
    areas: Areas,
    units: Units,
    method: int,
    effects: Array,
    errors: Array,
    deviations: Array,
    bounds: Array,
    below: Array,
    counts: Array,
) -> None:
    """Add to `below` the number of pivots at or below `bounds`, both (G, targets, WIDTH).

    `deviations` (G, 2, WIDTH) scales the standardised `effects` (targets × C, WIDTH) and `errors`
    (N × C, WIDTH), whose C columns go to the G groups in turn. `counts` (G, 2, WIDTH) gains the
    refits that did not converge, and those with a variance of 0.
    """
    (p, n), m, targets = units.x.shape, areas.x_mean.shape[1], areas.target.shape[1]
    data, sums = workspace(areas, units)
    columns = errors.shape[0] // n
    for column in range(columns):
        g = column % bounds.shape[0]
        bound, tally, count = bounds[g], below[g], counts[g]
        of_area, of_error = load(deviations[g], 0), load(deviations[g], 1)
        for i in range(m):
            store(data.effect, i, of_area * load(effects, i * columns + column))
        for j in range(n):
            store(data.error, j, of_error * load(errors, j * columns + column))
        var_area, var_error, failed = refit(areas, units, data, sums, method)
        _tally_sampled(areas, data, sums.beta, var_area, var_error, bound, tally)
        for i in range(m, targets):
            fitted = spread(0.0)
            for k in range(p):
                fitted += areas.target[k, i] * load(sums.beta, k)
            error = of_area * load(effects, i * columns + column) - fitted
            _tally(error, 1.0 / sqrt(var_area), bound, tally, i)
        store(count, 0, load(count, 0) + failed)
        store(count, 1, load(count, 1) + where((var_area > 0.0) & (var_error > 0.0), 0.0, 1.0))
