"""The law `auto`: a user's bootstrap is sound where the three-point law is nearly all zeros."""

import warnings

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import sae
from simstudy.sae.batch import Streams
from simstudy.sae.linear.batch import LinearBatch
from simstudy.sae.linear.design import Design
from simstudy.sae.linear.moments import unfloored_moments
from simstudy.sae.linear.sparse_law import fourth_moment_error
from simstudy.sae.mspe.catalogue import estimate

AREA = np.repeat(np.arange(30), np.tile([10, 20, 40, 80, 300], 6))
BOOTSTRAPS = ["bootstrap", "hall_maiti", "wu_jiang_bootstrap", "wu_jiang_jackknife"]


def responses(count, sd, area=AREA, seed=0):
    rng = np.random.default_rng(seed)
    effects = sd * rng.normal(size=(count, area.max() + 1))
    return effects[:, area] + rng.normal(size=(count, len(area)))


def batch(y, area=AREA):
    return LinearBatch(Design(np.ones((len(area), 1)), area), y, "fitting_constants")


@pytest.fixture(scope="module")
def surveys():
    """Normal data whose estimated kurtosis is huge, or floored at 1; and plain ones."""
    y = responses(40, 0.2)
    fits = batch(y)
    kurtosis = (unfloored_moments(fits)[0] / fits.var_area**2)[:, 0]
    rows = {"huge": y[kurtosis.argmax()], "floored": y[kurtosis.argmin()]}
    rows["plain"] = responses(1, 2.0)[0]
    return {name: pd.DataFrame({"area": AREA, "y": row}) for name, row in rows.items()}


def fitted(frame):
    return sae.fit_nested_error("y ~ 1", frame, "area", variance="fitting_constants")


@pytest.mark.parametrize("method", BOOTSTRAPS)
def test_the_default_is_near_the_normal_theory_mspe_and_says_why(surveys, method):
    fit = fitted(surveys["huge"])
    with pytest.warns(sae.FallbackWarning) as caught:
        ours = fit.mspe(method, resamples=200)
    assert "t law was used" in " ".join(str(warning.message) for warning in caught)
    assert (ours / fit.mspe()).median() == pytest.approx(1, abs=0.15)


@pytest.mark.filterwarnings("ignore:The MSPE estimate is negative")
def test_a_named_three_point_law_stays_literal_and_warns(surveys):
    fit = fitted(surveys["huge"])
    with pytest.warns(sae.FallbackWarning, match="nearly all zeros"):
        literal = fit.mspe("bootstrap", law="three_point")
    assert (literal / fit.mspe()).median() < 0.6
    for method in "wu_jiang_analytic", "prasad_rao_kurtosis":
        with pytest.warns(sae.FallbackWarning, match="mostly noise"):
            fit.mspe(method)


def test_the_second_level_is_guarded_when_the_first_is_sound(surveys):
    fit = fitted(surveys["floored"])
    with warnings.catch_warnings(action="error"):
        assert fit.mspe("bootstrap").equals(fit.mspe("bootstrap", law="three_point"))
    with pytest.warns(sae.FallbackWarning, match="t law was used"):
        ours = fit.mspe("hall_maiti", resamples=200)
    assert (ours / fit.mspe()).median() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("method", BOOTSTRAPS)
def test_a_sound_three_point_law_is_kept_without_a_word(surveys, method):
    fit = fitted(surveys["plain"])
    with warnings.catch_warnings(action="error"):
        ours, named = (fit.mspe(method, resamples=40, **k) for k in ({}, {"law": "three_point"}))
    assert ours.equals(named)


def test_each_data_set_of_a_batch_gets_the_numbers_of_its_own_law():
    fits = batch(responses(20, 0.2))
    auto, t, three_point = (
        estimate(fits, "bootstrap", {"law": law, "resamples": 16}, Streams((1,)))
        for law in ("auto", "t", "three_point")
    )
    acted = auto.events["t_for_three_point"]
    assert 0 < acted.sum() < 20
    assert (auto.values == np.where(acted[:, None], t.values, three_point.values)).all()


@pytest.mark.parametrize("area", [AREA, np.repeat(np.arange(20), 60)], ids=["unequal", "equal"])
def test_the_noise_of_the_fourth_moment_matches_simulation(area):
    fits = batch(responses(400, 0.15, area), area)
    simulated = unfloored_moments(fits)[0].std()
    assert fourth_moment_error(fits).mean() == pytest.approx(simulated, rel=0.2)


@pytest.mark.parametrize(("name", "law"), [("huge", "auto"), ("plain", "three_point")])
def test_a_fit_and_an_audit_use_the_law_that_the_survey_needs(surveys, name, law, tmp_path):
    surveys[name].to_csv(tmp_path / "d.csv", index=False)
    keys = {"data": str(tmp_path / "d.csv"), "y": "y", "area": "area", "methods": ["bootstrap"]}
    keys |= {"resamples": 16, "workers": 1}
    audit = {"replicates": 20, "grid": {"model": ["normal"]}}
    for job, own, frame in ("fit", {}, "estimates"), ("audit", audit, "summary"):
        results = {
            named: simstudy.run(job, output=tmp_path / f"{job}{named}", law=named, **keys, **own)
            for named in (None, law, "t" if name == "plain" else "three_point")
        }
        default, same, other = (getattr(result, frame) for result in results.values())
        assert default.equals(same)
        assert not default.equals(other)
