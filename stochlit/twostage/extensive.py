# Generated from book/foundations/two_stage.ipynb; edit that, not this.
"""The extensive form: all scenarios in one linear or mixed-integer program."""

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.errors import InputError
from stochlit.core.estimates import Estimate
from stochlit.core.highs import LinearProgram, cost_unit
from stochlit.core.monitor import Monitor
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.results import Certificate, Result
from stochlit.core.sampling import Sample, Seed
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


# Nonzeros of an extensive form that HiGHS solves in a second or two, and in a minute or so.
SAMPLED_NONZEROS = 60_000
LISTED_NONZEROS = 500_000
MOST_NONZEROS = 50_000_000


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


def nonzeros_each(problem: TwoStageProblem) -> int:
    """About how much one scenario adds to the extensive form."""
    return int(problem.W.nnz + problem.T.nnz + len(problem.entries) + len(problem.h))


def is_small(problem: TwoStageProblem) -> bool:
    """Whether the scenarios are so few that decomposition would gain nothing."""
    count = problem.distribution.count
    return count is not None and count <= max(
        4, min(200, SAMPLED_NONZEROS // nonzeros_each(problem))
    )


def _sample_size(problem: TwoStageProblem, samples: int | str | None) -> int | str:
    each, count = nonzeros_each(problem), problem.distribution.count
    if samples is None:
        listed = count is not None and (count <= 100 or count * each <= LISTED_NONZEROS)
        return "all" if listed else int(np.clip(SAMPLED_NONZEROS // each, 100, 5000))
    size = Sample(problem.distribution, samples).size
    if min(size, count or size) * each > MOST_NONZEROS:
        raise InputError(f"samples={samples!r} makes the extensive form too large; use fewer")
    return samples


def exact_certificate(value: float, gap: float, scenarios: int, confidence: float) -> Certificate:
    """The certificate of a feasible point whose value and gap involve no sampling."""
    estimate = Estimate(value, 0.0, (value, value), scenarios)
    return Certificate(
        confidence=confidence,
        objective=estimate.interval,
        gap=gap,
        psi=0.0,
        infeasible_probability=0.0,
        estimate=estimate,
        exact=True,
    )


def extensive(
    problem: TwoStageProblem,
    *,
    rng: Seed = None,
    samples: int | str | None = None,
    sampling: str | None = None,
    rtol: float = 1e-7,
    confidence: float = 0.95,
    time_limit: float | None = None,
    max_iter: int | None = None,
) -> Result:
    """Solve the extensive form with HiGHS, on all scenarios or on a sample.

    `rtol` is the relative gap at which a mixed-integer solve stops. `max_iter` and the result's
    `nit` count simplex iterations.
    """
    run = Monitor("extensive", len(problem.c), time_limit=time_limit, max_iter=max_iter)
    samples = _sample_size(problem, samples)
    draws, weights = draw_scenarios(problem, samples, rng, sampling)
    costs, region = extensive_form(problem, draws, weights)
    integer = np.r_[problem.integrality, np.tile(problem.y_integrality, len(draws))]
    unit, constant = cost_unit(costs), problem.sign * problem.constant
    limits = {} if max_iter is None else {"simplex_iteration_limit": int(max_iter)}
    program = LinearProgram(costs / unit, region, integer, mip_rel_gap=rtol, **limits)
    program.highs.changeObjectiveOffset(constant / unit)
    outcome = program.solve(run.time_left, interruptible=True)
    info, status = program.highs.getInfo(), "converged" if outcome == "optimal" else outcome
    if status != "unbounded" and info.primal_solution_status == 2:  # a feasible point exists
        solution = np.where(integer, program.x.round(), program.x)
        run.x, run.fun = solution[: len(problem.c)] + 0.0, problem.sign * unit * program.value
    scope = "all" if samples == "all" else "a sample of"
    message = f"HiGHS's status is {outcome!r} on {scope} {len(draws):,} scenarios."
    nit = max(info.simplex_iteration_count, 0)
    fields = {"status": status, "message": message, "nit": nit, "nfev": len(draws)}
    if samples == "all" and status == "converged":
        gap = max(unit * (program.value - info.mip_dual_bound), 0.0) if integer.any() else 0.0
        certificate = exact_certificate(run.fun, gap, len(draws), confidence)
        fields |= {"fun_kind": "exact", "certificate": certificate}
    return run.result(**fields)
