"""Textbook formulas with N × N matrices: slow, plain twins of the package's engines."""

from itertools import permutations

import numpy as np
from scipy import optimize

inv, tr = np.linalg.inv, np.trace


def matrices(frame):
    x = np.column_stack([np.ones(len(frame)), frame.x, frame.level])
    z = (frame.area.to_numpy()[:, None] == np.unique(frame.area)).astype(float)
    return x, z, frame.s.to_numpy(), frame.y.to_numpy()


def annihilator(x):
    return np.eye(len(x)) - x @ np.linalg.pinv(x, 1e-11)


def fitting_constants(x, z, s, y):
    x, z, y = x / s[:, None], z / s[:, None], y / s
    both, fixed = annihilator(np.hstack([x, z])), annihilator(x)
    error = y @ both @ y / tr(both)
    return np.array([(y @ fixed @ y - tr(fixed) * error) / tr(z.T @ fixed @ z), error])


def wu_jiang(x, z, s, y):
    p = annihilator(x)
    w = np.column_stack([(p @ v @ p).ravel() for v in (z @ z.T, np.diag(s**2))])
    return np.linalg.lstsq(w, np.outer(p @ y, p @ y).ravel())[0]


def projection(x, sigma):
    solved = inv(sigma) @ x
    return inv(sigma) - solved @ inv(x.T @ solved) @ solved.T


def deviance(x, sigma, y, restricted):
    value = np.linalg.slogdet(sigma)[1] + y @ projection(x, sigma) @ y
    return value + restricted * np.linalg.slogdet(x.T @ inv(sigma) @ x)[1]


def likelihood(x, z, s, y, restricted):
    def profile(ratio):
        shape = ratio * z @ z.T + np.diag(s**2)
        error = y @ projection(x, shape) @ y / (len(y) - restricted * x.shape[1])
        return np.array([ratio * error, error]), error * shape

    def score(ratio):
        sigma = profile(ratio)[1]
        p = projection(x, sigma)
        return np.sum((z.T @ p @ y) ** 2) - tr(z.T @ (p if restricted else inv(sigma)) @ z)

    grid = np.concatenate([[0], np.geomspace(1e-3, 1e6, 19)])
    signs = np.array([score(point) > 0 for point in grid])
    peaks = [0.0] + [
        optimize.brentq(score, grid[k], grid[k + 1], xtol=1e-14)
        for k in np.flatnonzero(signs[:-1] & ~signs[1:])
    ]
    return profile(min(peaks, key=lambda r: deviance(x, profile(r)[1], y, restricted)))[0]


def variances(name, x, z, s, y):
    if name in ("ml", "reml"):
        return likelihood(x, z, s, y, name == "reml")
    return np.maximum(globals()[name](x, z, s, y), 0)


def covariance(z, s, psi):
    return psi[0] * z @ z.T + psi[1] * np.diag(s**2)


def gls(x, z, s, y, psi):
    solved = inv(covariance(z, s, psi)) @ x
    return inv(x.T @ solved) @ solved.T @ y


def blup(x, z, s, y, psi, beta):
    effects = psi[0] * z.T @ inv(covariance(z, s, psi)) @ (y - x @ beta)
    return (z / z.sum(axis=0)).T @ x @ beta + effects


def g1(z, s, psi):
    return psi[0] - psi[0] ** 2 * np.diag(z.T @ inv(covariance(z, s, psi)) @ z)


def fourth_moments(x, z, s, y, psi, paper):
    """By explicit sums over pairs. Each is floored at the squared variance."""
    beta = gls(x, z, s, y, psi) if paper == "hall_maiti" else np.linalg.lstsq(x, y)[0]
    e = y - x @ beta
    j, k = np.array([p for column in z.T for p in permutations(np.flatnonzero(column), 2)]).T
    error = np.sum((e[j] - e[k]) ** 4 - 6 * (psi[1] * s[j] * s[k]) ** 2) / np.sum(
        s[j] ** 4 + s[k] ** 4
    )
    error = max(error, psi[1] ** 2)
    if paper == "hall_maiti":
        area = np.mean(e**4 - 6 * psi[0] * psi[1] * s**2 - error * s**4)
    else:
        area = np.sum((e[j] ** 3 * e[k] / s[j] ** 2 - 3 * psi[0] * psi[1]) / (s[j] * s[k]))
        area /= np.sum(s[j] ** -3 / s[k])
    return np.array([max(area, psi[0] ** 2), error])


