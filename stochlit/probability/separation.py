# Generated from book/papers/probability_estimators.ipynb; edit that, not this.
"""Separation of variables: distribution functions as smooth integrals over the unit cube."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from stochlit.core.checks import (
    Array,
    Indices,
)
from stochlit.core.sampling import uniform_points

__all__ = []


LogFunction = Callable[[Array], tuple[float, Array]]  # z -> (a logarithm, its gradient)


FAR = 1e8  # stands for an infinite limit, in standard deviations


SPENT = 1e-10  # a conditional variance that counts as zero


def log_density(y: Array | float) -> Array:
    return np.asarray(-0.5 * (y * y + np.log(2 * np.pi)))


def truncated_draw(low: Array, high: Array, u: Array) -> tuple[Array, Array]:
    """log P(low ≤ Y ≤ high) for a standard normal Y, and the u-quantile of Y given that event."""
    mirror = low + high > 0  # only the lower tail is resolved in floating point
    a, b = np.where(mirror, -high, low), np.where(mirror, -low, high)
    u, log_b = np.where(mirror, 1 - u, u), special.log_ndtr(b)
    share = np.exp(np.minimum(special.log_ndtr(a) - log_b, 0))
    y = special.ndtri_exp(np.minimum(log_b + np.log(u + (1 - u) * share), -1e-300))
    with np.errstate(divide="ignore"):
        return log_b + np.log1p(-share), np.where(mirror, -y, y)


def ordered_factor(R: Array, z: Array) -> tuple[Array, list[Indices]]:
    """A factor L of R = LLᵀ, and for each of its columns the rows that end there."""
    m = len(z)
    L, variance, room = np.zeros((m, m)), np.ones(m), z.copy()
    left, steps = np.arange(m), list[Indices]()
    while left.size:
        k, scores = len(steps), room[left] / np.sqrt(variance[left])
        pivot, limit = left[np.argmin(scores)], max(scores.min(), -1e4)
        L[left, k] = (R[left, pivot] - L[left, :k] @ L[pivot, :k]) / np.sqrt(variance[pivot])
        variance[left] -= L[left, k] ** 2
        # Later rows are judged with this variable at its truncated mean.
        room[left] += L[left, k] * np.exp(log_density(limit) - special.log_ndtr(limit))
        spent = (variance[left] <= SPENT) | (left == pivot)
        steps.append(left[spent])
        left = left[~spent]
    return L[:, : len(steps)], steps


def boxes(z: Array, by_failure: bool) -> list[tuple[Indices, Array]]:
    """Events `signs * ξ[rows] ≤ signs * z[rows]`: success, or the m ways to fail first."""
    if not by_failure:
        return [(np.arange(len(z)), np.ones(len(z)))]
    order = np.argsort(z, kind="stable")
    return [(np.roll(order[: i + 1], 1), np.r_[-1.0, np.ones(i)]) for i in range(len(z))]


def failure_is_rare(risks: Array) -> bool:
    """Whether to integrate over the ways to fail; many rows would spread the points too thinly."""
    return bool(risks.sum() < min(0.9, 20 / len(risks)))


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


def sweep(
    stack: Stack, z: Array, u: Callable[[int], Array], radius: Array, log_weight: Array
) -> tuple[float, Array]:
    """The log of the integrand's sum over boxes and points, and its gradient in z.

    `u(k)` gives step k's uniform numbers. Each point's z is multiplied by its `radius`.
    """
    count, N = radius.shape
    y, log_f, tape = np.zeros((count, stack.rank, N)), log_weight.copy(), []
    ends, tilt = (stack.scale * z[stack.row])[:, :, None], stack.tilt
    moved = (stack.C @ tilt)[:, :, None]  # y is measured from its tilted mean
    for k, (b, s) in enumerate(zip(stack.first, stack.slots, strict=True)):
        limits = ends[b:, s] * radius[b:, None] - moved[b:, s] - stack.C[b:, s, :k] @ y[b:, :k]
        log_e, y[b:, k], *derivatives = separate(limits, stack.side[b:, s], u(k)[b:])
        log_f[b:] += log_e
        tape.append(derivatives)
    log_f -= tilt @ y + tilt @ tilt / 2
    if (top := log_f.max()) == -np.inf:
        return -np.inf, np.zeros(len(z))
    f, adjoint = np.exp(log_f - top), np.zeros((count, stack.row.shape[1], N))
    for k in reversed(range(stack.rank)):
        b, s, (d_log_e, d_y) = stack.first[k], stack.slots[k], tape[k]
        through_y = stack.C[b:, None, s.stop :, k] @ adjoint[b:, s.stop :]
        adjoint[b:, s] = f[b:, None] * d_log_e - (through_y + tilt[k] * f[b:, None]) * d_y
    by_slot = stack.scale * (adjoint @ radius[:, :, None])[:, :, 0]
    return top + np.log(f.sum()), np.bincount(stack.row.ravel(), by_slot.ravel(), len(z)) / f.sum()


def log_sum(parts: list[tuple[float, Array]]) -> tuple[float, Array]:
    """The log of a sum and its gradient, from those of its terms."""
    logs, gradients = map(np.array, zip(*parts, strict=True))
    if (top := logs.max()) == -np.inf:
        return -np.inf, np.zeros(gradients.shape[1])
    terms = np.exp(logs - top)
    return float(top + np.log(terms.sum())), terms @ gradients / terms.sum()


def log_success(log_mean: float, gradient: Array, by_failure: bool) -> tuple[float, Array]:
    """log F and its gradient, from those of the boxes' total probability."""
    if not by_failure:
        return min(log_mean, 0.0), gradient
    if log_mean >= 0:
        return -np.inf, np.zeros_like(gradient)
    risk = np.exp(log_mean)
    return float(np.log1p(-risk)), -risk / (1 - risk) * gradient


