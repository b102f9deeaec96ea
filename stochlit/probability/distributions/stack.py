"""Several boxes laid out in arrays, and one forced draw for all of them.

Where F is tiny, forced draws leave the later rows no room. Botev's minimax shift of their mean
mends that, and any shift leaves the estimate unbiased.
"""

import numpy as np
from scipy import special

from stochlit.core.checks import Array, Indices
from stochlit.probability.distributions.separation import log_density, ordered_factor

FAR = 1e8  # stands for an infinite limit, in standard deviations


def truncated_draw(low: Array, high: Array, u: Array) -> tuple[Array, Array]:
    """log P(low ≤ Y ≤ high) for a standard normal Y, and the u-quantile of Y given that event."""
    mirror = low + high > 0  # only the lower tail is resolved in floating point
    a, b = np.where(mirror, -high, low), np.where(mirror, -low, high)
    u, log_b = np.where(mirror, 1 - u, u), special.log_ndtr(b)
    share = np.exp(np.minimum(special.log_ndtr(a) - log_b, 0))
    y = special.ndtri_exp(np.minimum(log_b + np.log(u + (1 - u) * share), -1e-300))
    with np.errstate(divide="ignore"):
        return log_b + np.log1p(-share), np.where(mirror, -y, y)


class Stack:
    """The ordered factors of several boxes, padded so that one loop serves them all.

    Slot s of box b limits its step's variable by ``scale[b, s] * z[row[b, s]] - C[b, s] @ y``,
    from above if ``side[b, s]`` is 1 and from below if it is -1. Step k has the slots `slots[k]`,
    and concerns the boxes from `first[k]` on.
    """

    def __init__(self, R: Array, z: Array, events: list[tuple[Indices, Array]]) -> None:
        factors = [ordered_factor(R[np.ix_(r, r)] * np.outer(s, s), s * z[r]) for r, s in events]
        ranks = np.array([len(steps) for _, steps in factors])
        self.rank = int(ranks.max())
        widths = [max(len(s[k]) for _, s in factors if k < len(s)) for k in range(self.rank)]
        edges = np.cumsum([0, *widths])
        self.slots = [slice(edges[k], edges[k + 1]) for k in range(self.rank)]
        self.first = [int(np.argmax(ranks > k)) for k in range(self.rank)]
        shape = len(events), edges[-1]
        self.row, self.side = np.zeros(shape, np.intp), np.zeros(shape)
        self.scale, self.C = np.zeros(shape), np.zeros((*shape, self.rank))
        for b, ((rows, signs), (L, steps)) in enumerate(zip(events, factors, strict=True)):
            k = np.repeat(np.arange(len(steps)), [len(step) for step in steps])
            i = np.concatenate(steps)
            s = edges[k] + np.arange(len(k)) - np.searchsorted(k, k)
            self.row[b, s], self.side[b, s] = rows[i], np.sign(L[i, k])
            self.scale[b, s], self.C[b, s, : len(steps)] = signs[i] / L[i, k], L[i] / L[i, k, None]
        self.tilt: Array = np.zeros(self.rank)  # the mean with which y is drawn


def best_tilt(stack: Stack, z: Array) -> Array:
    """The mean for y that flattens the integrand of one box of full rank; zero if none is found."""
    from scipy import optimize

    L, ends = stack.C[0], stack.scale[0] * z[stack.row[0]]
    coupling = L @ L.T - np.eye(len(L))

    def equations(psi: Array) -> tuple[Array, Array]:
        b = ends + coupling @ psi
        ratio = np.sqrt(2 / np.pi) / special.erfcx(-b / np.sqrt(2))
        return psi - ratio, np.eye(len(L)) + (ratio * (b + ratio))[:, None] * coupling

    found = optimize.root(equations, np.zeros(len(L)), jac=True)
    return np.asarray(found.x - L.T @ found.x) if found.success else np.zeros(len(L))


def separate(limits: Array, side: Array, u: Array) -> tuple[Array, Array, Array, Array]:
    """One step: log e and y, of shape (boxes, N), and their derivatives in each of the limits."""
    if side.shape[1] == 1 and side.min() == 1 and limits.min() > -30:  # the usual case, faster
        b = limits[:, 0]
        e = special.ndtr(b)
        y = special.ndtri(u * e)
        d_log_e, d_y = np.exp(log_density(b)) / e, u * np.exp((y * y - b * b) / 2)
        return np.log(e), y, d_log_e[:, None], d_y[:, None]
    side = side[:, :, None]
    high = np.where(side > 0, limits, FAR).min(axis=1, keepdims=True)
    low = np.where(side < 0, limits, -FAR).max(axis=1, keepdims=True)
    log_e, y = truncated_draw(low, high, u[:, None])
    alive = log_e > -np.inf
    with np.errstate(over="ignore", invalid="ignore"):
        rates = []
        for end, sign, share in ((high, 1, u[:, None]), (low, -1, 1 - u[:, None])):
            binding = alive & (side == sign) & (limits == end)
            binding &= binding.cumsum(axis=1, dtype=np.int16) == 1  # one row of a tie
            slopes = sign * np.exp(log_density(end) - log_e), share * np.exp((y * y - end**2) / 2)
            rates.append([np.where(binding, slope, 0.0) for slope in slopes])
    return log_e[:, 0], y[:, 0], rates[0][0] + rates[1][0], rates[0][1] + rates[1][1]
