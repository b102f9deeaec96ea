# Generated from book/papers/probability_estimators.ipynb; edit that, not this.
"""Distribution functions with their gradients and error estimates."""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from stochlit.core.checks import (
    Array,
    Indices,
    as_between,
    as_count,
    as_covariance,
    as_vector,
)
from stochlit.core.errors import InputError
from stochlit.core.estimates import Estimate
from stochlit.core.random_data import RandomVector, as_random
from stochlit.core.sampling import Seed, streams
from stochlit.core.workers import Workers, open_pool
from stochlit.probability.separation import (
    SPENT,
    DirichletIntegral,
    EllipticalIntegral,
    LogFunction,
)

__all__ = ["DistributionValue", "distribution_function"]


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
    return getattr(vector, "_law", None)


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
        discrete = hasattr(law, "pmf") and np.any(law.pmf(law.median()) > 0)
        if not part.uniforms or not hasattr(law, "logpdf") or discrete:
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


@dataclass(frozen=True)
class Formula:
    """Stands in for an integral when log F has a closed form."""

    function: LogFunction
    terms: int = 1
    work: int = 0

    def sampled(self, rng: np.random.Generator, N: int) -> LogFunction:
        return self.function


def independent_normals(z: Array) -> tuple[float, Array]:
    logs = special.log_ndtr(z)
    return float(logs.sum()), np.sqrt(2 / np.pi) / special.erfcx(-z / np.sqrt(2))


REPLICATIONS = 16


@dataclass(frozen=True)
class Measurement:
    """φ = −log F and its gradient at one point, from independent replications.

    `values` (R,) and `gradients` (R, m) average to the estimates, and scatter as their errors do.
    """

    values: Array
    gradients: Array
    points: int  # per box and replication
    samples: int

    @classmethod
    def of(cls, parts: list[tuple[float, Array]], points: int, terms: int) -> "Measurement":
        logs, slopes = map(np.array, zip(*parts, strict=True))
        samples = len(logs) * points * terms
        if (top := logs.max()) == -np.inf:
            return cls(-logs, slopes, points, samples)
        log_F = top + np.log1p(np.expm1(logs - top).mean())
        excess = np.expm1(logs - log_F)  # of each replication's F over the mean
        slope = (1 + excess) @ slopes / len(logs)
        return cls(
            -log_F - excess, -slope - (1 + excess)[:, None] * (slopes - slope), points, samples
        )

    @property
    def value(self) -> float:
        return float(self.values.mean())

    @property
    def stderr(self) -> float:
        spread = self.samples and self.value < np.inf
        return float(self.values.std(ddof=1) / np.sqrt(len(self.values))) if spread else 0.0

    def half_width(self, confidence: float) -> float:
        """Of the interval for F, as a share of F."""
        if not self.samples:
            return 0.0
        R = len(self.values)
        unseen = np.expm1(min(self.value, np.log(2))) / (R * self.points)
        return float(special.stdtrit(R - 1, (1 + confidence) / 2) * self.stderr + unseen)

    def estimate(self, confidence: float) -> Estimate:
        F, half = math.exp(-self.value), self.half_width(confidence)
        interval = max(F - F * half, 0.0), min(F + F * half, 1.0)
        if self.samples and self.value == np.inf:  # no point found the event
            interval = 0.0, -math.expm1(math.log((1 - confidence) / 2) / self.samples)
        return Estimate(F, F * self.stderr, interval, self.samples)


def replicate(job: tuple[Any, Array, int], rng: np.random.Generator) -> tuple[float, Array]:
    integral, z, points = job
    outcome: tuple[float, Array] = integral.sampled(rng, points)(z)
    return outcome


def measure(
    integral: Any, z: Array, points: int, rng: Seed, workers: Workers = 1, deadline: float = np.inf
) -> Measurement:
    """Replicate an integral on fresh points. Past the deadline, four replications suffice."""
    parts = []
    with open_pool(workers) as pool:
        if not integral.work:
            return Measurement.of([integral.function(z)], 0, 0)
        for part in pool.map(replicate, (integral, z, points), streams(rng, REPLICATIONS)):
            parts.append(part)
            if len(parts) >= 4 and time.monotonic() > deadline:
                break
    return Measurement.of(parts, points, integral.terms)


PILOT_WORK, MOST_WORK = 2**18, 2**24  # steps of the integrand; ten million take about a second


