# Generated from book/foundations/random_data.ipynb; edit that, not this.
"""Random data in every form that a user may give, as one kind of random vector."""

import math
import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import special

from stochlit.core.checks import (
    Array,
    Indices,
    Sparse,
    as_array,
    as_covariance,
    as_vector,
    describe,
)
from stochlit.core.errors import InputError

__all__ = ["Independent", "RandomVector", "Scenarios", "as_random", "split_random"]


class RandomVector:
    """A distribution, with what is known about it.

    Attributes
    ----------
    shape : the shape of one draw as the user means it; `draw` flattens it to `size` numbers.
    uniforms : how many uniform numbers `transform` turns into one draw, or None if it cannot.
    count : the number of outcomes, or None if they cannot be listed.
    """

    shape: tuple[int, ...]
    uniforms: int | None = None
    count: int | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Independent draws, of shape (n, size)."""
        return self.transform(rng.random((n, self.uniforms or 0)))

    def transform(self, u: Array) -> Array:
        """The draws that belong to points of the unit cube, of shape (n, uniforms)."""
        raise NotImplementedError

    def outcomes(self, index: Indices) -> tuple[Array, Array]:
        """The outcomes with the given numbers, and their probabilities."""
        raise NotImplementedError

    def mean(self) -> Array | None:
        """The exact mean, if it is known."""
        return None

    def gaussian(self, entries: Indices) -> tuple[Array, Array] | None:
        """The mean and covariance of some entries, if they are known to be jointly normal."""
        return None


class Scenarios(RandomVector):
    """A finite distribution.

    Parameters
    ----------
    values : array or DataFrame with one scenario per row: shape (K,), (K, d) or (K, rows, columns).
    probabilities : K nonnegative numbers that sum to one; equal if left out.

    Examples
    --------
    >>> Scenarios([80, 100, 140], [0.25, 0.5, 0.25]).mean()
    array([105.])
    """

    def __init__(self, values: Any, probabilities: Any = None) -> None:
        self.labels = [str(label) for label in getattr(values, "columns", [])]
        for label, dtype in zip(self.labels, getattr(values, "dtypes", []), strict=False):
            if getattr(dtype, "kind", "f") in "OMm" and label in values:
                as_array(f"column {label!r} of Scenarios' values", values[label])
        if (
            hasattr(values, "loc")
            and hasattr(probabilities, "loc")
            and not values.index.equals(probabilities.index)
        ):
            raise InputError("probabilities must have the index of values, or be a plain array")
        table = as_array("Scenarios' values", values)
        if table.ndim == 0 or table.size == 0:
            raise InputError(f"Scenarios' values need a row per scenario, got shape {table.shape}")
        p = np.full(len(table), 1 / len(table)) if probabilities is None else probabilities
        p = as_vector("probabilities", p, len(table))
        if p.min() < 0 or abs(p.sum() - 1) > 1e-6:
            found = f"a least value of {p.min():g} and a sum of {p.sum():.9g}"
            raise InputError(f"probabilities must be nonnegative and sum to 1, got {found}")
        # A scenario that cannot happen must not constrain the decision.
        self.values, self.probabilities = table[p > 0], p[p > 0] / p.sum()
        self.shape, self.count, self.uniforms = table.shape[1:], len(self.values), 1
        self._flat = self.values.reshape(len(self.values), -1)
        self._cuts = np.cumsum(self.probabilities)[:-1]

    def transform(self, u: Array) -> Array:
        return self._flat[np.searchsorted(self._cuts, u[:, 0], side="right")]

    def outcomes(self, index: Indices) -> tuple[Array, Array]:
        return self._flat[index], self.probabilities[index]

    def mean(self) -> Array:
        return np.asarray(self.probabilities @ self._flat)


def _inside(u: Array) -> Array:
    return np.clip(u, 2.0**-53, 1 - 2.0**-53)


class Normal(RandomVector):
    """A normal vector. Its covariance may be singular."""

    def __init__(self, mean: Any, covariance: Any, name: str = "the distribution") -> None:
        location = as_array(f"the mean of {name}", mean)
        self.shape, self.uniforms, self._mean = location.shape, location.size, location.ravel()
        self._covariance = as_covariance(
            f"the covariance of {name}", covariance, allow_singular=True
        )
        try:
            self._root = np.linalg.cholesky(self._covariance)
        except np.linalg.LinAlgError:
            # The symmetric root is unique, so it does not depend on the eigenvectors' signs.
            variances, axes = np.linalg.eigh(self._covariance)
            variances[variances < 1e-14 * variances[-1]] = 0
            self._root = axes * np.sqrt(variances) @ axes.T
        self._diagonal = np.array_equal(self._root, np.diag(np.diag(self._root)))

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        z = rng.standard_normal((n, self.size))
        # In place where possible: fresh memory costs as much as the arithmetic.
        z = np.multiply(z, np.diag(self._root), out=z) if self._diagonal else z @ self._root.T
        z += self._mean
        return z

    def transform(self, u: Array) -> Array:
        return np.asarray(self._mean + special.ndtri(_inside(u)) @ self._root.T)

    def mean(self) -> Array:
        return self._mean

    def gaussian(self, entries: Indices) -> tuple[Array, Array]:
        return self._mean[entries], self._covariance[np.ix_(entries, entries)]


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
    """A SciPy distribution. One with array parameters has independent entries."""

    def __init__(self, law: Any, name: str) -> None:
        self._law = law
        self._quantile: Any = getattr(law, "ppf", None) or getattr(law, "icdf", None)
        super().__init__(self._sample, name)
        self.uniforms = self.size if self._quantile else None

    def _sample(self, rng: np.random.Generator, n: int) -> Any:
        if not hasattr(self._law, "rvs"):
            return self._law.sample(n, rng=rng)
        if self._quantile:
            return self._law.rvs(size=(n, *np.shape(self._law.support()[0])), random_state=rng)
        # SciPy squeezes a single multivariate draw.
        return self._law.rvs(size=max(n, 2), random_state=rng)[:n]

    def transform(self, u: Array) -> Array:
        draws = self._quantile(_inside(u).reshape(len(u), *self.shape))
        return as_array(f"the quantiles of {self._name}", draws).reshape(len(u), self.size)

    def mean(self) -> Array | None:
        mean = np.ravel(self._law.mean()) if self._quantile else np.array([np.nan])
        return mean if np.isfinite(mean).all() else None


class Independent(RandomVector):
    """Independent random vectors, side by side. Without parts, it is the empty vector."""

    def __init__(self, parts: Sequence[RandomVector], shape: tuple[int, ...] | None = None) -> None:
        self.parts = list(parts)
        self.shape = (sum(part.size for part in parts),) if shape is None else shape
        if all(part.uniforms is not None for part in parts):
            self.uniforms = sum(part.uniforms or 0 for part in parts)
        if all(part.count is not None for part in parts):
            self.count = math.prod(part.count or 0 for part in parts)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        draws = [part.draw(rng, n) for part in self.parts]
        return draws[0] if len(draws) == 1 else np.hstack([np.empty((n, 0)), *draws])

    def transform(self, u: Array) -> Array:
        pieces = np.split(u, np.cumsum([part.uniforms or 0 for part in self.parts], dtype=int), 1)
        draws = (part.transform(piece) for part, piece in zip(self.parts, pieces, strict=False))
        return np.hstack([np.empty((len(u), 0)), *draws])

    def outcomes(self, index: Indices) -> tuple[Array, Array]:
        columns, probabilities = [np.empty((len(index), 0))], np.ones(len(index))
        for part in reversed(self.parts):
            index, digit = np.divmod(index, part.count or 1)
            values, factor = part.outcomes(digit)
            columns.append(values)
            probabilities = probabilities * factor
        return np.hstack(columns[::-1]), probabilities

    def mean(self) -> Array | None:
        means = [mean for part in self.parts if (mean := part.mean()) is not None]
        return np.concatenate([np.empty(0), *means]) if len(means) == len(self.parts) else None

    def gaussian(self, entries: Indices) -> tuple[Array, Array] | None:
        mean, covariance = np.zeros(len(entries)), np.zeros((len(entries), len(entries)))
        start = 0
        for part in self.parts:
            mine = np.flatnonzero((start <= entries) & (entries < start + part.size))
            if mine.size:
                if (law := part.gaussian(entries[mine] - start)) is None:
                    return None
                mean[mine], covariance[np.ix_(mine, mine)] = law
            start += part.size
        return mean, covariance


class AffineImage(RandomVector):
    """The vector `offset + matrix @ source`, for a sparse matrix."""

    def __init__(self, source: RandomVector, matrix: Sparse, offset: Array) -> None:
        self._source, self._matrix, self._offset = source, matrix, offset
        self.shape, self.uniforms, self.count = offset.shape, source.uniforms, source.count

    def _image(self, draws: Array) -> Array:
        return np.ascontiguousarray(self._offset + draws @ self._matrix.T)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return self._image(self._source.draw(rng, n))

    def transform(self, u: Array) -> Array:
        return self._image(self._source.transform(u))

    def outcomes(self, index: Indices) -> tuple[Array, Array]:
        values, probabilities = self._source.outcomes(index)
        return self._image(values), probabilities

    def mean(self) -> Array | None:
        mean = self._source.mean()
        return None if mean is None else self._image(mean)

    def gaussian(self, entries: Indices) -> tuple[Array, Array] | None:
        used = np.unique(self._matrix[entries].indices).astype(np.intp)
        if (law := self._source.gaussian(used)) is None:
            return None
        part = self._matrix[entries][:, used].toarray()
        return self._offset[entries] + part @ law[0], part @ law[1] @ part.T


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
