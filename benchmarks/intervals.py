"""one refit of a bootstrap interval, draws included, against numpy drawing as many values"""

import itertools
import warnings
from functools import partial

import numpy as np

from simstudy import sae

from .tools import areas, best_times, show

_RESAMPLES, _INNER = 400, 100


def run() -> None:
    warnings.simplefilter("ignore", sae.BoundaryWarning)
    rng, seeds = np.random.default_rng(0), itertools.count()

    def interval(fit: sae.Fit, name: str, **options: object) -> None:
        # A new seed each time, because a fit remembers its bootstraps.
        fit.interval(name, seed=next(seeds), **options)

    def draws(m: int) -> None:
        for _ in range(_RESAMPLES):
            rng.standard_normal(2 * m * _INNER)

    refits = _RESAMPLES * _INNER
    double = {"resamples": _RESAMPLES, "inner_resamples": _INNER}
    cases = {
        "double_bootstrap": ("double_bootstrap", double),
        "the same, t_9": ("double_bootstrap", double | {"law": "t_9/normal"}),
        "bootstrap_pivot": ("bootstrap_pivot", {"resamples": refits}),
    }
    for m, variance in itertools.product((50, 500), ("prasad_rao", "fay_herriot", "reml")):
        frame = areas(m).assign(noise=np.resize([4, 0.6, 0.5, 0.4, 0.2], m))
        fit = sae.fit_fay_herriot("y ~ 1", frame, "noise", variance=variance, zero_variance=0.01)
        for label, (name, options) in list(cases.items())[: 3 if m == 50 else 1]:
            calls = partial(interval, fit, name, **options), partial(draws, m)
            ours, floor = best_times(*calls, rounds=3)
            found = f"{ours / floor:.2f} × numpy ({ours / refits * 1e6:.2f} µs)"
            show(f"m = {m}, {variance}: {label}", found)
