# Generated from book/papers/penalty.ipynb; edit that, not this.
"""When a run on a variable sample is over, and with which status."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import optimize

from stochlit.core.checks import (
    Array,
    Indices,
    Mask,
    as_between,
    as_choice,
    as_count,
)
from stochlit.core.highs import project
from stochlit.core.kkt import tangent_basis
from stochlit.core.monitor import Monitor
from stochlit.core.results import Result
from stochlit.core.sampling import Seed
from stochlit.core.workers import Pool
from stochlit.expectation.cumulative import (
    CumulativeSample,
    Point,
    row_slopes,
    row_values,
    row_weights,
    variable_units,
    violations,
)
from stochlit.expectation.problem import ExpectationProblem, NotFinite
from stochlit.expectation.schedule import Schedule

__all__ = []


def fit_multipliers(gradient: Array, free: Array, signed: Array) -> tuple[Array, Array]:
    """Least-squares multipliers in `gradient + λ @ free + ν @ signed = 0`, with ν >= 0."""
    basis, lengths = tangent_basis(free), np.linalg.norm(signed, axis=1)
    reduced, ν = signed @ basis, np.zeros(len(signed))
    useful = np.linalg.norm(reduced, axis=1) > 1e-10 * lengths
    if useful.any() and gradient.any():
        size, columns = np.linalg.norm(gradient), reduced[useful].T / lengths[useful]
        found = optimize.nnls(columns, -gradient @ basis / size, maxiter=50 * len(signed))[0]
        ν[useful] = found * size / lengths[useful]
    return -(gradient + ν @ signed) @ right_inverse(free), ν


def right_inverse(normals: Array) -> Array:
    """A pseudo-inverse that does not depend on the rows' units."""
    lengths = np.linalg.norm(normals, axis=1)
    lengths[lengths == 0] = 1
    return np.asarray(np.linalg.pinv(normals / lengths[:, None], rcond=1e-10) / lengths)


@dataclass(frozen=True)
class Face:
    """The constraints that hold x in place.

    `rows` numbers those among the problem's rows, and `normals` has their gradients, followed by
    those of the linear ones. `multipliers` has an entry for each row, with 1 for the objective.
    """

    rows: Indices
    normals: Array
    multipliers: Array


def binding_face(problem: ExpectationProblem, x: Array, J: Array, near: Mask, units: Array) -> Face:
    """The face of the equalities and of those `near` inequalities that get a positive multiplier.

    J is the Jacobian of all rows. The normals are for variables measured in `units`.
    """
    J, (fixed, inward) = J * units, problem.region.active(x)
    equal = np.arange(1, 1 + problem.equality.size)
    unequal = 1 + len(equal) + np.flatnonzero(near[1 + len(equal) :])
    fixed, outward = fixed * units, -inward * units
    λ, ν = fit_multipliers(J[0], np.vstack([J[equal], fixed]), np.vstack([J[unequal], outward]))
    multipliers = np.eye(1, len(J))[0]
    multipliers[equal], multipliers[unequal] = λ[: len(equal)], ν[: len(unequal)]
    rows = np.concatenate([equal, unequal[ν[: len(unequal)] > 0]])
    return Face(rows, np.vstack([J[rows], fixed, outward[ν[len(unequal) :] > 0]]), multipliers)


