"""The general mixed model on dense q × q cross-products: the twin of the engine in `sae/mixed`.

With S = Z′R⁻¹Z and T = (I + SG)⁻¹, Z′Σ⁻¹ = TZ′R⁻¹ and Var(v | y) = GT. Derivatives are written
out as traces, where the engine carries them through its elimination.
"""

import numpy as np
from numpy.linalg import inv, slogdet


def _dots(left, right):
    return np.einsum("qt,qt->t", left, right)


class Dense:
    """`g` and `r` are stacks with a matrix for every parameter, and `known` is R's fixed part."""

    def __init__(self, x, z, y, g, r, known, sigma, restricted):
        self.z, self.g_parts, self.r_parts, self.restricted = z, g, r, restricted
        noise = known + np.tensordot(sigma, r, 1)
        self.inverse, self.g = inv(noise), np.tensordot(sigma, g, 1)
        self.weighted = self.inverse @ z
        system = np.eye(len(self.g)) + z.T @ self.weighted @ self.g
        self.t = inv(system)
        self.posterior, self.z_sigma_z = self.g @ self.t, self.t @ z.T @ self.weighted
        self.shares = self.inverse @ r
        self.once = z.T @ self.shares @ self.weighted
        self.twice = z.T @ self.shares[:, None] @ self.shares @ self.weighted

        solved, z_solved, cross = self.solve(np.column_stack([x, y]))
        self.covariance_beta = inv(cross[:-1, :-1])
        self.beta = self.covariance_beta @ cross[:-1, -1]
        for columns in solved, z_solved:  # Σ⁻¹X, then Py; and Z′ times the same
            columns[:, -1] -= columns[:, :-1] @ self.beta
        self.solved, self.z_solved, self.effects = solved, z_solved, self.g @ z_solved[:, -1]
        form = solved[:, -1] @ (y - x @ self.beta - z @ self.effects)
        self.deviance = slogdet(noise)[1] + slogdet(system)[1] + form
        self.deviance += self.effects @ z_solved[:, -1] + restricted * slogdet(cross[:-1, :-1])[1]
        self._derivatives()

    def solve(self, columns):
        """Σ⁻¹C, Z′Σ⁻¹C and C′Σ⁻¹C."""
        z_solved = self.t @ self.weighted.T @ columns
        effects = self.g @ z_solved
        residuals = columns - self.z @ effects
        solved = self.inverse @ residuals
        return solved, z_solved, residuals.T @ solved + effects.T @ z_solved

    def _traces(self):
        """tr(Σ⁻¹Vₖ) and tr(Σ⁻¹VⱼΣ⁻¹Vₖ)."""

        def pairs(left, right):
            return np.einsum("jab,kba->jk", left, right)

        of_g, of_r = self.g_parts @ self.z_sigma_z, self.posterior @ self.once
        mixed = pairs(self.g_parts, self.t @ self.once @ self.t.T)
        second = pairs(of_g, of_g) + mixed + mixed.T + pairs(of_r, of_r)
        second += pairs(self.shares, self.shares)
        second -= 2 * np.einsum("ab,jkba->jk", self.posterior, self.twice)
        return np.einsum("kaa->k", of_g - of_r) + np.einsum("kaa->k", self.shares), second

    def _derivatives(self):
        first, second = self._traces()
        products = self.z @ self.g_parts @ self.z_solved + self.r_parts @ self.solved
        once = products.swapaxes(1, 2) @ self.solved
        size, width = once.shape[:2]
        twice = self.solve(np.hstack(list(products)))[2].reshape(size, width, size, width)
        scaled = self.covariance_beta @ once[:, :-1, :-1]
        self.beta_traces = np.einsum("kaa->k", scaled)
        self.score = (once[:, -1, -1] - first + self.restricted * self.beta_traces) / 2
        self.asymptotic = self.exact = second / 2
        if self.restricted:
            lost = np.einsum("ab,jakb->jk", self.covariance_beta, twice[:, :-1, :, :-1])
            self.exact = (second + np.einsum("jab,kba->jk", scaled, scaled)) / 2 - lost
        link = once[:, :-1, -1]
        self.observed = twice[:, -1, :, -1] - link @ self.covariance_beta @ link.T - self.exact

    def terms(self, fixed, random, information):
        """With c = GTm, the weights on the residuals are s = R⁻¹Zc, and ∇ₖs = Σ⁻¹(ZGₖTm − Rₖs)."""
        t = self.t @ random.T
        c = self.g @ t
        gap = fixed - random @ self.g @ self.z_solved[:, :-1]
        of_g, of_r = self.g_parts @ t, self.once @ c
        gradient = np.array([_dots(t, a) + _dots(c, b) for a, b in zip(of_g, of_r, strict=True)])
        residual = (
            self.z_solved[:, -1] @ of_g - self.r_parts @ self.solved[:, -1] @ self.weighted @ c
        )
        cross = np.einsum("jqt,kqt->jkt", of_g, self.z_sigma_z @ of_g - 2 * self.t @ of_r)
        cross += np.einsum("qt,jkqt->jkt", c, self.twice @ c)
        cross -= np.einsum("jqt,kqt->jkt", of_r, self.posterior @ of_r)
        covariance = inv(getattr(self, information))
        return {
            "g1": _dots(random.T, c),
            "g2": ((gap @ self.covariance_beta) * gap).sum(axis=1),
            "g3": np.einsum("jkt,jk->t", cross, covariance),
            "g3_data_specific": _dots(residual, covariance @ residual),
            "g10": -0.5 * (not self.restricted) * self.beta_traces @ covariance @ gradient,
        }

    def residuals(self):
        spread = np.diag(self.g @ self.z_sigma_z @ self.g)
        units = np.diag(self.inverse - self.weighted @ self.posterior @ self.weighted.T)
        return spread, units
