# Generated from book/papers/penalty.ipynb; edit that, not this.
"""The quadratic penalty method with a variable sample size."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Unpack

import numpy as np

from stochlit.core.checks import Array, as_between, as_choice, as_count, describe
from stochlit.core.errors import InputError
from stochlit.core.finish import finish
from stochlit.core.monitor import Monitor
from stochlit.core.results import Result
from stochlit.core.run.settings import Settings
from stochlit.core.sampling import streams
from stochlit.expectation.penalty.measures import ErrorMeasure, negligible, penalty_scales
from stochlit.expectation.penalty.points import Point, armijo
from stochlit.expectation.penalty.schedule import Schedule, confidence_width, positive_width, rigour
from stochlit.expectation.penalty.supervisor import Supervisor, with_last_row
from stochlit.expectation.penalty.target import Target, first_point, make_target
from stochlit.expectation.problem import ExpectationProblem
from stochlit.expectation.requirements import refuse_inequalities
from stochlit.expectation.unbounded import confirmed

__all__ = ["penalty"]


@dataclass(frozen=True)
class PenaltyFunction:
    """φ and its gradient, for rows times `weights` and for moves `basis @ u` of x."""

    weights: Array
    basis: Array

    def value(self, point: Point, N: int, mu: float) -> float:
        rows = self.weights * point.mean(N)
        return float(rows[0] + mu * rows[1:] @ rows[1:])

    def factors(self, point: Point, N: int, mu: float) -> Array:
        """The factor of each row's gradient in the gradient of φ."""
        factors = 2 * mu * self.weights**2 * point.mean(N)
        factors[0] = self.weights[0]
        return factors

    def gradient(self, point: Point, N: int, mu: float) -> Array:
        return np.asarray(self.factors(point, N, mu) @ point.jacobian(N) @ self.basis)


@dataclass(frozen=True)
class Options:
    """The parameters of Algorithm 1."""

    direction: str
    mu0: float
    rho: float
    beta: float
    eta: float
    published: bool


@dataclass(frozen=True)
class State:
    """What one iteration hands to the next, apart from the sample size."""

    point: Point
    phi: PenaltyFunction
    mu: float
    B: Array


LEAST_EIGENVALUE, MOST_EIGENVALUE = 1e-16, 1e16


def descent_direction(B: Array, g: Array) -> tuple[Array, Array]:
    """The direction -B g and the matrix B, which is reset if (3) or (4) would fail."""
    d, square = -B @ g, g @ g
    if d @ g <= -LEAST_EIGENVALUE * square and d @ d <= MOST_EIGENVALUE**2 * square:
        return d, B
    return -g, np.eye(len(g))


def updated_matrix(options: Options, B: Array, s: Array, y: Array) -> Array:
    """The next B, after the step s changed the gradient by y."""
    curvature, direction, published = y @ s, options.direction, options.published
    if direction == "steepest" or not s.any():
        return B
    if curvature <= (1e-6 if published else 1e-14 * math.sqrt((s @ s) * (y @ y))):
        return B if published else 4 * B  # no curvature in sight: try a longer step
    if direction == "spectral":
        return np.eye(len(s)) * float(np.clip(s @ s / curvature, LEAST_EIGENVALUE, MOST_EIGENVALUE))
    left = np.eye(len(s)) - np.outer(s, y) / curvature
    return np.asarray(left @ B @ left.T + np.outer(s, s) / curvature)


def penalty_step(k: int, state: State, schedule: Schedule, options: Options, most: int) -> State:
    """Steps 2 to 6 of Algorithm 1, on at most `most` draws."""
    old, phi, mu, N = state.point, state.phi, state.mu, schedule.N
    g = phi.gradient(old, N, mu)
    d, B = descent_direction(state.B, g)  # Step 3
    merit = partial(phi.value, N=N, mu=mu)
    slope = float(g @ d)
    alpha, new = armijo(merit, old, phi.basis @ d, slope, options.beta, options.eta)  # Step 4
    dm, rows = float(-alpha * g @ d), new.mean(N)
    columns = {"samples": N, "least": schedule.least, "mu": mu, "dm": dm}
    multipliers = phi.factors(new, N, mu)[1:] / phi.weights[0]
    violation = float(abs(rows[1:]).max(initial=0))
    old.sample.run.record(new.x, rows[0], violation=violation, multipliers=multipliers, **columns)
    if not g.any() and not violation:  # Step 2
        schedule.raise_to(min(N + 1, most))
        return state
    schedule.update(k, dm, old, new, phi.weights, most)  # Step 5
    raised = min(options.rho * mu, 1e30) if dm <= alpha / mu**2 else mu  # Step 6
    if options.published:
        y = phi.gradient(new, schedule.N, mu) - g
    else:
        common = min(N, schedule.N)
        y = phi.gradient(new, common, mu) - phi.gradient(old, common, mu)
    return State(new, phi, raised, updated_matrix(options, B, alpha * d, y))


def fresh_state(point: Point, N: int, mu: float, scaled: bool) -> State:
    phi = PenaltyFunction(*penalty_scales(point, N, scaled))
    return State(point, phi, mu, np.eye(phi.basis.shape[1]))


