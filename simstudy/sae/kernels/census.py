"""Poverty measures and means, added up over each area's units. Here the lanes are units."""

import math

import numba
import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import erfcx

from ..arrays import Array, Index
from .elementary import exp, maximum
from .jit import array, inline, inner, kernel
from .lanes import Lanes, absolute, load, polynomial, spread, store, where
from .packed import MEAN_OF_LOGNORMAL, POVERTY_OF_NORMAL, WIDTH

_KNEE = 5.0
_DENSITY_AT_0 = 1 / math.sqrt(2 * math.pi)


def _smooth_tail(w: Array) -> Array:
    """Φ(−x)exp(x²/2)/t, at w = 2t − 1 and t = K/(K + x), in which it is nearly a polynomial."""
    t = (w + 1) / 2
    return np.asarray(erfcx(_KNEE * (1 / t - 1) / math.sqrt(2)) / (2 * t))


_NODES = chebyshev.chebpts1(20)
_TAIL = tuple(map(float, chebyshev.cheb2poly(chebyshev.chebfit(_NODES, _smooth_tail(_NODES), 19))))


@inline
def _tilted(d: Lanes, factor: Lanes, bell: Lanes) -> Lanes:
    """factor × Φ(d), given bell = factor × exp(−d²/2). A huge factor plays no part where d < 0."""
    t = _KNEE / (_KNEE + absolute(d))
    tail = bell * t * polynomial(2.0 * t - 1.0, _TAIL)
    return where(d < 0.0, tail, factor - tail)


@inline
def _of_unit(kind: int, mean: Lanes, sd: float, line: float) -> tuple[Lanes, Lanes, Lanes]:
    """For a normal T: E exp(T); or where T < line, the moments 0 to 2 of the shortfall.

    That is line − T, or for a lognormal response 1 − exp(T − line).
    """
    if kind == MEAN_OF_LOGNORMAL:
        return exp(mean + 0.5 * sd * sd), spread(0.0), spread(0.0)
    short = line - mean
    a = short * (1.0 / sd)
    bell = exp(-0.5 * a * a)
    rate = _tilted(a, spread(1.0), bell)
    if kind == POVERTY_OF_NORMAL:
        gap = short * rate + sd * _DENSITY_AT_0 * bell
        return rate, gap, short * gap + sd * sd * rate
    ratio = exp(0.5 * sd * sd - short)
    first = _tilted(a - sd, ratio, bell)
    second = _tilted(a - 2.0 * sd, ratio * ratio * math.exp(sd * sd), bell)
    return rate, rate - first, rate - 2.0 * first + second


@inline
def _of_drawn(kind: int, value: Lanes, line: float) -> tuple[Lanes, Lanes, Lanes]:
    """The powers 0 to 2 of the shortfall, for a unit whose T is known."""
    short = maximum(line - value, 0.0)
    gap = short if kind == POVERTY_OF_NORMAL else 1.0 - exp(0.0 - short)
    return where(short > 0.0, 1.0, 0.0), gap, gap * gap


@inner
def _of_area(
    kind: int,
    columns: Array,
    counted: Array,
    units: tuple[int, int],
    coefficients: Array,
    law: tuple[float, float],
    line: float,
    errors: Array,
    rows: Array,
) -> None:
    """Sums by lane, into `rows` 0 to 2. Row 3 holds each lane's number."""
    (start, stop), (effect, sd) = units, law
    first = second = third = spread(0.0)
    for at in range(start, stop, WIDTH):
        mean = spread(effect)
        for k in range(len(coefficients)):
            mean += coefficients[k] * load(columns[k, at:], 0)
        weight = where(load(rows, 3) < stop - at, load(counted[at:], 0), 0.0)
        if len(errors):
            values = _of_drawn(kind, mean + sd * load(errors[at - start :], 0), line)
        else:
            values = _of_unit(kind, mean, sd, line)
        first += weight * values[0]
        second += weight * values[1]
        third += weight * values[2]
    store(rows, 0, first)
    store(rows, 1, second)
    store(rows, 2, third)


@kernel(
    numba.int64,
    array(2),
    array(1),
    array(1, numba.int64),
    array(2),
    array(2),
    array(2),
    numba.float64,
    array(2),
    array(3),
)
def area_sums(
    kind: int,
    columns: Array,
    counted: Array,
    start: Index,
    coefficients: Array,
    effects: Array,
    sds: Array,
    line: float,
    errors: Array,
    out: Array,
) -> None:
    """Add to `out` (3, B, m), for units with the mean x′β + effect and their area's sd.

    `columns` (p, N + WIDTH) and the weights `counted` (N + WIDTH,) are padded, since whole vectors
    are read. `coefficients` is (B, p), and `effects` and `sds` are (B, m). With standardised
    `errors` (B, units + WIDTH), counted from `start[0]`, the sums are of drawn values; with (B, 0),
    of expectations.
    """
    rows = np.zeros((4, WIDTH))
    for lane in range(WIDTH):
        rows[3, lane] = lane
    for area in range(len(start) - 1):  # outermost, so that an area's covariates stay in cache
        units = start[area], start[area + 1]
        for row in range(len(coefficients)):
            law = effects[row, area], sds[row, area]
            own = errors[row, start[area] - start[0] :]
            _of_area(kind, columns, counted, units, coefficients[row], law, line, own, rows)
            for k in range(3):
                for lane in range(WIDTH):
                    out[k, row, area] += rows[k, lane]
