"""Random draws in lanes: Doty-Humphrey's SFC64 generator and the three resampling laws."""

import numpy as np

from ..arrays import Array, Words
from .elementary import expm1, log, maximum, sin_pi, unit_interval
from .jit import inline, inner
from .lanes import Lanes, bits_of, from_bits, load, sqrt, store, where
from .packed import NORMAL, THREE_POINT, WIDTH

_WARM_UP = 12  # rounds discarded after seeding, as the generator's author does


@inline
def advance(state: Lanes) -> tuple[Lanes, Lanes]:
    """One SFC64 step in every lane: the output word and the next state."""
    a, b, c, counter = state
    word = a + b + counter
    return word, (b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + word, counter + 1)


@inline
def read_state(rows: Words) -> Lanes:
    return load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3)


@inline
def write_state(rows: Words, state: Lanes) -> None:
    for k in range(4):
        store(rows, k, state[k])


@inner
def seed_lanes(rows: Words, words: Words) -> None:
    """Seed `rows` (4, WIDTH) from `words` (3, WIDTH), each lane as numpy seeds its SFC64."""
    for k in range(3):
        store(rows, k, load(words, k))
    for lane in range(WIDTH):
        rows[3, lane] = np.uint64(1)
    state = read_state(rows)
    for _ in range(_WARM_UP):
        state = advance(state)[1]
    write_state(rows, state)


@inner
def draw(law: int, variance: Lanes, fourth: Lanes, rows: Words, out: Array, count: int) -> None:
    """Fill `count` rows of `out` from the law with these moments (Hall and Maiti, section 2.6).

    A zero variance gives a point mass at 0, where the printed formulas give NaN.
    """
    state = read_state(rows)
    kurtosis = where(variance > 0.0, fourth / variance / variance, 1.0)
    if law == THREE_POINT:
        # (2.28). The top 52 bits choose between 0 and ±size, and the lowest bit is the sign.
        size = bits_of(sqrt(variance * kurtosis))
        threshold = 1.0 + 1.0 / kurtosis
        for j in range(count):
            word, state = advance(state)
            signed = from_bits(size | (word << 63))
            store(out, j, where(unit_interval(word) < threshold, signed, 0.0))
    else:
        # Bailey's form: √(ν(U^(−2/ν) − 1)) has the law of the radius of a bivariate t, and the
        # sine of a uniform angle projects it. As ν → ∞ this is Box and Muller's normal.
        # Short passes keep many draws in flight; one long formula would wait on itself.
        for j in range(count):
            word, state = advance(state)
            store(out, j, -2.0 * log(2.0 - unit_interval(word)))
        square = variance
        if law != NORMAL:
            # 1/ν from kurtosis = 3(ν − 2)/(ν − 4); at or below 3 only the normal is left.
            heavy = (kurtosis - 3.0) / (4.0 * kurtosis - 6.0)
            inverse_df = maximum(where(kurtosis > 3.0, heavy, 0.0), 1e-30)
            square = variance * (1.0 / inverse_df - 2.0)
            for j in range(count):
                store(out, j, expm1(load(out, j) * inverse_df))
        for j in range(count):
            word, state = advance(state)
            store(out, j, sqrt(square * load(out, j)) * sin_pi(unit_interval(word) - 1.5))
    write_state(rows, state)
