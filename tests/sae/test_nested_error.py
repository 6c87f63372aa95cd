import dense
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import close, survey, within_monte_carlo_error

from simstudy import sae
from simstudy.sae.linear import terms
from simstudy.sae.linear.batch import LinearBatch
from simstudy.sae.linear.design import Design
from simstudy.sae.linear.moments import unfloored_moments
from simstudy.sae.linear.quadratic import estimator_of, untruncated_variances
from simstudy.sae.mspe.hall_maiti import corrected

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
VARIANCES = ["fitting_constants", "wu_jiang", "ml", "reml"]


def fitted(frame, variance="reml", **options):
    return sae.fit_nested_error(
        "y ~ x + level", frame, "area", variance=variance, **{"error_scale": "s"} | options
    )


@pytest.mark.parametrize("variance", VARIANCES)
@given(seed=st.integers(0, 10**6), var_area=st.sampled_from([0.0, 0.3, 5.0]))
def test_fit_matches_dense_formulas(variance, seed, var_area):
    frame = survey(seed, var_area=var_area)
    x, z, s, y = dense.matrices(frame)
    fit, psi = fitted(frame, variance), dense.variances(variance, x, z, s, y)
    close(fit.variances, psi, 1e-9)
    if psi[1] > 0:
        beta = dense.gls(x, z, s, y, psi)
        close(fit.coefficients, beta, 1e-9)
        close(fit.predict(), dense.blup(x, z, s, y, psi, beta), 1e-9)
        close(fit.mspe("naive"), dense.g1(z, s, psi), 1e-9)
        paper = "wu_jiang" if variance == "wu_jiang" else "hall_maiti"
        close(fit.fourth_moments.floored, dense.fourth_moments(x, z, s, y, psi, paper), 1e-8)


@pytest.mark.parametrize("variance", VARIANCES)
def test_jackknives_match_literal_refits(variance):
    frame = survey(2, var_area=2.0)
    x, z, s, y = dense.matrices(frame)
    m, psi = z.shape[1], dense.variances(variance, x, z, s, y)
    prediction, bias, spread = dense.blup(x, z, s, y, psi, dense.gls(x, z, s, y, psi)), 0, 0
    for j in range(m):
        rest = dense.matrices(frame[frame.area != j])
        other = dense.variances(variance, *rest)
        bias += (dense.g1(z, s, other) - dense.g1(z, s, psi)) * (m - 1) / m
        spread += (dense.blup(x, z, s, y, other, dense.gls(*rest, other)) - prediction) ** 2
    fit = fitted(frame, variance)
    expected = dense.g1(z, s, psi) - bias + spread * (m - 1) / m
    close(fit.mspe("jackknife", fallback=False), expected, 1e-8)
    close(fit.mspe("bootstrap") - fit.mspe("wu_jiang_jackknife"), bias, 1e-8)


def simulated(m, replicates, seed):
    """Gamma effects and errors of unequal kurtosis, on an unbalanced, heteroscedastic design."""
    frame = survey(1, m=m)
    x, area, s = dense.matrices(frame)[0], frame.area.to_numpy(), frame.s.to_numpy()
    rng = np.random.default_rng(seed)
    u = (rng.gamma(4, size=(replicates, m)) - 4) / 2
    y = u[:, area] + s * np.sqrt(1.5) * (rng.exponential(size=(replicates, len(s))) - 1)
    return Design(x, area, s), u, y


TRUE_VARIANCES, TRUE_FOURTH = np.array([1, 1.5]), np.array([4.5, 9 * 1.5**2])


@pytest.mark.parametrize("variance", VARIANCES[:2])
def test_variance_estimates_are_unbiased(variance):
    design, _, y = simulated(14, 20_000, 0)
    response = LinearBatch(design, y, variance).response
    estimates = untruncated_variances(estimator_of(design, variance), response)[..., 0]
    within_monte_carlo_error(estimates.T, TRUE_VARIANCES)


@pytest.mark.parametrize("paper", ["hall_maiti", "wu_jiang"])
def test_fourth_moments_are_consistent(paper):
    design, _, y = simulated(4000, 150, 1)
    estimates = np.hstack(unfloored_moments(LinearBatch(design, y, "wu_jiang"), paper))
    within_monte_carlo_error(estimates, TRUE_FOURTH)


@pytest.mark.parametrize("variance", VARIANCES[:2])
def test_each_analytic_term_matches_the_expectation_it_approximates(variance, monkeypatch):
    m = 400
    design, u, y = simulated(m, 12_000, 2)
    with monkeypatch.context() as patch:
        patch.setattr(
            "simstudy.sae.linear.estimation.untruncated_variances",
            lambda *_: TRUE_VARIANCES[:, None, None],
        )
        known = LinearBatch(design, y, variance)
    monkeypatch.setattr(
        "simstudy.sae.linear.covariance.fourth_moments", lambda _: TRUE_FOURTH[:, None, None]
    )
    fit = LinearBatch(design, y, variance)
    f1, f2, f3, f41, f42 = (
        term(known)[0].mean() for term in (terms.g1, terms.g2, terms.f3, terms.f41, terms.g3)
    )
    error, change = known.prediction - u, fit.prediction - known.prediction
    best = known.arrange(known.shrinkage * design.means(y[:, design.rows])) - u
    # Under these laws the terms are of order 1/m and the remainder is of order 1/m².
    for draws, expected in [
        (error**2 - best**2, f2),
        (error * change, f3),
        (change**2, f41 + f42),
        (terms.g1(fit) - f1 - first_order(known, fit), -(f41 + f42)),
    ]:
        within_monte_carlo_error(draws.mean(axis=1), expected, slack=40 / m * abs(expected))
    within_monte_carlo_error((best**2).mean(axis=1), f1)
    assert abs(f3 + f41) > 0.2 * f42  # the design must not let these two cancel


