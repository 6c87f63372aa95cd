"""Elementary functions on lanes, good to a few units in the last place.

The C library's versions are scalar calls, which would undo the vectorisation.
"""

import math

from .jit import inline
from .lanes import Lanes, bits_of, from_bits, polynomial, sqrt, where

_LOG_2 = math.log(2.0)
_BITS_OF_ONE = 0x3FF0000000000000
_BITS_OF_ROOT_HALF = 0x3FE6A09E667F3BCD
_BITS_OF_2_TO_52 = 0x4330000000000000
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest integer in the low bits

# Taylor coefficients, cut where the next term is below 2⁻⁵³ on the reduced range.
_ARTANH = tuple(2.0 / (2 * k + 1) for k in range(10))
_ARCTAN = tuple((-1) ** k / (2 * k + 1) for k in range(11))
_EXPM1 = tuple(1.0 / math.factorial(k + 1) for k in range(13))
_SINE = tuple((-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(11))


@inline
def maximum(a: Lanes, b: Lanes) -> Lanes:
    return where(a < b, b, a)


@inline
def unit_interval(word: Lanes) -> Lanes:
    """A uniform on [1, 2) from the top 52 bits."""
    return from_bits((word >> 12) | _BITS_OF_ONE)


@inline
def log(x: Lanes) -> Lanes:
    """For positive, normal x = 2ᵏf, with f between √½ and √2."""
    shifted = bits_of(x) + (_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    k = from_bits((shifted >> 52) | _BITS_OF_2_TO_52) - (2.0**52 + 1023.0)
    f = from_bits((shifted & 0x000FFFFFFFFFFFFF) + _BITS_OF_ROOT_HALF)
    s = (f - 1.0) / (f + 1.0)
    return k * _LOG_2 + s * polynomial(s * s, _ARTANH)


@inline
def _reduced(x: Lanes) -> tuple[Lanes, Lanes]:
    """2ᵏ and r, where x = k log 2 + r and r is as small as can be."""
    rounded = x * (1.0 / _LOG_2) + _ROUNDER
    rest = x - (rounded - _ROUNDER) * _LOG_2
    return from_bits((bits_of(rounded) << 52) + _BITS_OF_ONE), rest


@inline
def expm1(x: Lanes) -> Lanes:
    """eˣ − 1, for 0 ≤ x < 700."""
    power, rest = _reduced(x)
    return power * (rest * polynomial(rest, _EXPM1)) + (power - 1.0)


@inline
def exp(x: Lanes) -> Lanes:
    """With x held within ±600, so that products with the result stay normal numbers."""
    power, rest = _reduced(where(x > 600.0, 600.0, maximum(x, -600.0)))
    return power * (rest * polynomial(rest, _EXPM1) + 1.0)


@inline
def arctan(x: Lanes) -> Lanes:
    """Halving the angle three times brings it below π/16."""
    for _ in range(3):
        x = x / (1.0 + sqrt(1.0 + x * x))
    return 8.0 * x * polynomial(x * x, _ARCTAN)


@inline
def sin_pi(x: Lanes) -> Lanes:
    """sin(πx), for |x| ≤ ½."""
    return x * polynomial(x * x, _SINE)
