# Generated from book/papers/sqp.ipynb; edit that, not this.
"""Small dense quadratic programs, solved to rounding error."""

import numpy as np
from scipy import optimize

from stochlit.core.checks import Array


def least_distance(G: Array, h: Array) -> tuple[Array, Array] | None:
    """The shortest z with G z >= h, and the multipliers; None if there is no such z."""
    if (h <= 0).all():
        return np.zeros(G.shape[1]), np.zeros(len(h))
    lengths = np.linalg.norm(G, axis=1)
    reach = (h / lengths).max()
    columns = np.vstack([G.T, h / reach]) / lengths
    heights = np.linalg.norm(columns, axis=0)
    last = np.eye(len(columns))[-1]
    u = optimize.nnls(columns / heights, last, maxiter=50 * len(h))[0] / heights
    residual = columns @ u - last
    if -residual[-1] < 1e-12:
        return None
    return -reach * residual[:-1] / residual[-1], -reach * u / (lengths * residual[-1])


def dense_qp(
    B: Array, g: Array, E: Array, e: Array, A: Array, b: Array
) -> tuple[Array, Array, Array] | None:
    """Minimize d B d / 2 + g d with E d = e and A d <= b, for a positive definite B.

    Returns d and the multipliers of the equalities and inequalities, or None if there is no d.
    """
    U, sizes, V = np.linalg.svd(E)
    rank = int(np.sum(sizes > 1e-10 * sizes.max(initial=0.0)))
    inverse, Z = V[:rank].T / sizes[:rank] @ U[:, :rank].T, V[rank:].T
    d = inverse @ e
    if np.linalg.norm(E @ d - e) > 1e-6 * np.linalg.norm(e) + 1e-14:
        return None
    curvatures, axes = np.linalg.eigh(Z.T @ B @ Z)
    M = Z @ axes / np.sqrt(curvatures.clip(1e-14 * curvatures.max(initial=0.0) + 1e-100))
    ν, rounding = np.zeros(len(b)), 1e-13 * (1 + abs(A) @ abs(d))
    movable = np.linalg.norm(A @ Z, axis=1) > 1e-10 * np.linalg.norm(A, axis=1)
    if (A @ d - b > 100 * rounding)[~movable].any():
        return None
    d = d - M @ (M.T @ (g + B @ d))  # the minimizer without the inequalities
    if (found := least_distance(-A[movable] @ M, (A @ d - b - rounding)[movable])) is None:
        return None
    d, ν[movable] = d + M @ found[0], found[1]
    return d, -(g + B @ d + ν @ A) @ inverse, ν