def first_order(known, fit):
    """The linear term of g₁(ψ̂) − g₁(ψ), whose expectation is zero and whose noise is large."""
    by_area = known.var_error**2 * (fit.var_area - known.var_area)
    by_error = known.design.precision * known.var_area**2 * (fit.var_error - known.var_error)
    return (by_area + by_error) / known.total**2


def test_wu_jiang_estimators_match_the_printed_matrices():
    frame = survey(4, var_area=2.0)
    x, z, s, y = dense.matrices(frame)
    fit, (b, e) = fitted(frame, "wu_jiang"), dense.wu_jiang(x, z, s, y)
    kb, ke = dense.fourth_moments(x, z, s, y, (b, e), "wu_jiang") - 3 * np.array([b, e]) ** 2
    parts = [dense.annihilator(x) @ v for v in (z @ z.T, np.diag(s**2))]
    inverse = np.linalg.inv([[np.trace(p @ q) for p in parts] for q in parts])
    t, n, d1, d2, d3, d4 = (z.T @ s ** (2 * k) for k in range(-1, 5))
    seven = kb * np.array([[n**4, n**2 * d1], [n**2 * d1, d1**2]]) + ke * np.array(
        [[d2, d3], [d3, d4]]
    )
    cross = n**2 * b**2 * d1 + 2 * n * b * e * d2 + e**2 * d3
    last = b**2 * d1**2 + 2 * b * e * d3 + e**2 * d4
    eight = 2 * np.array([[(n**2 * b + d1 * e) ** 2, cross], [cross, last]])
    v, cube = inverse @ [e, -b], (t * b + e) ** 3
    f41, f42 = (t * (v @ part.sum(axis=2) @ v) / cube for part in (seven, eight))
    f3 = v @ (np.array([n, d1]) * b * ke - np.array([n**2 * t, t * d1]) * e * kb) / cube
    blup = fit.mspe("naive_blup")
    close(fit.mspe("prasad_rao") - blup, 2 * f42, 1e-9)
    close(fit.mspe("prasad_rao_kurtosis") - blup, 2 * (f41 + f42), 1e-9)
    close(fit.mspe("wu_jiang_analytic") - blup, 2 * (f3 + f41 + f42), 1e-9)
    close(fit.mspe("wu_jiang_bootstrap") - fit.mspe("bootstrap"), f41 + f42, 1e-9)


@pytest.mark.parametrize(
    ("correction", "expected"),
    [
        ("additive", [0.4, -0.1]),
        ("arctan", [0.3 + np.pi / 40, 0.04 / (0.2 + np.arctan(3) / 10)]),
        ("clipped", [0.35, 0.04 / 0.25]),
    ],
)
def test_corrections_match_the_formulas_by_hand(correction, expected):
    close(
        corrected(np.array([0.3, 0.2]), np.array([0.2, 0.5]), 10, correction, 0.05), expected, 1e-12
    )


def test_likelihood_takes_the_higher_of_two_peaks():
    """Slopes of opposite sign within and between areas give one peak at 0 and one far from it."""
    rng = np.random.default_rng(0)
    area = np.repeat(np.arange(12), 2)
    centre, offset = rng.normal(size=12)[area], np.tile([-0.3, 0.3], 12)
    x, z = np.column_stack([np.ones(24), centre + offset]), np.eye(12)[area]
    noises = np.geomspace(0.02, 0.6, 16)
    y = centre - offset + noises[:, None] * rng.normal(size=24)
    ours = LinearBatch(Design(x, area), y, "reml")
    theirs = np.array([dense.likelihood(x, z, np.ones(24), row, True) for row in y])
    assert (theirs[:, 0] == 0).any() and (theirs[:, 0] > 1).any()
    close(ours.var_area[:, 0], theirs[:, 0], 1e-8)


def test_finite_population_mspe_is_that_of_the_population_mean():
    """Against the dense BLUP variance, with every unit of the population written out."""
    everyone = survey(6, m=15, equal_scales=True)
    sample = everyone[(everyone.index % 3 > 0) & (everyone.area != 3)]
    population = everyone.groupby("area").agg(
        x=("x", "mean"), level=("level", "mean"), size=("x", "size")
    )
    fit = fitted(sample, error_scale=None, population=population, population_size="size")
    x, z, s, y = dense.matrices(everyone)
    cov, mean, seen = (
        dense.covariance(z, s, fit.variances.to_numpy()),
        (z / z.sum(axis=0)).T,
        sample.index,
    )
    system = np.block([[cov[np.ix_(seen, seen)], x[seen]], [x[seen].T, np.zeros((3, 3))]])
    weights = np.linalg.solve(system, np.vstack([cov[seen], x.T]) @ mean.T)[:-3].T
    error = weights @ np.eye(len(y))[seen] - mean
    close(fit.predict(), weights @ y[seen], 1e-9)
    close(fit.mspe("naive_blup"), np.diag(error @ cov @ error.T), 1e-9)


def test_a_nonlinear_term_needs_its_own_population_mean():
    frame = survey().assign(x=lambda d: np.exp(d.x))
    population = frame.groupby("area")[["x"]].mean()
    with pytest.raises(sae.DataError, match=r"log\(x\)"):
        sae.fit_nested_error("y ~ log(x)", frame, "area", population=population)
    population = pd.DataFrame({"log(x)": np.log(frame.x).groupby(frame.area).mean()})
    with_table = sae.fit_nested_error("y ~ log(x)", frame, "area", population=population)
    close(with_table.predict(), sae.fit_nested_error("y ~ log(x)", frame, "area").predict(), 1e-12)