def published_iterations(target: Target, schedule: Schedule, options: Options) -> None:
    """Repeat the step until the budget is spent, or nothing changes."""
    run, state = target.start.sample.run, fresh_state(target.start, schedule.N, options.mu0, False)
    idle = 0
    for k in run.iterations(10_000):
        before, N = state.point, schedule.N
        state = penalty_step(k, state, schedule, options, target.largest)
        still = np.linalg.norm(state.point.x - before.x) <= 1e-8 * np.linalg.norm(before.x)
        idle = idle + 1 if still and schedule.N == N else 0
        if idle == 50:
            run.stop("stalled", "Neither x nor the sample changes any more.")


def supervised_iterations(supervisor: Supervisor, options: Options) -> None:
    """Repeat the step on a scaled problem until the supervisor stops the run."""
    target, schedule, idle = supervisor.target, supervisor.schedule, 0
    state = fresh_state(target.start, schedule.N, options.mu0, True)
    for k in target.start.sample.run.iterations(3000):
        before = state.point
        state = penalty_step(k, state, schedule, options, target.ceiling)
        point = state.point
        idle = idle + 1 if negligible(point, before) else 0  # a larger μ may yet move x
        if (restart := supervisor.review(point, point.x - before.x, idle >= 3)) is not None:
            before_size, after_size = abs(point.x).max(), abs(restart.x).max()
            ran_off = before_size > 1e6 * max(after_size, 1)  # φ had no minimum for this μ
            mu, idle = state.mu * (100 if ran_off else 1), 0
            state = State(restart, state.phi, mu, np.eye(len(state.B)))
            if after_size > 10 * before_size:
                state = fresh_state(restart, schedule.N, options.mu0, True)
        elif k % 40 == 39 and k < 200:  # the start may have given a wrong idea of the scale
            rescaled = fresh_state(point, schedule.N, options.mu0, True)
            state = rescaled if rescaled.phi.weights[0] > 30 * state.phi.weights[0] else state


def penalty(
    problem: ExpectationProblem,
    *,
    published: bool = False,
    schedule: str = "vss",
    direction: str = "bfgs",
    initial_samples: int = 3,
    growth: float | None = None,
    max_nfev: int | None = None,
    mu0: float = 1.0,
    rho: float = 1.5,
    beta: float = 0.5,
    eta: float = 1e-4,
    error: ErrorMeasure | None = None,
    gamma: Callable[[int], float] = rigour,
    **settings: Unpack[Settings],
) -> Result:
    """Minimize E F(x, ξ) subject to E H(x, ξ) = 0, by a quadratic penalty on a variable sample.

    Parameters
    ----------
    samples : the largest sample, or "all".
    rtol : the relative error in x to aim for, as four standard errors; 0.01 if left out.
    max_iter : 3,000 if left out, and 10,000 if `published`.
    published : run Algorithms 1 and 2 as printed, until `max_nfev` (10⁶ if left out) is spent.
        Otherwise the run scales the problem, takes gradient differences on one sample, adds 1/N
        to the error measure, has a growth floor, and stops by its own rule.
    schedule : "vss" for Algorithm 2, or "heur" for 10% more draws at each iteration.
    direction : "bfgs", "spectral" or "steepest".
    growth : the least factor of an increase of N; 1.25 if left out, and 1 if `published`.
    max_nfev : a budget of evaluations. A draw's values count 1 and its derivatives n.
    mu0, rho : the first penalty parameter, and the factor that raises it.
    beta, eta : the line search's backtracking factor and its share of the predicted decrease.
    error : e(x; N), as `error(x, N, spread)` for an array N and the standard deviations there.
    gamma : γ(N), as `gamma(N)`.

    Returns
    -------
    A `Result` whose `details` has the `multipliers` λ of f + λ·h, of shape (m,), the last `mu` and
    `samples`, and `x_stderr`, the standard error of x, if the run ends by its rule.

    Examples
    --------
    >>> import stochlit as sl
    >>> penalty(sl.problems.hock_schittkowski(42), rng=0).x.round(1)
    array([2. , 2. , 0.6, 0.8])
    """
    refuse_inequalities(problem)
    if not isinstance(published, bool | np.bool_):
        raise InputError(f"published must be True or False, got {describe(published)}")
    if published and settings.get("rtol") is not None:
        raise InputError("rtol needs a stopping rule, and published=True has none; give max_nfev")
    options = Options(
        as_choice("direction", direction, ("bfgs", "spectral", "steepest")),
        as_between("mu0", mu0),
        as_between("rho", rho, 1),
        as_between("beta", beta, 0, 1),
        as_between("eta", eta, 0, 1),
        published,
    )
    max_nfev = 10**6 if published and max_nfev is None else max_nfev
    growth = (1 if published else 1.25) if growth is None else growth
    error = (confidence_width if published else positive_width) if error is None else error
    rule = Schedule(schedule, as_count("initial_samples", initial_samples, 2), growth, error, gamma)
    with Monitor("penalty", problem, settings) as run:
        drawing, restarting = streams(run.rng, 2)
        start = first_point(run, drawing, max_nfev, list_few=not published)
        supervisor = Supervisor(make_target(start, exactness=1e-6, polish=0), rule, restarting)
        if published:
            published_iterations(supervisor.target, rule, options)
        else:
            supervised_iterations(supervisor, options)
    return finish(confirmed(with_last_row(run)))
