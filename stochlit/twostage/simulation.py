# Generated from book/papers/simulation.ipynb; edit that, not this.
"""The simulation-based method of Shapiro and Homem-de-Mello (1998)."""

from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from scipy import special

from stochlit.core.checks import Array, as_between, as_choice, as_count
from stochlit.core.errors import SolverError
from stochlit.core.estimates import Moments
from stochlit.core.inference import improvement_p_value, next_sample_size
from stochlit.core.kkt import KKTTest, kkt_test, solution_covariance, tangent_basis
from stochlit.core.monitor import Monitor
from stochlit.core.results import Result
from stochlit.core.run.memory import check_room
from stochlit.core.run.settings import Settings
from stochlit.linear.program import LinearProgram
from stochlit.linear.quadratic import project, solve_qp
from stochlit.twostage.diagnosis.review import finish_two_stage
from stochlit.twostage.likelihood import (
    combined_gradients,
    hessian_from_duals,
    hessian_from_values,
    reference_shift,
    shifted_values,
)
from stochlit.twostage.mean_value import solve_for_means
from stochlit.twostage.oracle.blocks import solve_in_blocks
from stochlit.twostage.oracle.recourse import RecourseOracle
from stochlit.twostage.problem import TwoStageProblem
from stochlit.twostage.requirements import NormalRows, check_assumptions, finite_recourse

__all__ = ["simulation"]


@dataclass(frozen=True)
class Probe:
    """One point on one sample: each draw's costs and gradient, and the Hessian in x."""

    x: Array
    draws: Array
    recourse: Array
    costs: Array
    gradients: Array
    hessian: Array


class Simulator:
    """Draws samples, and probes points with them."""

    def __init__(self, problem: TwoStageProblem, hessian: str, run: Monitor) -> None:
        self.problem, self.mean = problem, problem.distribution.mean()
        self.normal, self.oracle = NormalRows(problem), RecourseOracle(problem)
        self.hessian, self.run = hessian, run
        self.T = problem.T[self.normal.rows].toarray()
        # Radii are measured in each row's standard deviation given the other rows.
        self.scale = np.diag(self.normal.precision) ** -0.5

    def draw(self, size: int) -> Array:
        draws, c = (
            self.problem.distribution.draw(self.run.rng, size),
            self.problem.placed["c"].source,
        )
        if self.mean is not None:
            draws[:, c] = self.mean[c]
        return draws

    def scores(self, draws: Array) -> Array:
        return np.asarray((draws[:, self.normal.source] - self.normal.mean) @ self.normal.precision)

    def recourse(self, x: Array, draws: Array) -> tuple[Array, Array]:
        self.run.deadline.check()
        self.run.nfev += len(draws)
        answer = solve_in_blocks(self.oracle, x, draws, self.run.pool)
        return finite_recourse(answer.values), answer.duals[:, self.normal.rows]

    def probe(self, x: Array, draws: Array) -> Probe:
        (G, duals), Z = self.recourse(x, draws), self.scores(draws)
        gradients = self.problem.costs("c", draws) + combined_gradients(G, Z, duals) @ self.T
        if self.hessian == "values":
            hessian = hessian_from_values(G, Z, self.normal.precision)
        else:
            hessian = hessian_from_duals(duals, Z)
        curvatures, axes = np.linalg.eigh(hessian * np.outer(self.scale, self.scale))
        root = self.T.T / self.scale @ axes * np.sqrt(curvatures.clip(0))
        return Probe(x, draws, G, self.problem.first_cost(x, draws) + G, gradients, root @ root.T)

    def sharpened_costs(self, point: Probe) -> Array:
        """Costs at a probed point from new draws around the best reference mean."""
        shift = reference_shift(point.recourse, self.scores(point.draws), self.normal.covariance)
        draws = self.draw(len(point.draws))
        Z = self.scores(draws)
        first = self.problem.first_cost(point.x, draws)
        draws[:, self.normal.source] += shift
        G = self.recourse(point.x, draws)[0]
        return first + shifted_values(G, Z, shift, self.normal.precision)


def natural_units(simulator: Simulator, point: Probe) -> Array:
    reach = abs(simulator.T / simulator.scale[:, None]).max(axis=0)
    price = abs(point.gradients.mean(axis=0)) / (abs(point.costs).mean() or np.inf)
    effect = np.maximum(reach, price)
    felt = effect > 1e-12 * effect.max()
    return np.asarray(1 / np.where(felt, effect, np.median(effect[felt]) if felt.any() else 1.0))


