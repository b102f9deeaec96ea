"""The laws with a smooth distribution function: their single risks, quantiles and supports."""

from typing import Any

import numpy as np
from scipy import special

from stochlit.core.checks import Array
from stochlit.probability.distributions.dirichlet import DirichletIntegral
from stochlit.probability.distributions.integrals import (
    EllipticalIntegral,
    Formula,
    independent_normals,
)
from stochlit.probability.distributions.separation import SPENT

NEGLIGIBLE = 1e-14  # a single risk below which raising a limit gains nothing


class Elliptical:
    """A standard normal (infinite `df`) or t vector with correlations R."""

    def __init__(self, R: Array, df: float = np.inf) -> None:
        self.R, self.df, self.size, self.log_concave = R, df, len(R), df == np.inf

    def risks(self, z: Array) -> Array:
        return np.asarray(special.ndtr(-z) if self.log_concave else special.stdtr(self.df, -z))

    def quantiles(self, log_p: float) -> Array:
        if self.log_concave:
            return np.full(self.size, special.ndtri_exp(log_p))
        tail = max(min(np.exp(log_p), -np.expm1(log_p)), 1e-100)
        size = min(abs(special.stdtrit(self.df, tail)), 1e6)
        return np.full(self.size, size if log_p > np.log(0.5) else -size)

    def support(self) -> tuple[Array, Array, Array]:
        """Rows N, and limits: the support is where N @ ξ = N @ (a median) and ξ ≥ low."""
        variances, axes = np.linalg.eigh(self.R)
        normals = axes[:, variances < SPENT].T
        return normals, np.zeros(len(normals)), np.full(self.size, -np.inf)

    def integral(self, anchor: Array) -> Any:
        if self.log_concave and np.count_nonzero(self.R) == self.size:
            return Formula(independent_normals)
        return EllipticalIntegral(self.R, self.df, anchor, self.risks(anchor))


class Dirichlet:
    """Random shares that sum to one."""

    def __init__(self, alpha: Array) -> None:
        self.alpha, self.size, self.log_concave = alpha, len(alpha), bool(alpha.min() >= 1)
        self._rest = alpha.sum() - alpha

    def risks(self, z: Array) -> Array:
        return np.asarray(special.betainc(self._rest, self.alpha, 1 - z.clip(0, 1)))

    def quantiles(self, log_p: float) -> Array:
        return np.asarray(np.nan_to_num(special.betaincinv(self.alpha, self._rest, np.exp(log_p))))

    def support(self) -> tuple[Array, Array, Array]:
        return np.ones((1, self.size)), np.ones(1), np.zeros(self.size)

    def integral(self, anchor: Array) -> Any:
        return DirichletIntegral(self.alpha, self.risks(anchor))


class Product:
    """Independent continuous SciPy distributions, measured from their medians in their spreads."""

    def __init__(self, laws: list[Any]) -> None:
        self.laws = laws
        quartiles = [self._inverse(p) for p in (0.25, 0.5, 0.75)]
        self.location, self.scale = quartiles[1], quartiles[2] - quartiles[0]
        self.size, self._top = len(self.scale), self._inverse(1 - NEGLIGIBLE)
        self._splits = np.cumsum([np.size(law.median()) for law in laws])[:-1]
        levels = special.expit(np.linspace(-12, 12, 25))
        slopes = np.array([self.log_F(self.quantiles(np.log(p)))[1] for p in levels])
        self.log_concave = bool((slopes[1:] <= slopes[:-1] * (1 + 1e-6)).all())

    def _inverse(self, p: float) -> Array:
        return np.hstack([(getattr(law, "ppf", None) or law.icdf)(p) for law in self.laws])

    def _each(self, method: str, values: Array) -> Array:
        pairs = zip(self.laws, np.split(values, self._splits), strict=True)
        with np.errstate(all="ignore"):
            return np.hstack([getattr(law, method)(value) for law, value in pairs])

    def risks(self, z: Array) -> Array:
        return -np.expm1(self._each("logcdf", self.location + self.scale * z))

    def quantiles(self, log_p: float) -> Array:
        return np.asarray((self._inverse(np.exp(log_p)) - self.location) / self.scale).clip(
            -1e6, 1e6
        )

    def support(self) -> tuple[Array, Array, Array]:
        return np.empty((0, self.size)), np.empty(0), self.quantiles(-np.inf)

    def log_F(self, z: Array) -> tuple[float, Array]:
        values = self.location + self.scale * z
        logs = self._each("logcdf", values)
        if not np.isfinite(logs).all():
            return -np.inf, np.zeros(self.size)
        # At the top of a bounded support, the slope from the left is the one that matters.
        densities = self._each("logpdf", np.minimum(values, self._top))
        return float(logs.sum()), self.scale * np.exp(np.minimum(densities - logs, 200))

    def integral(self, anchor: Array) -> Any:
        return Formula(self.log_F)
