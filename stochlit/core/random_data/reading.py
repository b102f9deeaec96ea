"""Recognize random data in each form that a user may give.

SciPy's normal distributions become `Normal`, and its discrete ones with few outcomes become
`Scenarios`, so that they keep their extra abilities. Of a user's function nothing is known, so
everything that it returns is checked.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from stochlit.core.checks import Array, Indices, as_array, describe
from stochlit.core.errors import InputError
from stochlit.core.random_data.vectors import (
    Independent,
    Normal,
    RandomVector,
    Scenarios,
    inside_cube,
)


class Sampler(RandomVector):
    """A distribution known through a function `(rng, n) -> array`."""

    def __init__(self, function: Callable[..., Any], name: str) -> None:
        self._function, self._name = function, name
        try:
            trial = function(np.random.default_rng(0), 3)
        except (TypeError, ValueError) as error:
            raise InputError(f"drawing from {name} failed: {error}") from error
        self.shape = as_array(f"the draws of {name}", trial).shape[1:]
        self.draw(np.random.default_rng(0), 2)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        draws = as_array(f"the draws of {self._name}", self._function(rng, n))
        if draws.shape != (n, *self.shape):
            wanted = f"shape {(n, *self.shape)} for n = {n}"
            raise InputError(f"{self._name} must return {wanted}, got shape {draws.shape}")
        return draws.reshape(n, self.size)


class SciPyVector(Sampler):
    """A SciPy distribution, `law`. One with array parameters has independent entries."""

    def __init__(self, law: Any, name: str) -> None:
        self.law = law
        self._quantile: Any = getattr(law, "ppf", None) or getattr(law, "icdf", None)
        super().__init__(self._sample, name)
        self.uniforms = self.size if self._quantile else None

    def _sample(self, rng: np.random.Generator, n: int) -> Any:
        if not hasattr(self.law, "rvs"):
            return self.law.sample(n, rng=rng)
        if self._quantile:
            return self.law.rvs(size=(n, *np.shape(self.law.support()[0])), random_state=rng)
        # SciPy squeezes a single multivariate draw.
        return self.law.rvs(size=max(n, 2), random_state=rng)[:n]

    def transform(self, u: Array) -> Array:
        draws = self._quantile(inside_cube(u).reshape(len(u), *self.shape))
        return as_array(f"the quantiles of {self._name}", draws).reshape(len(u), self.size)

    def mean(self) -> Array | None:
        mean = np.ravel(self.law.mean()) if self._quantile else np.array([np.nan])
        return mean if np.isfinite(mean).all() else None


MOST_TABULATED = 100_000


def _from_scipy(law: Any, name: str) -> RandomVector:
    kind = getattr(getattr(law, "dist", law), "name", type(law).__name__)
    if law is getattr(sys.modules.get("scipy.stats"), str(kind), None):
        raise InputError(f"{name} is stats.{kind} without parameters; call it, as in norm(0, 1)")
    if kind == "multivariate_normal_frozen":
        return Normal(law.mean, law.cov, name)
    vector = SciPyVector(law, name)
    if kind in ("norm", "Normal", "StandardNormal"):
        variance = law.var() if kind == "norm" else law.variance()
        return Normal(law.mean(), np.diag(np.ravel(variance)), name)
    generator = getattr(law, "dist", law)
    if hasattr(generator, "xk"):  # rv_discrete(values=...), perhaps shifted
        return Scenarios(generator.xk + (law.support()[0] - generator.xk[0]), generator.pk)
    if hasattr(law, "pmf") and vector.uniforms and not vector.shape:
        low, high = law.support()
        if high - low < MOST_TABULATED:
            values = np.arange(low, high + 1)
            if abs(law.pmf(values).sum() - 1) < 1e-9:
                return Scenarios(values, law.pmf(values))
    return vector


def is_random(value: Any) -> bool:
    """Whether an argument is random data, in any of its forms."""
    if isinstance(value, np.ndarray):
        return value.dtype == object and is_random(value.tolist())
    if isinstance(value, list | tuple):
        return any(is_random(item) for item in value)
    from_scipy = hasattr(value, "rvs") or hasattr(value, "icdf")
    return hasattr(value, "outcomes") or from_scipy or callable(value)


def split_random(name: str, value: Any) -> tuple[Array, Indices, RandomVector]:
    """Split data into a fixed array, the flat positions of its random entries, and their law.

    The fixed array is zero at those positions.
    """
    if not is_random(value):
        return as_array(name, value), np.empty(0, dtype=np.intp), Independent([])
    if not isinstance(value, list | tuple | np.ndarray):
        vector = as_random(name, value)
        if isinstance(vector, Scenarios):  # entries that all scenarios share are fixed data
            table = vector.values.reshape(len(vector.values), -1)
            varies = np.ptp(table, axis=0) > 0
            law = (
                Scenarios(table[:, varies], vector.probabilities)
                if varies.any()
                else Independent([])
            )
            return (
                np.where(varies, 0.0, table[0]).reshape(vector.shape),
                np.flatnonzero(varies),
                law,
            )
        return np.zeros(vector.shape), np.arange(vector.size), vector
    entries = np.array(value, dtype=object)
    positions = np.flatnonzero([is_random(entry) for entry in entries.flat])
    parts = [as_random(f"entry {j} of {name}", entries.flat[j]) for j in positions]
    if any(part.size != 1 for part in parts):
        raise InputError(f"{name} must be a rectangular list of numbers and univariate laws")
    entries.flat[positions] = 0.0
    return as_array(name, entries.tolist()), positions, Independent(parts)


def as_random(name: str, value: Any) -> RandomVector:
    """Random data in any form as a `RandomVector`; `name` is the argument's, for errors."""
    if hasattr(value, "outcomes"):
        vector: RandomVector = value
        return vector
    if hasattr(value, "rvs") or hasattr(value, "icdf"):
        return _from_scipy(value, name)
    if hasattr(value, "resample") and hasattr(value, "evaluate"):  # a kernel density estimate
        return Sampler(lambda rng, n: value.resample(n, rng).T, name)
    if callable(value):
        return Sampler(value, name)
    if not is_random(value):
        forms = "a SciPy distribution, a list with some, Scenarios(table) or a function (rng, n)"
        raise InputError(f"{name} must be {forms}, got {describe(value)}")
    fixed, positions, random = split_random(name, value)
    assert isinstance(random, Independent)
    laws = dict(zip(positions.tolist(), random.parts, strict=True))
    parts = [laws.get(j) or Scenarios([number]) for j, number in enumerate(fixed.flat)]
    return Independent(parts, fixed.shape)
