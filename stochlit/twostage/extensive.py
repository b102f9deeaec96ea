# Generated from book/foundations/two_stage.ipynb; edit that, not this.
"""The extensive form: all scenarios in one linear or mixed-integer program."""

from typing import Any, Unpack

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.finish import finish
from stochlit.core.monitor import Claim, Monitor
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.results import Result
from stochlit.core.run.settings import Settings
from stochlit.core.sampling import Sample, Seed
from stochlit.linear.program import MANY, LinearProgram, cost_unit
from stochlit.twostage.effort import extensive_size
from stochlit.twostage.problem import TwoStageProblem

__all__ = ["extensive", "extensive_form"]


def extensive_form(
    problem: TwoStageProblem, draws: Array, weights: Array
) -> tuple[Array, Polyhedron]:
    """The costs (signed for minimization) and the feasible set of (x, y₁, ..., y_N)."""
    N, (m, p), first = len(draws), problem.W.shape, problem.region
    number = np.arange(N)[:, None]
    stacked = {
        "T": sparse.kron(np.ones((N, 1)), problem.T, format="csr"),
        "W": sparse.kron(sparse.eye_array(N), problem.W, format="csr"),
    }
    for name, stride in (("T", 0), ("W", p)):
        at = problem.placed[name]
        index = (number * m + at.rows).ravel(), (number * stride + at.columns).ravel()
        stacked[name] += sparse.csr_array((draws[:, at.source].ravel(), index), stacked[name].shape)
    h = np.tile(problem.h, (N, 1))
    h[:, problem.placed["h"].rows] = draws[:, problem.placed["h"].source]
    region = Polyhedron(
        sparse.block_array([[first.A, None], [stacked["T"], stacked["W"]]], format="csr"),
        np.r_[first.row_low, (h + problem.row_low).ravel()],
        np.r_[first.row_high, (h + problem.row_high).ravel()],
        np.r_[first.low, np.tile(problem.y_low, N)],
        np.r_[first.high, np.tile(problem.y_high, N)],
    )
    second = weights[:, None] * problem.costs("q", draws)
    return np.r_[weights @ problem.costs("c", draws), second.ravel()], region


def extensive_program(
    problem: TwoStageProblem, draws: Array, weights: Array | None = None, **options: Any
) -> LinearProgram:
    """The extensive form, ready to solve. Without weights, the draws count equally."""
    weights = np.full(len(draws), 1 / len(draws)) if weights is None else weights
    costs, region = extensive_form(problem, draws, weights)
    integer = np.r_[problem.integrality, np.tile(problem.y_integrality, len(draws))]
    return LinearProgram(costs, region, integer, unit=cost_unit(costs), **options)


def first_stage(problem: TwoStageProblem, solution: Array) -> Array:
    x = solution[: len(problem.c)]
    return np.where(problem.integrality, x.round(), x) + 0.0


def draw_scenarios(
    problem: TwoStageProblem, samples: int | str, rng: Seed, sampling: str | None = None
) -> tuple[Array, Array]:
    """The scenarios to optimize over, and their weights."""
    law = problem.distribution
    if sampling is None:
        sampling = "plain" if law.uniforms is None else "lhs"
    draws, weights = Sample(law, samples, rng, sampling, replicates=1).load()
    if samples == "all" or law.count is None:
        return draws, weights
    distinct, number = np.unique(draws, axis=0, return_inverse=True)
    return distinct, np.bincount(number.ravel(), weights).astype(float)


def extensive(
    problem: TwoStageProblem,
    *,
    sampling: str | None = None,
    **settings: Unpack[Settings],
) -> Result:
    """Solve the extensive form with HiGHS, on all scenarios or on a sample.

    `rtol` (10⁻⁷) is the relative gap at which a mixed-integer solve stops. `nit` counts simplex
    iterations, and `max_iter` limits those or, with integers, the nodes. The history, which the
    callback sees, has each better integer point, or else the solution.
    """
    with Monitor("extensive", problem, settings) as run:
        samples = extensive_size(problem, run.samples)
        draws, weights = draw_scenarios(problem, samples, run.rng, sampling)
        limit = "mip_max_nodes" if problem.is_integer else "simplex_iteration_limit"
        options = {"mip_rel_gap": run.setting("rtol", 1e-7), limit: run.setting("max_iter", MANY)}
        sign, run.nfev = problem.sign, len(draws)
        program = extensive_program(
            problem, draws, weights, offset=sign * problem.constant, **options
        )

        def record(solution: Array, value: float) -> None:
            run.record(first_stage(problem, solution), sign * value)

        try:
            outcome = program.solve(long=True, watcher=record)
        finally:  # a run that is cut short keeps its best point
            run.nit = program.pivots
            if program.has_point:
                run.x, run.fun = first_stage(problem, program.x), sign * program.value
        if outcome == "unbounded":
            run.x, run.fun = np.full_like(run.x, np.nan), np.nan
        elif program.has_point and not run.history:
            record(program.x, program.value)
        if outcome == "optimal" and samples == "all":
            run.claim = Claim(max(program.value - program.bound, 0.0), len(draws))
        scope = "all" if samples == "all" else "a sample of"
        message = f"HiGHS's status is {outcome!r} on {scope} {len(draws):,} scenarios."
        run.stop("converged" if outcome == "optimal" else outcome, message)
    return finish(run)