def model_step(
    simulator: Simulator, point: Probe, radius: float, quadratic: bool
) -> tuple[Array, float]:
    """The step that minimizes the model in the trust region, and the decrease it promises."""
    gradient, width = point.gradients.mean(axis=0), radius * simulator.scale
    region = simulator.problem.region.shifted(point.x).with_rows(simulator.T, -width, width)
    units = natural_units(simulator, point)
    slopes, region = gradient * units, region.in_units(0 * units, units)
    if quadratic:
        status, step, _ = solve_qp(point.hessian * np.outer(units, units), slopes, region)
    else:
        program = LinearProgram.as_given(slopes, region)
        status, step = program.solve(), program.x
    if status == "unbounded":
        simulator.run.stop("stalled", "The sampled c lets the cost fall for ever; give its mean.")
    if status != "optimal":
        raise SolverError(f"the trust-region subproblem is {status}")
    for bound in (region.low, region.high):  # an interior-point solver stops just short of them
        step = np.where(abs(step - bound) < 1e-9, bound, step)
    step = step * units
    return step, float(-gradient @ step - quadratic * step @ point.hessian @ step / 2)


def trust_step(
    simulator: Simulator, point: Probe, radius: float, quadratic: bool
) -> tuple[Probe, float]:
    """The better of the point and the model's minimizer, and the next radius."""
    step, promised = model_step(simulator, point, radius, quadratic)
    if promised <= 0:
        return point, radius
    region = simulator.problem.region
    trial = simulator.probe(np.clip(point.x + step, region.low, region.high), point.draws)
    ratio = np.mean(point.costs - trial.costs) / promised
    length = np.max(abs(simulator.T @ step) / simulator.scale)
    if ratio < 0.25:
        radius = length / 4
    elif ratio > 0.75 and length > 0.99 * radius:
        radius *= 2
    return (trial if ratio > 0 else point), radius


def starting_point(simulator: Simulator) -> Array:
    """A feasible start; stops the run if the problem is infeasible or unbounded."""
    problem, x0 = simulator.problem, simulator.run.start()
    start = project(np.zeros(len(problem.c)) if x0 is None else x0, problem.region)
    if start is None:
        simulator.run.stop("infeasible", "No x satisfies the first-stage constraints.")
    status, plan = solve_for_means(problem, simulator.run.rng, 10_000)
    if status == "unbounded":
        simulator.run.stop("unbounded", "The mean-value problem is unbounded, and so is this one.")
    if status == "infeasible":
        finite_recourse(np.array([np.inf]))
    return plan if x0 is None else start


DEFAULT_SAMPLES = (5000, 200_000)  # the least that may end a run, and the most
LEAST_RADIUS = 0.1


def is_precise(simulator: Simulator, point: Probe, rtol: float) -> bool:
    """Whether a solution on a sample of this size is very likely within `rtol` of optimal."""
    units, noise = natural_units(simulator, point), Moments.of(point.gradients).covariance
    normals = np.vstack(simulator.problem.region.active(point.x))
    free = units[:, None] * tangent_basis(normals * units)
    inverse = np.linalg.pinv(free.T @ point.hessian @ free, rtol=1e-8, hermitian=True)
    loss = np.trace(inverse @ free.T @ noise @ free) / 2
    scale = abs(point.costs).mean()
    return len(point.costs) >= DEFAULT_SAMPLES[0] and bool(10 * loss <= rtol * scale)


def resample(simulator: Simulator, x: Array, size: int, most: int, level: float) -> Probe:
    """Step 4: probe x on a new sample, extended as far as (23) asks and `most` allows."""
    point = simulator.probe(x, simulator.draw(size))
    normals = np.vstack(simulator.problem.region.active(x))
    extra = min(next_sample_size(point.gradients, normals, level), most) - size
    return simulator.probe(x, np.vstack([point.draws, simulator.draw(extra)])) if extra else point


