"""Standardised normal and exponential draws, several times as fast as numpy's."""

import numba
import numpy as np

from ..arrays import Array, Words
from .draws import advance, read_state, seed_lanes
from .elementary import log, sin_pi, unit_interval
from .jit import array, kernel
from .lanes import absolute, bits_of, from_bits, load, sqrt, store
from .packed import WIDTH


@kernel(numba.boolean, array(2, numba.uint64), array(2))
def standard_draws(normal: bool, seeds: Words, out: Array) -> None:
    """Fill `out` (an even number of rows, WIDTH) from `seeds` (3, WIDTH)."""
    rows = np.zeros((4, WIDTH), np.uint64)
    seed_lanes(rows, seeds)
    state = read_state(rows)
    if not normal:
        for j in range(out.shape[0]):
            word, state = advance(state)
            store(out, j, -1.0 - log(2.0 - unit_interval(word)))
        return
    # Box and Muller's pair. The angle covers half the circle, and a spare bit gives the other half.
    for j in range(0, out.shape[0], 2):
        word, state = advance(state)
        store(out, j, -2.0 * log(2.0 - unit_interval(word)))
    for j in range(0, out.shape[0], 2):
        word, state = advance(state)
        radius, angle = sqrt(load(out, j)), unit_interval(word) - 1.5
        store(out, j, radius * sin_pi(angle))
        store(out, j + 1, from_bits(bits_of(radius * sin_pi(0.5 - absolute(angle))) ^ (word << 63)))
