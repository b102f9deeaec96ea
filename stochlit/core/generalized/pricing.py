# Generated from book/papers/generalized.ipynb; edit that, not this.
"""Ways to find the next grid point."""

import math

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.generalized.domain import Domain
from stochlit.core.generalized.grid import Grid

__all__ = []


def random_search(domain: Domain, rng: np.random.Generator) -> Array:
    """A point drawn uniformly from the box."""
    return rng.uniform(domain.low, domain.high)


def quasi_gradient(
    grid: Grid, rng: np.random.Generator, z: Array, steps: int, reach: float
) -> tuple[Array, float]:
    """The steps (2.24) on the Lagrangian: the mean of the later ones, and its distance from z."""
    domain, estimator, model = grid.domain, grid.estimator, grid.domain.model
    (sigma, mu), unit = grid.prices(), domain.unit[domain.gridded]
    batch = max(4, min(estimator.size, 2048) // steps)
    listed = (
        model.law.outcomes(np.arange(estimator.size))
        if estimator.exact and estimator.size <= 64
        else None
    )

    def slope(z: Array) -> Array:
        draws, weights = listed or (model.law.draw(rng, batch), np.full(batch, 1 / batch))
        found = weights @ estimator.costs(z, draws)[1] + sigma
        return np.asarray(found - mu @ model.constraints(z)[1] if mu.any() else found)

    start, squares, path = z, 0.0, []
    for _ in range(steps):
        z, g = domain.retry(slope, z)
        blocked = np.where(g > 0, z <= domain.low, z >= domain.high)
        g = np.where(blocked, 0.0, g * unit)
        squares += float(g @ g)
        reach = max(reach, float(np.linalg.norm((z - start) / unit)))
        z = np.clip(
            z - unit * g * (reach / math.sqrt(squares) if squares else 0.0), domain.low, domain.high
        )
        path.append(z)
    z = np.mean(path[steps // 2 :], axis=0)
    return z, float(np.linalg.norm((z - start) / unit))
