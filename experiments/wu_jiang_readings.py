"""Ways to read Wu and Jiang's (21), as a plug-in for wu_jiang_readings.yaml.

With B data sets, N units and m areas, variances and moments are (B, 1) and residuals (B, N).
`z` is the (N, m) matrix of area indicators, and `d` holds the N error scales.
"""

import numpy as np

import simstudy


def error_moment(residuals, z, d, var_error):
    """The fourth moment of the errors, from the differences within areas, as in both papers."""
    size, fourths = z.sum(axis=0), d**4 @ z
    squares = np.square(residuals - (residuals @ z / size) @ z.T)
    # For values that sum to zero, Σⱼ<ₖ(eⱼ − eₖ)⁴ = nΣe⁴ + 3(Σe²)².
    pairs = squares**2 @ (z @ size) + 3 * ((squares @ z) ** 2).sum(axis=1)
    cross = ((d**2 @ z) ** 2 - fourths).sum() / 2
    return (pairs[:, None] - 6 * cross * var_error**2) / ((size - 1) @ fourths)


def wu_jiang_moments(data, z, d, var_area, var_error):
    """Their section 2.2, on the ordinary least-squares residuals."""

    def distinct_pairs(e):
        """Σⱼ≠ₖ e³ⱼeₖ, over all areas."""
        return (e * e * e * (e @ z @ z.T - e)).sum(axis=-1, keepdims=True)

    residuals = data.y - data.y @ np.linalg.pinv(data.x).T @ data.x.T
    cross = ((1 / d @ z) ** 2).sum() - (1 / d**2).sum()
    area = distinct_pairs(residuals / d) - 3 * var_area * var_error * cross
    return area / distinct_pairs(1 / d), error_moment(residuals, z, d, var_error)


def hall_maiti_moments(data, z, d, var_area, var_error):
    """Their section 2.7, on the generalised least-squares residuals."""
    residuals = data.y - data.coefficients @ data.x.T
    error = error_moment(residuals, z, d, var_error)
    area = (
        np.square(residuals**2).mean(axis=1, keepdims=True)
        - 6 * (d**2).mean() * var_area * var_error
        - (d**4).mean() * np.maximum(error, var_error**2)
    )
    return area, error


MOMENTS = {"wu_jiang": wu_jiang_moments, "hall_maiti": hall_maiti_moments}


def gram(x, z, d):
    """W′W of (5). The projection is I − qq′, and is never formed."""
    q = np.linalg.qr(x)[0]
    qz, dq = q.T @ z, d[:, None] ** 2 * q
    qdq = q.T @ dq
    effects = ((np.diag(z.sum(axis=0)) - qz.T @ qz) ** 2).sum()
    both = (d**2).sum() - 2 * (qz * (dq.T @ z)).sum() + (qz * (qdq @ qz)).sum()
    errors = (d**4).sum() - 2 * (dq**2).sum() + (qdq**2).sum()
    return np.array([[effects, both], [both, errors]])


@simstudy.batched
def equation_21(data, f3_times=2, f41_times=2, moments="wu_jiang", floored=True):
    """f₁ + f₂ + 2f₄₂, plus multiples of f₃ and f₄₁. The defaults give (21) as printed.

    It is for `variance: wu_jiang`. A `floored` fourth moment is at least the squared variance.
    """
    z, d = np.eye(data.m)[data.area], data.error_scale
    var_area, var_error = (data.variances[name][:, None] for name in ("area", "error"))
    area, error = MOMENTS[moments](data, z, d, var_area, var_error)
    if floored:
        area, error = np.maximum(area, var_area**2), np.maximum(error, var_error**2)
    excess_area, excess_error = area - 3 * var_area**2, error - 3 * var_error**2

    size, t, trace = z.sum(axis=0), d**-2.0 @ z, d**2 @ z
    cube = (t * var_area + var_error) ** 3
    weights = np.hstack([var_error, -var_area]) @ np.linalg.inv(gram(data.x, z, d))
    effects, errors = np.array([size**2, trace]), np.array([d**2, d**4])

    # (18)
    f3 = var_area * excess_error * (weights @ np.array([size, trace]))
    f3 = (f3 - var_error * excess_area * t * (weights @ effects)) / cube
    # (19), with Σᵢ₁ of (7)
    spread = excess_area * ((weights @ effects) ** 2).sum(axis=1, keepdims=True)
    spread += excess_error * ((weights @ errors) ** 2).sum(axis=1, keepdims=True)
    f41 = t * spread / cube
    return data.mspe("prasad_rao") + f3_times * f3 + f41_times * f41
