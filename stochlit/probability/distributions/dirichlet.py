"""The distribution function of a Dirichlet vector, by breaking a stick.

Each share is forced to respect its own limit, and to leave no more than the later ones can hold.
"""

from typing import Any

import numpy as np
from scipy import special

from stochlit.core.checks import Array, Indices
from stochlit.core.sampling import uniform_points
from stochlit.probability.distributions.integrals import log_success, log_sum
from stochlit.probability.distributions.separation import LogFunction, boxes, failure_is_rare


def truncated_beta(
    a: float, b: float, low: Any, high: Any, u: Array
) -> tuple[Array, Array, Array, Array]:
    """log e and the u-quantile of a beta variable between two ends, each with its derivatives.

    An end is a pair: its values (N,) and their derivatives (N, m).
    """

    def density(t: Array) -> Array:
        inside = np.clip(t, 1e-300, 1 - 1e-16)
        log = (a - 1) * np.log(inside) + (b - 1) * np.log1p(-inside) - special.betaln(a, b)
        return np.where((t > 0) & (t < 1), np.exp(np.minimum(log, 200)), 0.0)[:, None]

    ends = np.clip([low[0], high[0]], 0, 1)
    mirror = ends[0] > a / (a + b)  # measure from the nearer tail
    p, q = np.where(mirror, b, a), np.where(mirror, a, b)
    start, stop = special.betainc(p, q, np.where(mirror, 1 - ends, ends))
    e = np.where(ends[1] > ends[0], abs(stop - start), 0.0)
    piece = special.betaincinv(p, q, start + u * (stop - start))
    piece = np.where(mirror, 1 - piece, piece)
    d_low, d_high = density(low[0]) * low[1], density(high[0]) * high[1]
    slope, alive = density(piece), e[:, None] > 1e-200
    d_piece = np.where(alive & (slope > 1e-200), d_low + u[:, None] * (d_high - d_low), 0.0)
    with np.errstate(divide="ignore"):
        d_log_e = np.where(alive, d_high - d_low, 0.0) / np.maximum(e, 1e-200)[:, None]
        return np.log(e), d_log_e, piece, d_piece / np.maximum(slope, 1e-200)


def break_stick(
    alpha: Array, rows: Indices, signs: Array, z: Array, u: Array
) -> tuple[float, Array]:
    """The log of a Dirichlet box's integrand, summed over the points u, and its gradient."""
    m, N = len(z), u.shape[1]
    unit, rest, whole = np.eye(m), alpha.sum(), len(rows) == m
    stick, d_stick, log_f, d_log_f = np.ones(N), np.zeros((N, m)), np.zeros(N), np.zeros((N, m))
    for k, i in enumerate(rows[: m - 1]):
        a, rest, later = alpha[i], rest - alpha[i], rows[k + 1 :]
        # The piece's share of the stick: at most z[i], and enough for the later pieces to fit.
        share, spare = z[i] / stick, z[later].sum() / stick if whole else np.ones(N)
        own = share, (unit[i] - share[:, None] * d_stick) / stick[:, None]
        low = 1 - spare, (spare[:, None] * d_stick - unit[later].sum(axis=0)) / stick[:, None]
        high = own
        if signs[k] < 0:
            low, high = own if share[0] >= low[0][0] else low, (np.ones(N), d_stick)
        log_e, d_log_e, piece, d_piece = truncated_beta(a, rest, low, high, u[k])
        log_f, d_log_f = log_f + log_e, d_log_f + d_log_e
        d_stick = d_stick * (1 - piece)[:, None] - stick[:, None] * d_piece
        stick = np.maximum(stick * (1 - piece), 1e-100)
    if (top := log_f.max()) == -np.inf:
        return -np.inf, np.zeros(m)
    f = np.exp(log_f - top)
    return top + np.log(f.sum()), f[f > 0] @ d_log_f[f > 0] / f.sum()


class DirichletIntegral:
    """F for a Dirichlet vector, with the interface of `EllipticalIntegral`."""

    def __init__(self, alpha: Array, risks: Array) -> None:
        self.alpha, self.by_failure = alpha, failure_is_rare(risks)
        self.events = boxes(-risks, self.by_failure)
        self.terms = len(self.events)
        self.work = 20 * sum(len(rows) for rows, _ in self.events)  # beta quantiles are slow

    def sampled(self, rng: np.random.Generator, N: int) -> LogFunction:
        cubes = [uniform_points("sobol", rng, N, len(rows)).T for rows, _ in self.events]

        def log_F(z: Array) -> tuple[float, Array]:
            pairs = zip(self.events, cubes, strict=True)
            total, gradient = log_sum([break_stick(self.alpha, *box, z, u) for box, u in pairs])
            return log_success(total - np.log(N), gradient, self.by_failure)

        return log_F