def affordable(integral: Any, work: float) -> int:
    """The points per box and replication, a power of two, that fit in so many steps."""
    return int(2 ** np.clip(np.log2(work / REPLICATIONS / max(integral.work, 1)) // 1, 4, 16))


def requested(integral: Any, samples: Any) -> int:
    """The points per box and replication that make up at most `samples`, but at least one."""
    if isinstance(samples, str):
        raise InputError(f"samples={samples!r} needs a finite distribution; give a number of draws")
    return 1 << max(
        (as_count("samples", samples) // (REPLICATIONS * integral.terms)).bit_length() - 1, 0
    )


def enlarged(points: int, excess: float, most: int) -> int:
    """The points that should divide an error by `excess`, if it falls like N^(-2/3)."""
    return min(points << math.ceil(1.5 * math.log2(min(max(excess, 1), 1e9))), most)


def coarseness(found: Measurement) -> float:
    """The 95% half-width, over 0.05% of the smaller of F and 1 − F."""
    return found.half_width(0.95) / (5e-4 * min(found.value, 1) + 1e-300)


def measure_enough(
    integral: Any, z: Array, samples: Any, rng: Seed, excess: Any, **how: Any
) -> Measurement:
    """Measure on `samples` points, or on as many as a pilot suggests; `excess` judges the pilot."""
    trying, drawing = streams(rng, 2)
    if samples is not None:
        return measure(integral, z, requested(integral, samples), drawing, **how)
    pilot = measure(integral, z, affordable(integral, PILOT_WORK), trying, **how)
    if not pilot.samples or time.monotonic() > how.get("deadline", np.inf):
        return pilot
    points = enlarged(pilot.points, excess(pilot), affordable(integral, MOST_WORK))
    return measure(integral, z, points, drawing, **how)


def warnings_about(found: Measurement) -> tuple[str, ...]:
    """Signs that the replications are too far from normal for their interval to be trusted."""
    if not found.samples:
        return ()
    if found.value == np.inf:
        return ("No point fell in the event, so its probability is only bounded from above.",)
    # A tiny F comes from a skewed integrand, whose spread the replications understate.
    tolerated = 0.002 if found.value > 10 else 0.02 * min(found.value, 1)
    if found.stderr > tolerated or found.points < 8 or len(found.values) < 8:
        return ("The sample is small for this event, so the intervals may be too narrow.",)
    return ()


@dataclass(frozen=True)
class DistributionValue:
    """F(z) and its derivatives.

    Attributes
    ----------
    estimate : of F(z), with its standard error and interval.
    gradient, gradient_stderr : of F, each of shape (m,).
    log_value, log_gradient : log F and its gradient, which survive where F underflows.
    notes : reasons to distrust the interval, in words.
    """

    estimate: Estimate
    gradient: Array
    gradient_stderr: Array
    log_value: float
    log_gradient: Array
    notes: tuple[str, ...] = ()


def distribution_function(
    distribution: Any,
    z: Any,
    *,
    rng: Seed = None,
    samples: int | None = None,
    confidence: float = 0.95,
    workers: Workers = 1,
) -> DistributionValue:
    """F(z) = P(ξ ≤ z) and its whole gradient, in one pass, by separation of variables.

    `distribution` is a normal (which may be singular), t or Dirichlet vector from SciPy, or has
    independent continuous entries. `samples` is rounded down to suit Sobol points; left out, it
    aims at 0.05% of the smaller of F and 1 − F, within about a second.

    Examples
    --------
    >>> from scipy import stats
    >>> law = stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])
    >>> found = distribution_function(law, [0, 0], rng=0)
    >>> round(found.estimate.value, 4), found.gradient.round(3)
    (0.3333, array([0.199, 0.199]))
    """
    form = smooth_form(as_random("distribution", distribution), "distribution_function")
    z, confidence = as_vector("z", z, len(form.scale)), as_between("confidence", confidence, 0, 1)
    (w, rows), slopes = form.reduce(z), np.zeros((2, len(z)))
    if not form.fixed_rows_hold(z):
        return DistributionValue(
            Estimate(0.0, 0.0, (0.0, 0.0), 0), slopes[0], slopes[1], -np.inf, np.zeros(len(z))
        )
    found = measure_enough(form.law.integral(w), w, samples, rng, coarseness, workers=workers)
    estimate, beyond = found.estimate(confidence), form.law.risks(w) == 0
    slopes[0, rows] = np.where(beyond, 0.0, -found.gradients.mean(axis=0)) / form.scale[rows]
    if found.samples and estimate.value:
        each = found.gradients - np.outer(found.values - found.value, found.gradients.mean(axis=0))
        slopes[1, rows] = each.std(axis=0, ddof=1) / np.sqrt(len(each)) / form.scale[rows]
    gradient, stderr = estimate.value * slopes
    return DistributionValue(
        estimate, gradient, stderr, -found.value, slopes[0], warnings_about(found)
    )
