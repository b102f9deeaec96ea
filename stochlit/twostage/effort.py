"""How much work a two-stage problem is, judged from its sizes and never from a clock."""

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.errors import InputError
from stochlit.core.sampling import Sample
from stochlit.linear.scaling import Equilibration
from stochlit.twostage.forms import extensive_form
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
ALWAYS_LISTED = 1500  # scenarios; sampling would solve as many for its first gap bound


def is_listable(problem: TwoStageProblem) -> bool:
    """Whether decomposition can go through all scenarios in a minute, or beat sampling."""
    count, slow = problem.distribution.count, 4 if problem.placed["W"] or problem.placed["q"] else 1
    most = max(ALWAYS_LISTED, MOST_LISTED_WORK / (slow * sum(problem.W.shape)))
    return count is not None and count <= most


def decomposed_size(problem: TwoStageProblem) -> int | str:
    """The default sample of the L-shaped method."""
    affordable = int(np.clip(2**19 // sum(problem.W.shape), 200, 10_000))
    return "all" if is_listable(problem) else affordable


TRIAL_DRAWS = 64
PASSES = 15  # typical of a run; used only to plan the effort


def natural_scales(problem: TwoStageProblem, draws: Array) -> tuple[Array, Array]:
    """Factors for the second-stage rows, and units for x, that suit the whole problem."""
    form, (k, n) = (
        extensive_form(problem, usual_sizes(draws[:32])[None], np.ones(1))[1],
        problem.region.A.shape,
    )
    sides, bounds = np.array([form.row_low, form.row_high]), np.array([form.low, form.high])
    rows, columns = Equilibration(form.A).fitted(sides, bounds)
    return rows[k:], columns[:n]
