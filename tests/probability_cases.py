"""Normal vectors with one common factor, whose distribution function is a single integral."""

import numpy as np
from scipy import special, stats

_FACTOR, _STEP = np.linspace(-16, 16, 641, retstep=True)
_WEIGHTS = _STEP * stats.norm.pdf(_FACTOR)


def one_factor(loadings, mean=0.0, scale=1.0):
    R = np.outer(loadings, loadings) + np.diag(1 - loadings**2)
    scale = np.broadcast_to(scale, len(R))
    return stats.multivariate_normal(mean + 0 * scale, R * np.outer(scale, scale))


def exact(loadings, z):
    """F and its gradient for standardized limits z."""
    own = np.sqrt(1 - loadings**2)
    limits = (z - np.outer(_FACTOR, loadings)) / own
    logs = special.log_ndtr(limits)
    given = _WEIGHTS * np.exp(logs.sum(axis=1))
    F = given.sum() if given.sum() < 0.5 else 1 + _WEIGHTS @ np.expm1(logs.sum(axis=1))
    return F, given @ np.exp(-(limits**2) / 2 - logs) / (own * np.sqrt(2 * np.pi))
