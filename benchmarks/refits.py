"""one bootstrap refit through `mspe`, draws included, against numpy drawing as many values"""

import itertools
import warnings
from functools import partial

import numpy as np

from simstudy import sae

from .tools import best_times, show, units

_RESAMPLES = 40_000
_TARGETS = {"three_point": "0.6", "t": "0.15", "normal": "0.7"}


def run() -> None:
    warnings.simplefilter("ignore", sae.FallbackWarning)
    rng, seeds = np.random.default_rng(0), itertools.count()
    # numpy gets blocks that stay in cache, with the cost of a call spread thin: its best case.
    floors = {
        "three_point": rng.random,
        "t": partial(rng.standard_t, 6),
        "normal": rng.standard_normal,
    }

    def refits(fit: sae.Fit, law: str) -> None:
        # A new seed each time, because a fit remembers its bootstraps.
        fit.mspe("bootstrap", law=law, resamples=_RESAMPLES, seed=next(seeds))

    def draws(law: str) -> None:
        for _ in range(_RESAMPLES // 100):
            floors[law](240 * 100)

    def fitted(sizes: np.ndarray, covariates: int = 1, **options: str) -> sae.Fit:
        frame, formula = units(sizes, covariates)
        return sae.fit_nested_error(
            formula, frame, "area", **{"variance": "fitting_constants"} | options
        )

    uneven = np.resize([1, 2, 3, 4, 5], 60)
    fits = {
        "m = 60, 3 units an area": fitted(np.full(60, 3)),
        "unbalanced, 5 covariates": fitted(uneven, 5),
        "the same, with error scales": fitted(uneven, 5, error_scale="s"),
        "m = 60, 3 units an area, REML": fitted(np.full(60, 3), variance="reml"),
    }
    for k, (name, fit) in enumerate(fits.items()):
        for law, target in _TARGETS.items():
            ours, floor = best_times(partial(refits, fit, law), partial(draws, law))
            found = f"{ours / floor:.2f} × numpy ({ours / _RESAMPLES * 1e6:.2f} µs)"
            show(f"{name}: {law}", found, target * (k == 0))
    small, large = fitted(np.full(60, 3)), fitted(np.full(600, 3))
    for law in _TARGETS:
        times = best_times(partial(refits, large, law), partial(refits, small, law))
        show(f"m = 600 against m = 60: {law}", f"{times[0] / times[1]:.1f} ×", "12")
