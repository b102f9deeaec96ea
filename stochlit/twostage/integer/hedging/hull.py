"""The plans that each scenario has proposed, and the step of progressive hedging among them."""

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices, Mask
from stochlit.core.errors import SolverError
from stochlit.core.polyhedron import Polyhedron
from stochlit.linear.quadratic import solve_qp_with_clarabel
from stochlit.twostage.integer.bracket import Bracket
from stochlit.twostage.integer.hedging.subproblems import Replies

PATIENCE = 6  # steps for which an unused plan is kept
MARGIN = 1e-5  # by which prices stay clear of making a direction pay


def spread(bracket: Bracket, plans: Array) -> Array:
    """A unit for each entry of x: about how far the scenarios' own plans differ in it."""
    units, whole = (
        np.maximum(2 * plans.std(axis=0), 0.2 * abs(plans).max(axis=0)),
        bracket.problem.integrality,
    )
    usual = np.median(units[(units > 0) & ~whole]) if units[~whole].any() else 1.0
    return np.where(whole, np.maximum(units, 1.0), np.where(units > 1e-9 * usual, units, usual))


class Hull:
    """Scenario `owner[k]` can have the plan `x[k]` at `costs[k]`, or mix it with its others.

    Where `ray[k]` is set, x[k] is a direction instead, of which it may add any amount.
    """

    def __init__(self, weights: Array, first: Replies) -> None:
        self.weights, self.x, self.costs = weights, first.x[:0], np.empty(0)
        self.owner: Indices = np.empty(0, np.intp)
        self.ray: Mask = np.empty(0, bool)
        self._idle = np.empty(0)
        self.add(first)

    @property
    def plans(self) -> Array:
        return self.x[~self.ray]

    @property
    def work(self) -> float:
        """Of one step, in rough microseconds."""
        return 3000 + 3.0 * self.x.size

    def add(self, replies: Replies) -> None:
        new = np.flatnonzero(~np.isnan(replies.costs))
        self.x, self.costs = (
            np.vstack([self.x, replies.x[new]]),
            np.r_[self.costs, replies.costs[new]],
        )
        self.owner, self._idle = np.r_[self.owner, new], np.r_[self._idle, np.zeros(len(new))]
        self.ray = np.r_[self.ray, replies.bounds[new] == -np.inf]

    def least(self, prices: Array) -> Array:
        """Each scenario's least priced cost among its plans."""
        found, priced = (
            np.full(len(prices), np.inf),
            self.costs + (prices[self.owner] * self.x).sum(axis=1),
        )
        np.minimum.at(found, self.owner[~self.ray], priced[~self.ray])
        return found

    def hedge(self, prices: Array, units: Array, rho: float) -> tuple[Array, Array]:
        """The mixtures' mean, and each one's distance from it in `units`.

        They minimize the expectation of cost + prices @ x + rho |distance|² / 2.
        """
        (N, n), K, point = prices.shape, len(self.costs), ~self.ray
        centre = np.median(self.x[point], axis=0)
        steps = (self.x - point[:, None] * centre) / units
        costs = self.costs + (prices[self.owner] * self.x).sum(axis=1)
        costs -= np.where(
            point, self.least(prices)[self.owner], MARGIN * rho * abs(steps).sum(axis=1)
        )
        places = (self.owner[:, None] * n + np.arange(n)).ravel(), np.repeat(np.arange(K), n)
        mix = sparse.csr_array((steps.ravel(), places), (N * n, K))
        mix.eliminate_zeros()
        shares = sparse.csr_array((1.0 * point, (self.owner, np.arange(K))), (N, K))
        mean = sparse.kron(np.ones((N, 1)), sparse.eye_array(n))
        A = sparse.block_array(
            [[mix, -sparse.eye_array(N * n), -mean], [shares, None, None]], format="csr"
        )
        sides, free = np.r_[np.zeros(N * n), np.ones(N)], np.full(N * n + n, np.inf)
        region = Polyhedron(
            A, sides, sides, np.r_[np.zeros(K), -free], np.r_[np.full(K, np.inf), free]
        )
        weights = np.maximum(N * self.weights, 1e-6)
        H = sparse.diags_array(np.r_[np.zeros(K), np.repeat(weights, n), np.zeros(n)])
        g = np.r_[weights[self.owner] * costs / rho, np.zeros(N * n + n)]
        status, z, _ = solve_qp_with_clarabel(H, g, region, 1e-8)
        if status != "optimal":
            raise SolverError(f"the hedging step is {status}")
        self._idle = np.where((z[:K] > 1e-4) | self.ray, 0, self._idle + 1)
        kept = self._idle <= PATIENCE
        self.x, self.costs, self.owner = self.x[kept], self.costs[kept], self.owner[kept]
        self.ray, self._idle = self.ray[kept], self._idle[kept]
        distances = z[K:-n].reshape(N, n)
        return centre + units * z[-n:], distances - self.weights @ distances