def lagrangian_hessian(point: Point, N: int, multipliers: Array) -> Array:
    """The Hessian of the Lagrangian, from differences of gradients that stay within the bounds."""
    x, sample, region = point.x, point.sample, point.sample.problem.region
    few = N if sample.exact else min(N, max(200, min(N // len(x), 2000)))
    here, hessian = multipliers @ point.jacobian(few), np.zeros((len(x), len(x)))
    # Long steps see the curvature that an average of kinks has.
    steps = 0.01 * np.maximum(abs(x), 0.01 * sample.problem.domain.typical)
    for j, axis in enumerate(np.eye(len(x))):
        for share in (1, -1, 1e-3, -1e-3):
            if region.low[j] <= x[j] + share * steps[j] <= region.high[j]:
                with suppress(NotFinite):
                    there = multipliers @ Point(sample, x + share * steps[j] * axis).jacobian(few)
                    hessian[j] = (there - here) / (share * steps[j])
                    break
    return (hessian + hessian.T) / 2


def newton_errors(point: Point, N: int, near: Mask) -> tuple[float, float, Array | None]:
    """The distance to the sample's solution, its standard error, and any way downhill from it."""
    sample, J = point.sample, point.jacobian(N)
    units = variable_units(sample.problem, point.x)
    face = binding_face(sample.problem, point.x, J, near, units)
    λ, Z = face.multipliers, tangent_basis(face.normals)
    W = lagrangian_hessian(point, N, λ) * np.outer(units, units)
    curvatures, axes = np.linalg.eigh(Z.T @ W @ Z)
    Z, restore = Z @ axes, right_inverse(face.normals)[:, : len(face.rows)]
    # Where the Lagrangian is flat, slopes at the level of rounding must not count.
    rounding = 1e-8 * (abs(λ) @ abs(J * units)) @ abs(Z)
    terms = np.sum(abs(Z) * (abs(W) @ abs(Z)), axis=0)
    downhill = Z[:, 0] * units if (curvatures < -0.1 * terms - 1e3 * rounding)[:1].any() else None
    curvatures = abs(curvatures) + rounding + 1e-12 * terms + 1e-100

    def steps(values: Array, slopes: Array) -> Array:
        normal = values[..., face.rows] @ restore.T
        along = (λ @ slopes * units - normal @ W) @ Z
        tangential = np.where(abs(along) > rounding, along, 0) / curvatures @ Z.T
        return np.asarray((normal + tangential) * units)

    distance = float(np.linalg.norm(steps(point.mean(N), J)))
    if sample.exact:
        return distance, 0.0, downhill
    job, blocks = (sample.problem, point.x), sample.blocks(0, min(N, 5000), len(units))
    each = np.concatenate(
        [steps(row_values(job, draws), row_slopes(job, draws)) for draws, _ in blocks]
    )
    sample.run.nfev += len(each)
    return distance, math.sqrt(each.var(axis=0, ddof=1).sum() / N), downhill


FEWEST_TO_STOP = 10_000  # fewer draws can miss a rare event altogether


DIVERGED = 1e12


@dataclass
class Target:
    """What a run aims for: `rtol` in x, on at most `largest` draws; for now, `ceiling` draws.

    `exactness` is the relative violation that counts as zero, and `polish` the number of further
    steps to spend on reaching it. `chosen` and `strict` say that `largest` and `rtol` came from the
    user. `found` collects details for the result.
    """

    start: Point
    rtol: float
    exactness: float
    polish: int
    largest: int
    chosen: bool
    strict: bool
    ceiling: int
    found: dict[str, float] = field(default_factory=dict)

    def size(self, x: Array) -> float:
        """The length that errors in x are compared with; it stays positive as x goes to zero."""
        return float(
            max(np.linalg.norm(x), 1e-7 * np.linalg.norm(self.start.sample.problem.domain.typical))
        )

    def slack(self, point: Point, N: int, stderrs: float, looser: float = 1) -> Array:
        """For each row, the rounding error of its average plus some of its standard errors."""
        units = np.maximum(abs(point.x), 1e-2 * point.sample.problem.domain.typical)
        noise = 0 if point.sample.exact else np.sqrt(point.prefixes(np.array([N]))[1][0] / N)
        return np.asarray(
            looser * self.exactness * abs(point.jacobian(N)) @ units + stderrs * noise
        )

    def feasible(self, point: Point, N: int, looser: float = 1) -> bool:
        """Whether the sample cannot tell the violations from zero."""
        broken = abs(violations(point.sample.problem, point.mean(N)))
        return bool((broken <= self.slack(point, N, 4, looser)).all())


def make_target(
    start: Point, samples: int | str | None, rtol: float | None, exactness: float, polish: int
) -> Target:
    """The target of a run. Left out, the largest sample is set by memory and work per draw."""
    sample, problem = start.sample, start.sample.problem
    sample.run.x = start.x
    work = sample.rows * problem.size + problem.distribution.size
    default = int(np.clip(2e7 // work, 2 * FEWEST_TO_STOP, 500_000))
    largest = (
        len(sample.draws)
        if sample.exact
        else as_count("samples", default if samples is None else samples, 2)
    )
    accuracy = 0.01 if rtol is None else as_between("rtol", rtol)
    ceiling = largest if sample.exact else min(largest, FEWEST_TO_STOP)
    return Target(
        start, accuracy, exactness, polish, largest, samples is not None, rtol is not None, ceiling
    )


def settle(target: Target, point: Point, schedule: Schedule, noise: float) -> None:
    """At a solution of the sample's problem: draw more if `noise` is too large, or stop the run."""
    N, size, sample = schedule.N, target.size(point.x), point.sample
    aim = target.rtol * size / 4
    if noise > aim and N < target.largest:
        target.ceiling = int(min(1.2 * N * (noise / aim) ** 2, 10 * N, target.largest))
        schedule.raise_to(target.ceiling)
        return
    sample.run.fun = float(point.mean(N)[0])
    target.found.update(samples=N, x_stderr=noise)
    solved = f"The problem is solved on {N} {'outcomes' if sample.exact else 'draws'}"
    if noise <= aim:
        sample.run.stop("converged", f"{solved}, with a standard error of {noise:.2g} in x.")
    # A solution at zero has no relative accuracy, so the start's size counts too.
    usable = noise <= 0.05 * max(size, math.hypot(*variable_units(sample.problem, target.start.x)))
    status = "converged" if not target.strict and (usable or target.chosen) else "stalled"
    sample.run.stop(
        status, f"{solved}, the most allowed; x still has a standard error of {noise:.2g}."
    )


def nearest_point(sample: CumulativeSample, x: Array) -> Point:
    """The point of X nearest to x; if X is empty, stop the run."""
    region = sample.problem.region
    if (inside := project(x, region)) is None:
        sample.run.stop("infeasible", "The linear constraints and bounds leave no point.")
    return Point(sample, inside.clip(region.low, region.high))


def least_violation(start: Point, N: int) -> Point:
    """A point of X near `start` that locally minimizes the weighted sum of squared violations."""
    sample, problem, region = start.sample, start.sample.problem, start.sample.problem.region
    units, A = variable_units(problem, start.x), region.A.toarray()
    weights = row_weights(start, N, units)
    firm = 1e4 / np.maximum(np.linalg.norm(A * units, axis=1), 1e-100)
    two_sided = np.r_[
        violations(problem, -np.ones(sample.rows)) != 0, region.row_low == region.row_high
    ]
    latest = [start]

    def residuals(x: Array) -> Array:
        latest[0] = point = Point(sample, x.clip(region.low, region.high))
        outside = A @ x - (A @ x).clip(region.row_low, region.row_high)
        try:
            return np.concatenate([weights * violations(problem, point.mean(N)), firm * outside])
        except NotFinite:
            return np.full(len(two_sided), np.inf)

    def slopes(x: Array) -> Array:  # SciPy asks for them where it last asked for the residuals
        point, outside = latest[0], (A @ x < region.row_low) | (A @ x > region.row_high)
        counted = two_sided | np.r_[violations(problem, point.mean(N)) != 0, outside]
        return np.asarray(
            np.vstack([point.jacobian(N), A]) * (counted * np.r_[weights, firm])[:, None]
        )

    bounds = region.low, np.maximum(region.high, region.low.clip(-1e300) + 1e-12 * units)
    options = {"x_scale": units, "ftol": 1e-10, "xtol": None, "gtol": 1e-15, "max_nfev": 200}
    with np.errstate(all="ignore"):
        x = optimize.least_squares(residuals, start.x, slopes, bounds, **options).x
    return nearest_point(sample, x.clip(region.low, region.high))


def has_steps(points: list[Point], N: int) -> bool:
    """Whether a violated row is flat at two of these points, and yet differs between them."""
    with suppress(NotFinite):
        broken = np.array([violations(at.sample.problem, at.mean(N)) for at in points])
        flat = np.array([~at.jacobian(N).any(axis=1) for at in points])
        high = broken.max(axis=0, where=flat, initial=-np.inf)
        low = broken.min(axis=0, where=flat, initial=np.inf)
        return bool((high - low > 1e-6 * abs(broken).max(axis=0)).any())
    return False


def find_feasible(target: Target, point: Point, N: int, rng: np.random.Generator) -> Point:
    """A feasible point, sought from here and from five other starts; without one, stop the run."""
    sample, ends = point.sample, []
    units = variable_units(sample.problem, target.start.x)
    others = [
        target.start.x + spread * units * rng.standard_normal(len(units))
        for spread in (0, 0.1, 1, 1, 3)
    ]
    for x in (point.x, *others):
        with suppress(NotFinite):
            found = least_violation(nearest_point(sample, x), N)
            if target.feasible(found, N, 100):
                return found
            ends.append(found)
    first = ends[0] if ends else point
    sample.run.x, sample.run.fun = first.x, float(first.mean(N)[0])
    if ends and has_steps(ends, N):  # the searches could not move, so they prove nothing
        message = "A violated constraint changes with x, but has no slope where it was tried."
        sample.run.stop("stalled", f"{message} If it is a step function, smooth it.")
    worst = abs(violations(sample.problem, first.mean(N))).max()
    message = f"No feasible point was found from six starts; a violation of {worst:.3g} remains."
    sample.run.stop("infeasible", f"{message} If the constraints are nonlinear, try another x0.")


class Supervisor:
    """Watches a run: ends it, raises its sample size, or gives it a point to restart from."""

    def __init__(self, target: Target, schedule: Schedule, rng: np.random.Generator) -> None:
        self.target, self.schedule, self._rng = target, schedule, rng
        self._restarts = self._escapes = self._polished = 0
        self._waited = self._early = self._rest = 0
        self._patience, self._far = 20, DIVERGED * max(abs(target.start.x).max(), 1.0)
        first = target.largest if target.start.sample.exact else min(schedule.N, target.largest)
        schedule.N = schedule.least = first
        target.ceiling = max(target.ceiling, first)
        target.start.sample.run.fun = float(target.start.mean(first)[0])

    def review(self, point: Point, step: Array, stuck: bool) -> Point | None:
        """Look at the iterate after a step; `stuck` says that the method can move no further."""
        target, schedule, N = self.target, self.schedule, self.schedule.N
        if abs(point.x).max() > self._far:
            return self._diverged(point)
        if N < target.ceiling:
            if stuck:
                schedule.raise_to(min(4 * N, target.ceiling))
            return point if stuck else None
        if target.feasible(point, N, 100 if stuck else 1):
            self._waited = 0
            self._rest -= 1
            settling = self._rest < 0 and np.linalg.norm(step) <= 0.01 * target.size(point.x)
            return self._examine(point, stuck) if stuck or settling else None
        self._waited += 1
        if not stuck and self._waited < self._patience:
            return None
        found = find_feasible(target, point, N, self._rng)
        self._waited, self._patience = 0, 2 * self._patience
        return self._restart(found) if stuck else found

    def _examine(self, point: Point, stuck: bool) -> Point | None:
        target, N, problem = self.target, self.schedule.N, point.sample.problem
        distance, noise, downhill = newton_errors(
            point, N, point.mean(N) >= -target.slack(point, N, 0.1, 100)
        )
        size = target.size(point.x)
        tight = min(10 * target.exactness, target.rtol / 8) * size
        loose = target.rtol / 8 * max(size, 0.1 * float(np.linalg.norm(problem.domain.typical)))
        if distance > (max(4 * noise, loose) if stuck else max(noise / 5, tight)):
            self._early += 1
            self._rest = self._early // 2  # these checks are dear, so they grow rarer
            return self._restart(point) if stuck else None
        self._early = 0
        if downhill is not None and self._escapes < 2:  # a saddle point or a maximum
            self._escapes += 1
            with suppress(NotFinite):
                aside = nearest_point(
                    point.sample, point.x + self._rng.choice([-0.1, 0.1]) * downhill
                )
                aside.jacobian(N), aside.mean(N)
                return aside
        last = noise <= target.rtol * size / 4 or N == target.largest
        if last and not stuck and distance > tight and self._polished < target.polish:
            self._polished += 1
        else:
            settle(target, point, self.schedule, noise)
        return None

    def _restart(self, point: Point) -> Point:
        self._restarts += 1
        if self._restarts > 5:
            if abs(point.x).max() > 1e-4 * self._far:
                self._check_unbounded(point)
            message = "The line search keeps failing at a point that is not a solution."
            hint = "Are the functions smooth, and their derivatives right?"
            point.sample.run.stop("stalled", f"{message} {hint}")
        return point

    def _diverged(self, point: Point) -> Point:
        if self.schedule.N < self.target.ceiling:  # a small sample can be unbounded by chance
            self.schedule.raise_to(self.target.ceiling)
        else:
            self._check_unbounded(point)
        return self._restart(self.target.start)

    def _check_unbounded(self, point: Point) -> None:
        target, N = self.target, self.schedule.N
        near, far = find_feasible(target, target.start, N, self._rng), least_violation(point, N)
        if (
            abs(far.x).max() > 1e-4 * self._far
            and target.feasible(far, N, 100)
            and far.mean(N)[0] < near.mean(N)[0]
        ):
            point.sample.run.x, point.sample.run.fun = far.x, float(far.mean(N)[0])
            point.sample.run.stop(
                "unbounded", "The objective keeps falling as x grows without bound."
            )


def open_sample(
    problem: ExpectationProblem,
    rng: Seed,
    run: Monitor,
    pool: Pool,
    samples: int | str | None,
    max_nfev: int | None,
    enumerate_few: bool = True,
) -> CumulativeSample:
    """A cumulative sample; or all outcomes, if that is asked for or there are few."""
    if isinstance(samples, str):
        as_choice("samples, unless a count,", samples, ["all"])
    few = enumerate_few and (problem.distribution.count or math.inf) <= 10 * FEWEST_TO_STOP
    return CumulativeSample(
        problem, rng, run, pool, max_nfev, few if samples is None else samples == "all"
    )


def finished(run: Monitor, sample: CumulativeSample, found: dict[str, float]) -> Result:
    """The result of a run, with its last sample size and multipliers among the details."""
    last: dict[str, Any] = run.history[-1] if run.history else {}
    names = ("samples", "mu", "multipliers", "inequality_multipliers")
    details = {name: last[name] for name in names if name in last}
    exact = sample.exact or not sample.problem.objective.random[0]
    return run.result(details=details | found, fun_kind="exact" if exact else "in-sample")
