"""The finite-population correction: an area's sampled units are known, and the rest predicted."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Index
from ..errors import DataError


@dataclass(frozen=True)
class Finite:
    """Arrays are by area, in the caller's order."""

    fraction: Array  # nᵢ/Nᵢ
    unseen: Array  # the variance that the unsampled units' errors add to the mean, over σ²ₑ
    means: Array  # (areas, p) of the covariates, over all Nᵢ units

    def mean(self, sampled: Array, rest: Array) -> Array:
        """From the mean of the sampled units, NaN if there is none, and that of the rest."""
        return rest + self.fraction * (np.nan_to_num(sampled) - rest)

    def mspe(self, of_rest: Array, var_error: Array) -> Array:
        return (1 - self.fraction) ** 2 * of_rest + self.unseen * var_error


def finite_population(
    x: Array, area: Index, scale: Array, means: Array | None, total: Array
) -> tuple[Finite, Array]:
    """The correction, and the covariate means of the unsampled units."""
    if (scale != 1).any():
        raise DataError(
            "population_size cannot be used with error_scale, because the scales of the "
            "unsampled units are unknown"
        )
    sizes = np.bincount(area, minlength=len(total))
    if not (np.isfinite(total) & (total >= sizes) & (total > 0)).all():
        raise DataError("each population_size must be positive, and at least the area's sample")
    seen = np.zeros((len(total), x.shape[1]))
    np.add.at(seen, area, x)
    means = seen / sizes[:, None] if means is None else means
    rest = (total - sizes)[:, None]
    target = np.divide(total[:, None] * means - seen, rest, out=means.copy(), where=rest > 0)
    return Finite(sizes / total, (total - sizes) / total**2, means), target