def sfc64(words):
    """numpy's own SFC64, seeded with three given words."""
    generator = np.random.SFC64()
    state = generator.state
    state["state"]["state"] = np.array([*words, 1], np.uint64)
    generator.state = state
    generator.random_raw(12)
    return generator


def draw(generator, law, variance, fourth, count):
    words = generator.random_raw(count)
    uniform = (words >> 12) / 2**52
    kurtosis = fourth / variance**2 if variance else 1.0
    if law == "three_point":
        sign = np.where(words & 1, -1, 1)
        return sign * np.sqrt(variance * kurtosis) * (uniform < 1 / kurtosis)
    angle = np.sin(np.pi * ((generator.random_raw(count) >> 12) / 2**52 - 0.5))
    if law == "normal" or kurtosis <= 3:
        return np.sqrt(-2 * variance * np.log(1 - uniform)) * angle
    df = (4 * kurtosis - 6) / (kurtosis - 3)
    return np.sqrt(variance * (df - 2) * ((1 - uniform) ** (-2 / df) - 1)) * angle


def double_bootstrap(x, z, s, y, name, law, seeds, resamples, inner, control):
    """û and v̂, one resample at a time, with responses built around the fitted Xβ."""

    def fit(y):
        psi = variances(name, x, z, s, y)
        return psi, fourth_moments(x, z, s, y, psi, "hall_maiti"), gls(x, z, s, y, psi)

    def resample(generator, psi, fourth, beta):
        u = draw(generator, law, psi[0], fourth[0], z.shape[1])
        y = x @ beta + z @ u + s * draw(generator, law, psi[1], fourth[1], len(s))
        truth, refit = (z / z.sum(axis=0)).T @ x @ beta + u, fit(y)
        square = (blup(x, z, s, y, refit[0], refit[2]) - truth) ** 2
        sparse = law == "three_point" and (fourth > z.shape[::-1] * psi**2).any()
        if control and not sparse:
            square += g1(z, s, psi) - (blup(x, z, s, y, psi, beta) - truth) ** 2
        return square, refit

    lanes, original, first, second = [sfc64(words) for words in seeds.T], fit(y), [], []
    for k in range(resamples):
        square, refit = resample(lanes[k % len(lanes)], *original)
        first.append(square)
        second += [resample(lanes[k % len(lanes)], *refit)[0] for _ in range(inner)]
    return np.mean(first, axis=0), np.mean(second, axis=0)


def das_jiang_rao(x, z, y, g, r, sigma, fixed, random, restricted):
    """g₁, g₂, g₃, g̃₃ and g₁₀, with ∇s and ∂g₁/∂σ by central differences."""

    def at(sigma):
        big_g = sum(value * part for value, part in zip(sigma, g, strict=True))
        cov = z @ big_g @ z.T + sum(value * part for value, part in zip(sigma, r, strict=True))
        s = inv(cov) @ z @ big_g @ random.T
        return cov, s, np.diag(random @ big_g @ random.T - s.T @ cov @ s)

    cov, s, first = at(sigma)
    steps = np.diag(1e-5 * np.abs(sigma))
    ds = np.array([(at(sigma + h)[1] - at(sigma - h)[1]) / (2 * h.sum()) for h in steps])
    dg1 = np.array([(at(sigma + h)[2] - at(sigma - h)[2]) / (2 * h.sum()) for h in steps])
    v = [z @ a @ z.T + b for a, b in zip(g, r, strict=True)]
    p, phi = projection(x, cov), inv(x.T @ inv(cov) @ x)
    middle = p if restricted else inv(cov)
    minus_a = np.array([[tr(middle @ a @ middle @ b) / 2 for a in v] for b in v])
    gap, residual = fixed - s.T @ x, np.einsum("knt,n->tk", ds, cov @ p @ y)
    g_m0 = np.array([tr((middle - p) @ part) / 2 for part in v])
    return {
        "g1": first,
        "g2": np.diag(gap @ phi @ gap.T),
        "g3": np.einsum("jnt,nm,kmt,jk->t", ds, cov, ds, inv(minus_a), optimize=True),
        "g3_data_specific": np.diag(residual @ inv(minus_a) @ residual.T),
        "g10": -dg1.T @ inv(minus_a) @ g_m0,
        "score": np.array([y @ p @ part @ p @ y - tr(middle @ part) for part in v]) / 2,
        "prediction": gap @ phi @ x.T @ inv(cov) @ y + s.T @ y,
    }
