"""Bring a random vector to a standard law, so that its units do not matter."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stochlit.core.checks import Array, Indices, as_covariance
from stochlit.core.errors import InputError
from stochlit.core.random_data.vectors import RandomVector
from stochlit.probability.distributions.laws import Dirichlet, Elliptical, Product
from stochlit.probability.distributions.separation import SPENT


@dataclass(frozen=True)
class Standardized:
    """ξ[i] = location[i] + scale[i] * (entry owner[i] of `law`); a fixed entry has scale zero."""

    law: Any
    location: Array
    scale: Array
    owner: Indices

    def reduce(self, z: Array) -> tuple[Array, Indices]:
        """The limits for `law`, and the row of z that sets each of them."""
        rows = np.flatnonzero(self.scale)
        w = (z - self.location)[rows] / self.scale[rows]
        order = np.lexsort((w, self.owner[rows]))
        least = order[np.unique(self.owner[rows][order], return_index=True)[1]]
        return w[least].clip(-1e6, 1e6), rows[least]

    def fixed_rows_hold(self, z: Array, slack: Any = 0.0) -> bool:
        return bool((z + slack >= self.location)[self.scale == 0].all())


def standardize_elliptical(mean: Array, covariance: Array, df: float) -> Standardized:
    scale = np.sqrt(np.diag(covariance).clip(0))
    rows, owner = np.flatnonzero(scale), np.zeros(len(scale), np.intp)
    R = covariance[np.ix_(rows, rows)] / np.outer(scale[rows], scale[rows])
    # Perfectly correlated rows are one variable; kept apart, they would put a kink in F.
    twins = [int(np.argmax(row > 1 - SPENT)) for row in R]
    kept, owner[rows] = np.unique(np.array(twins, np.intp), return_inverse=True)
    return Standardized(Elliptical(R[np.ix_(kept, kept)], df), mean, scale, owner)


def scipy_law(vector: RandomVector) -> Any:
    """The SciPy distribution that a random vector wraps, or None."""
    return getattr(vector, "law", None)


def _has_density(law: Any) -> bool:
    """SciPy's new laws all have `logpdf` and `pmf`, and a transformed one's `pmf` never returns."""
    kinds = {kind.__name__ for kind in type(law).__mro__}
    return hasattr(law, "logpdf") and "DiscreteDistribution" not in kinds


def standardize_independent(parts: list[Any]) -> Standardized | None:
    from scipy import stats

    laws, fixed = [], list[float]()
    for part in parts:
        law, normal = scipy_law(part), part.gaussian(np.arange(part.size))
        if part.count == 1:
            fixed.extend(part.mean())
            continue
        if normal is not None and part.size == 1:
            law = stats.norm(normal[0][0], np.sqrt(normal[1][0, 0]))
        if not part.uniforms or not _has_density(law):
            return None
        laws.append(law)
        fixed.extend([np.nan] * part.size)
    random, location = np.isnan(fixed), np.array(fixed)
    if not laws:
        return standardize_elliptical(location, np.zeros((len(fixed), len(fixed))), np.inf)
    product, scale = Product(laws), np.zeros(len(fixed))
    location[random], scale[random] = product.location, product.scale
    return Standardized(product, location, scale, np.cumsum(random) - 1)


def standardize(vector: RandomVector) -> Standardized | None:
    """The standard form of a random vector, or None if it has no smooth distribution function."""
    m, law = vector.size, scipy_law(vector)
    if (normal := vector.gaussian(np.arange(m))) is not None:
        return standardize_elliptical(*normal, np.inf)
    if type(law).__name__ == "multivariate_t_frozen":
        shape = as_covariance("the shape of distribution", law.shape, allow_singular=True)
        return standardize_elliptical(law.loc, shape, float(law.df))
    if type(law).__name__ == "dirichlet_frozen" and m > 1:
        return Standardized(
            Dirichlet(law.alpha.astype(float)), np.zeros(m), np.ones(m), np.arange(m)
        )
    return standardize_independent(getattr(vector, "parts", [vector]))


def smooth_form(vector: RandomVector, user: str) -> Standardized:
    if (form := standardize(vector)) is None:
        raise InputError(
            f"{user} needs a smooth distribution function: distribution must be SciPy's "
            "multivariate_normal, multivariate_t or dirichlet, or have independent "
            "continuous entries"
        )
    return form
