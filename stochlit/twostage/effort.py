"""How much work a two-stage problem is, judged from its sizes and never from a clock."""

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.errors import InputError
from stochlit.core.sampling import Sample
from stochlit.linear.scaling import Equilibration
from stochlit.twostage.oracle.units import usual_sizes
from stochlit.twostage.problem import TwoStageProblem

# Nonzeros of an extensive form that HiGHS solves in a second or two, and in a minute or so.
SAMPLED_NONZEROS = 60_000
LISTED_NONZEROS = 500_000
MOST_NONZEROS = 50_000_000


def nonzeros_each(problem: TwoStageProblem) -> int:
    """About how much one scenario adds to the extensive form."""
    return int(problem.W.nnz + problem.T.nnz + len(problem.entries) + len(problem.h))


def is_small(problem: TwoStageProblem) -> bool:
    """Whether the scenarios are so few that decomposition would gain nothing."""
    count = problem.distribution.count
    return count is not None and count <= max(
        4, min(200, SAMPLED_NONZEROS // nonzeros_each(problem))
    )


def extensive_size(problem: TwoStageProblem, samples: int | str | None) -> int | str:
    each, count = nonzeros_each(problem), problem.distribution.count
    if samples is None:
        listed = count is not None and (count <= 100 or count * each <= LISTED_NONZEROS)
        return "all" if listed else int(np.clip(SAMPLED_NONZEROS // each, 100, 5000))
    size = Sample(problem.distribution, samples).size
    if min(size, count or size) * each > MOST_NONZEROS:
        raise InputError(f"samples={samples!r} makes the extensive form too large; use fewer")
    return samples


MOST_LISTED_WORK = 2e7  # scenarios times the second stage's rows and columns


def is_listable(problem: TwoStageProblem) -> bool:
    """Whether decomposition can go through all scenarios in about a minute, at worst."""
    count, slow = problem.distribution.count, 4 if problem.placed["W"] or problem.placed["q"] else 1
    return count is not None and count <= max(100, MOST_LISTED_WORK / (slow * sum(problem.W.shape)))


def decomposed_size(problem: TwoStageProblem) -> int | str:
    """The default sample of the L-shaped method."""
    affordable = int(np.clip(2**19 // sum(problem.W.shape), 200, 10_000))
    return "all" if is_listable(problem) else affordable


TRIAL_DRAWS = 64
PASSES = 15  # typical of a run; used only to plan the effort


def natural_scales(problem: TwoStageProblem, draws: Array) -> tuple[Array, Array]:
    """Factors for the second-stage rows, and units for x, that suit the whole problem."""
    # The extensive form of one usual draw. `extensive_form` takes several times as long for it.
    first, usual, (m, p) = problem.region, usual_sizes(draws[:32]), problem.W.shape
    (k, n), h, at = first.A.shape, problem.h.copy(), problem.placed["h"]
    h[at.rows], entries = usual[at.source], []
    for name, M, i, j in (("A", first.A, 0, 0), ("T", problem.T, k, 0), ("W", problem.W, k, n)):
        entries.append(
            (M.data, i + np.repeat(np.arange(M.shape[0]), np.diff(M.indptr)), j + M.indices)
        )
        if random := problem.placed.get(name):
            entries.append((usual[random.source], i + random.rows, j + random.columns))
    values, *places = map(np.concatenate, zip(*entries, strict=True))
    sides = np.hstack(
        [[first.row_low, first.row_high], [h + problem.row_low, h + problem.row_high]]
    )
    bounds = np.hstack([[first.low, first.high], [problem.y_low, problem.y_high]])
    A = sparse.csr_array((values, tuple(places)), (k + m, n + p))
    rows, columns = Equilibration(A).fitted(sides, bounds)
    return rows[k:], columns[:n]