def inference(run: Monitor, point: Probe, test: KKTTest) -> dict[str, Any]:
    """The intervals (32) and (35) around a sample's solution."""
    problem, confidence = run.problem, run.confidence
    equalities, inequalities = problem.region.active(point.x)
    normals, gradient = np.vstack([equalities, inequalities]), Moments.of(point.gradients)
    noise, z = gradient.covariance, special.ndtri((1 + confidence) / 2)
    to_multipliers = np.linalg.pinv(normals.T)[len(equalities) :]
    margins = z * np.sqrt(np.diag(to_multipliers @ noise @ to_multipliers.T).clip(0))
    binding = (to_multipliers @ gradient.mean >= margins).all()
    covariance, interval = solution_covariance(point.hessian, noise, normals), None
    if covariance is not None and test.strict and binding:
        half = z * np.sqrt(np.diag(covariance).clip(0))
        interval = (point.x - half, point.x + half)
    value = Moments.of(problem.sign * point.costs + run.offset).estimate(confidence)
    return {
        "samples": len(point.costs),
        "kkt": test,
        "optimal_value": value,
        "x_interval": interval,
    }


def simulation(
    problem: TwoStageProblem,
    *,
    initial_samples: int = 50,
    radius: float = 1.0,
    threshold: float = 0.3,
    level: float = 0.05,
    hessian: str = "duals",
    **settings: Unpack[Settings],
) -> Result:
    """Solve a problem with normal h, fixed T, W and q, and complete recourse.

    Parameters
    ----------
    samples : the final sample size. Left out, the sample grows until `rtol` is likely to be met.
    rtol, max_iter : 0.001 and 500 if left out.
    initial_samples : the first sample size.
    radius : the first trust radius Δ⁰, in standard deviations of h.
    threshold : the paper's β, the p-value of the KKT test that ends the run.
    level : the significance level of the paired test and of the sample-size rule.
    hessian : "values" for the paper's estimator (45), or "duals".

    Returns
    -------
    A result whose `details` hold the final `samples`, the `kkt` test that ended the run, an
    `Estimate` of the `optimal_value`, and `x_interval`: (low, high) for each entry of the true
    solution, or None where strict complementarity or curvature is in doubt.
    """
    check_assumptions(problem)
    run = Monitor("simulation", problem, Settings(max_iter=500) | settings)
    problem, samples, confidence = run.drop_constant(), run.samples, run.confidence
    most = DEFAULT_SAMPLES[1] if samples is None else as_count("samples", samples, 10)
    check_room(most, problem.distribution.size)
    size = min(as_count("initial_samples", initial_samples, 10), most)
    radius, level = as_between("radius", radius), as_between("level", level, 0, 1)
    threshold = as_between("threshold", threshold, 0, 1)
    hessian = as_choice("hessian", hessian, ("duals", "values"))

    def record(x: Array, costs: Array, **columns: Any) -> None:
        value = Moments.of(problem.sign * costs).estimate(confidence)
        half = value.interval[1] - value.value
        run.record(x, value.value, half_width=half, samples=len(costs), radius=radius, **columns)

    with run:
        simulator = Simulator(problem, hessian, run)
        run.x = starting_point(simulator)
        point, quadratic = simulator.probe(run.x, simulator.draw(size)), False
        run.fun, enough = problem.sign * float(point.costs.mean()), False
        for _ in run.iterations():
            before = point.costs
            point, radius = trust_step(simulator, point, radius, quadratic)
            if improvement_p_value(before, point.costs, paired=True) < level:
                record(point.x, point.costs)
                continue
            point = resample(simulator, point.x, size, size if enough else most, level)
            size, radius, quadratic = len(point.costs), max(radius, LEAST_RADIUS), True
            test = kkt_test(point.gradients, *problem.region.active(point.x))
            record(
                point.x, simulator.sharpened_costs(point), T2=test.statistic, p_value=test.p_value
            )
            precise = samples is None and is_precise(simulator, point, run.setting("rtol", 1e-3))
            enough = precise or size == most
            if enough and test.p_value >= threshold:
                point, _ = trust_step(simulator, point, max(radius, 1.0), quadratic)
                run.x, run.fun = point.x, problem.sign * float(point.costs.mean())
                run.details = inference(run, point, test)
                caveat = "" if test.strict else " Strict complementarity fails."
                if samples is None and not precise:
                    caveat += " That may be too few to meet rtol; give a larger `samples`."
                run.stop("converged", f"The KKT test accepts x on {size:,} draws.{caveat}")
            size = size if enough else min(2 * size, most)
    return finish_two_stage(run, simulation)
