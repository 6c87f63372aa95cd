"""against other packages, on one core; each pair is checked to give the same answer"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from simstudy import sae
from simstudy.sae.linear.batch import LinearBatch
from simstudy.sae.linear.design import Design

from .svy_sae_peer import REFITS
from .tools import areas, best_times, show, svy_sae, units


def _nested_error() -> None:
    from statsmodels.regression.mixed_linear_model import MixedLM

    frame = units(np.full(60, 3))[0]
    area, x = frame["area"].to_numpy(), np.column_stack([np.ones(180), frame["x0"]])
    rng = np.random.default_rng(2)
    y = rng.normal(size=(1000, 60))[:, area] + rng.normal(size=(1000, 180))
    design = Design(x, area)

    def theirs() -> list[float]:
        return [MixedLM(row, x, area).fit(reml=True).scale for row in y[:10]]

    np.testing.assert_allclose(LinearBatch(design, y, "reml").var_error[:10, 0], theirs(), 1e-3)
    ours, peer = best_times(lambda: LinearBatch(design, y, "reml"), theirs, rounds=5)
    found = f"{peer / 10 / (ours / 1000):,.0f} × ({1000 / ours:,.0f} a second)"
    show("batched nested-error REML, against statsmodels", found, "2,000")


def _fay_herriot(work: str, m: int, mspe: dict[str, Any], tolerance: float) -> list[float]:
    """Our seconds and svy-sae's, from a data frame to the MSPEs; or none, without the peer."""
    frame = areas(m)
    if not (peer := svy_sae(work, areas=frame)):
        return []

    def ours() -> tuple[pd.Series, pd.Series]:
        fit = sae.fit_fay_herriot("y ~ x", frame, "noise", variance="reml")
        return fit.predict(), fit.mspe(**mspe)

    (seconds, *theirs), own = peer, ours()
    np.testing.assert_allclose(own[0], theirs[0], atol=1e-3)
    np.testing.assert_allclose(own[1], theirs[1], tolerance)
    return [*best_times(ours), seconds]


def _analytic() -> None:
    if times := _fay_herriot("analytic", 2000, {"information": "asymptotic"}, 1e-3):
        found = f"{times[1] / times[0]:,.0f} × ({times[0] * 1e3:.1f} ms)"
        show("Fay-Herriot REML with MSPE, m = 2,000, against svy-sae", found, "50")


def _bootstrap() -> None:
    # A mean of squared normal errors has the relative variance 2 / REFITS, and both are noisy.
    tolerance = 4.5 * np.sqrt(2 * 2 / REFITS)
    options = {"method": "bootstrap", "law": "normal", "resamples": REFITS, "seed": 1}
    if times := _fay_herriot("bootstrap", 60, options, tolerance):
        ours, theirs = (REFITS / seconds for seconds in times)
        found = f"{ours / theirs:,.0f} × ({ours:,.0f} a second)"
        show("its REML bootstrap refit, m = 60, against svy-sae", found)


def run() -> None:
    for compare in _nested_error, _analytic, _bootstrap:
        try:
            with warnings.catch_warnings(action="ignore"):
                compare()
        except ImportError as error:
            show(f"{error.name} is not installed", "install the extra [benchmark]")