CHUNK = 2**18  # numbers in one working array


class EllipticalIntegral:
    """F for a standard normal or t vector with correlations R, arranged for z near `anchor`.

    `terms` is the number of boxes, and `work` the number of steps that one point takes in all.
    """

    def __init__(self, R: Array, df: float, anchor: Array, risks: Array) -> None:
        self.df, self.by_failure = df, failure_is_rare(risks)
        events = boxes(anchor, self.by_failure)
        self.stack, self.terms = Stack(R, anchor, events), len(events)
        self.work = int(np.count_nonzero(self.stack.side))
        rarest = np.array([min((signs * anchor[rows]).min(), 0) for rows, signs in events])
        self.shrink = (1 + rarest[:, None] ** 2 / df) ** -0.5
        if anchor.min() < 0 and not self.by_failure and self.stack.rank == len(R) and df == np.inf:
            self.stack.tilt = best_tilt(self.stack, anchor * self.shrink[0])

    def sampled(self, rng: np.random.Generator, N: int) -> LogFunction:
        """log F as a smooth function of z, on N scrambled Sobol points per box."""
        cube = uniform_points("sobol", rng, N, self.stack.rank + 1).T
        radius, log_weight = np.ones((self.terms, N)), np.zeros((self.terms, N))
        if self.df < np.inf:
            square, cube = special.chdtri(self.df, cube[0]), cube[1:]
            radius = self.shrink * np.sqrt(square / self.df)
            log_weight = self.df * np.log(self.shrink) + square * (1 - self.shrink**2) / 2
        # Flipping random binary digits gives each box its own, equally even, points.
        digits = np.ascontiguousarray(cube * 2**30, dtype=np.int32)
        flips = rng.integers(2**30, size=(len(cube), self.terms, 1), dtype=np.int32)
        size = max(32, CHUNK // self.stack.row.size)
        chunks = [slice(start, start + size) for start in range(0, N, size)]

        def u(chunk: slice, k: int) -> Array:
            return np.asarray(((digits[k, chunk] ^ flips[k]) + 0.5) * 2.0**-30)

        def log_F(z: Array) -> tuple[float, Array]:
            parts = [
                sweep(self.stack, z, partial(u, c), radius[:, c], log_weight[:, c]) for c in chunks
            ]
            total, gradient = log_sum(parts)
            return log_success(total - np.log(N), gradient, self.by_failure)

        return log_F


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
