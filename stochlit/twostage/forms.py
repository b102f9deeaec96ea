"""The extensive form: all scenarios in one linear or mixed-integer program."""

from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.random_data.repeats import merge_repeats
from stochlit.core.run.deadline import OutOfTime, in_force
from stochlit.core.sampling import Sample, Seed
from stochlit.linear.program import LinearProgram
from stochlit.twostage.problem import TwoStageProblem

__all__ = ["extensive_form"]


def extensive_form(
    problem: TwoStageProblem, draws: Array, weights: Array
) -> tuple[Array, Polyhedron]:
    """The costs (signed for minimization) and the feasible set of (x, y₁, ..., y_N).

    The matrix has the scenarios' T stacked on the left, and their W along a diagonal. It is built
    from lists of entries, since large models are sparse and few of their entries are random.
    """
    N, (m, p), first = len(draws), problem.W.shape, problem.region
    (k, n), number, A = first.A.shape, np.arange(N)[:, None], first.A.tocoo()
    entries = [(A.data, A.row, A.col)]
    # Each scenario has its own rows. They share the columns of x, and have their own for y.
    for name, fixed, left in (("T", problem.T, 0 * number), ("W", problem.W, n + p * number)):
        M, at = fixed.tocoo(), problem.placed[name]
        values = np.hstack([np.tile(M.data, (N, 1)), draws[:, at.source]])
        rows, columns = k + m * number + np.r_[M.row, at.rows], left + np.r_[M.col, at.columns]
        entries.append((values.ravel(), rows.ravel(), columns.ravel()))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    matrix = sparse.csr_array((values, (rows, columns)), (k + N * m, n + N * p))
    matrix.eliminate_zeros()
    h = np.tile(problem.h, (N, 1))
    h[:, problem.placed["h"].rows] = draws[:, problem.placed["h"].source]
    region = Polyhedron(
        matrix,
        np.r_[first.row_low, (h + problem.row_low).ravel()],
        np.r_[first.row_high, (h + problem.row_high).ravel()],
        np.r_[first.low, np.tile(problem.y_low, N)],
        np.r_[first.high, np.tile(problem.y_high, N)],
    )
    second = weights[:, None] * problem.costs("q", draws)
    return np.r_[weighted_c(problem, draws, weights), second.ravel()], region


def weighted_c(problem: TwoStageProblem, draws: Array, weights: Array) -> Array:
    """The weighted sum of the draws' first-stage costs, signed for minimization."""
    c, at = weights.sum() * problem.c, problem.placed["c"]
    c[at.rows] = weights @ draws[:, at.source]
    return np.asarray(problem.sign * c)


BUILD_SECONDS = 4e-7  # for each entry, row and column


def extensive_program(
    problem: TwoStageProblem, draws: Array, weights: Array | None = None, **options: Any
) -> LinearProgram:
    """The extensive form, ready to solve. Without weights, the draws count equally.

    HiGHS judges by absolute tolerances, so a small cost times a weight of 1/N may look like zero
    to it. `LinearProgram` therefore rescales the data, and checks the answer on the given numbers.
    """
    weights = np.full(len(draws), 1 / len(draws)) if weights is None else weights
    # Building cannot be interrupted, so it is not begun if it would overrun a limit by a second.
    size = len(draws) * (problem.W.nnz + problem.T.nnz + sum(problem.W.shape))
    if size * BUILD_SECONDS > in_force().left + 1:
        raise OutOfTime(" as the extensive form would take too long to build")
    costs, region = extensive_form(problem, draws, weights)
    if len(costs) > 1e5:
        in_force().check()
    integer = np.r_[problem.integrality, np.tile(problem.y_integrality, len(draws))]
    return LinearProgram(costs, region, integer, **options)


def first_stage(problem: TwoStageProblem, solution: Array) -> Array:
    x = solution[: len(problem.c)]
    return np.where(problem.integrality, x.round(), x) + 0.0


def draw_scenarios(
    problem: TwoStageProblem, samples: int | str, rng: Seed, sampling: str | None = None
) -> tuple[Array, Array]:
    """The scenarios to optimize over, and their weights.

    A Latin hypercube costs nothing extra and usually shrinks the sampling error, so it is the
    default wherever the data allow it. Draws that repeat are merged.
    """
    law = problem.distribution
    if sampling is None:
        sampling = "plain" if law.uniforms is None else "lhs"
    draws, weights = Sample(law, samples, rng, sampling, replicates=1).load()
    if samples == "all" or law.count is None:
        return draws, weights
    return merge_repeats(draws, weights)
