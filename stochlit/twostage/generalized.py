# Generated from book/papers/generalized_recourse.ipynb; edit that, not this.
"""Generalized programming with sampling (Gaivoronski and Nazareth 1986), with recourse."""

from functools import partial
from typing import Unpack

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices, as_choice
from stochlit.core.errors import InputError
from stochlit.core.monitor import Monitor
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.results import Result
from stochlit.core.run.settings import Settings
from stochlit.core.run.workers import Pool
from stochlit.core.sampling import streams
from stochlit.linear.grids.domain import Bottomless, Outside
from stochlit.linear.grids.model import Model
from stochlit.linear.grids.search import generalized_programming
from stochlit.linear.grids.state import Options
from stochlit.twostage.diagnosis.review import finish_two_stage
from stochlit.twostage.effort import natural_scales
from stochlit.twostage.mean_value import solve_for_means
from stochlit.twostage.oracle.batch import Recourse, violations
from stochlit.twostage.oracle.blocks import solve_in_blocks
from stochlit.twostage.oracle.recourse import RecourseOracle
from stochlit.twostage.problem import RandomEntries, TwoStageProblem
from stochlit.twostage.requirements import refuse_integers

__all__ = ["generalized"]


MOST_CUTS = 5  # from one batch


def induced_constraints(
    problem: TwoStageProblem, x: Array, draws: Array, answer: Recourse
) -> tuple[Array, Array]:
    """The deepest cuts ``normals @ x <= limits`` from the dual rays of the infeasible draws."""
    excess, normals = violations(answer, problem, x, draws)
    order = np.argsort(-excess / (np.linalg.norm(normals, axis=1) + 1e-100), kind="stable")
    first = np.sort(np.unique(normals[order], axis=0, return_index=True)[1])
    deepest = order[first[:MOST_CUTS]]
    return normals[deepest], (normals @ x - excess)[deepest]


def recourse_model(
    problem: TwoStageProblem, gridded: Indices, start: Array, plan: Array, pool: Pool
) -> Model:
    """A two-stage problem as a `Model`. The entries outside `gridded` have only a fixed cost."""
    oracle, direct = RecourseOracle(problem), problem.sign * problem.c
    direct[gridded] = 0.0

    def costs(z: Array, draws: Array) -> tuple[Array, Array]:
        x = np.zeros(len(direct))
        x[gridded] = z
        answer = solve_in_blocks(oracle, x, draws, pool)
        if (answer.values == np.inf).any():
            normals, limits = induced_constraints(problem, x, draws, answer)
            raise Outside(normals[:, gridded], limits)
        if (answer.values == -np.inf).any():
            raise Bottomless
        slopes = problem.costs("c", draws) + problem.slopes(draws, answer.duals)
        return problem.first_cost(x, draws) + answer.values, slopes[:, gridded]

    typical = np.maximum(abs(plan), abs(start - plan))
    units = natural_scales(problem, problem.distribution.draw(np.random.default_rng(0), 32))[1]
    return Model(
        region=problem.region,
        direct=direct,
        gridded=gridded,
        law=problem.distribution,
        costs=costs,
        start=start,
        typical=np.where((typical == 0) & (units != 1), units, typical),
        sign=problem.sign,
        recourse=True,
    )


def tender_model(problem: TwoStageProblem, start: Array, plan: Array, pool: Pool) -> Model:
    """The form (2.27): the variables are (x, χ) with Tx - χ = 0, and the grid covers χ."""
    rows, n = np.unique(problem.T.nonzero()[0]), len(problem.c)
    T, eye, first = problem.T[rows], sparse.eye_array(len(problem.h), format="csr"), problem.region
    lifted = TwoStageProblem(
        c=np.r_[problem.c, np.zeros(len(rows))],
        q=problem.q,
        W=problem.W,
        T=sparse.hstack([0 * problem.T, eye[:, rows]]),
        h=problem.h,
        sense=np.column_stack([problem.row_low, problem.row_high]),
        y_bounds=np.column_stack([problem.y_low, problem.y_high]),
        maximize=problem.maximize,
        constant=problem.constant,
        random=RandomEntries(problem.entries, problem.distribution) if problem.entries else None,
    )
    zeros, free = np.zeros(len(rows)), np.full(len(rows), np.inf)
    lifted.region = Polyhedron(
        sparse.block_array([[first.A, None], [T, -eye[rows][:, rows]]], format="csr"),
        np.r_[first.row_low, zeros],
        np.r_[first.row_high, zeros],
        np.r_[first.low, -free],
        np.r_[first.high, free],
    )
    # An entry of x with a random cost needs estimates too, so it joins the tender.
    gridded = np.r_[np.sort(problem.placed["c"].rows), n + np.arange(len(rows))]
    return recourse_model(lifted, gridded, np.r_[start, T @ start], np.r_[plan, T @ plan], pool)


def uses_tender(problem: TwoStageProblem, form: str) -> bool:
    """Whether to take the tender form; "auto" does if that gives the grid fewer dimensions."""
    size = len(np.unique(problem.T.nonzero()[0])) + len(problem.placed["c"])
    if as_choice("form", form, ("auto", "plain", "tender")) == "tender" and problem.placed["T"]:
        raise InputError("T is random; form='tender' needs a fixed T")
    if form == "plain" or problem.placed["T"] or not problem.T.count_nonzero():
        return False
    return form == "tender" or size < len(problem.c)


def generalized(
    problem: TwoStageProblem,
    *,
    form: str = "auto",
    precision: str = "variance",
    pricing: str = "quasi-gradient",
    common: bool = True,
    bound: bool = True,
    initial_samples: int = 20,
    growth: float = 1.2,
    period: int = 3,
    max_points: int | None = None,
    **settings: Unpack[Settings],
) -> Result:
    """Solve a two-stage problem by generalized programming. Any of its data may be random.

    Parameters
    ----------
    x0 : the centre of the first grid, of shape (n,). By default it is the mean-value plan.
    samples : the final number of draws per grid point, or "all". Left out, it grows until `rtol`
        is likely to be met, and a short list of scenarios is used whole.
    rtol : the relative accuracy (0.001). Where the objective is estimated, and smaller than a
        tenth of the standard deviation of one draw's cost, it is relative to that tenth.
    max_iter : 1,000 if left out.
    form : "plain" for a grid over x, "tender" for one over a fixed Tx, "auto" for the smaller.
    precision : when to draw more: by the "schedule" (2.15), by the "adaptive" test (2.17), or when
        the "variance" leaves that test undecided.
    pricing : how to find a new grid point: "quasi-gradient" or "random".
    common : whether all grid points share their draws.
    bound : whether to use the tangents' lower bound, which adds points and ends the run. Without
        it this is the paper's algorithm, and runs until a limit is reached.
    initial_samples, growth : the first number of draws, and the factor of each increase. A factor
        of 1 adds one draw, as in the paper.
    period : the schedule's number of iterations between increases.
    max_points : the size of the grid at which unused points are purged.

    Returns
    -------
    A result whose `details` hold the final `samples`, the `sample_gap` between `x` and the optimum
    on that sample, the `grid` (k, d) with its `estimates` (k,), and the `induced` constraints
    (A, b), which mean ``A @ z <= b`` for z in the space of the grid.

    Examples
    --------
    >>> import stochlit as sl
    >>> result = sl.solve(sl.problems.farmer(), "generalized", rng=0, rtol=1e-6)
    >>> result.x.round(), round(result.fun, -1)
    (array([170.,  80., 250.]), -108390.0)
    """
    refuse_integers(problem, "generalized")
    options = Options(
        precision, pricing, common, bound, initial_samples, growth, period, max_points
    )
    with Monitor("generalized", problem, Settings(max_iter=1000) | settings) as run:
        problem = run.drop_constant()
        tender, (planning, searching) = uses_tender(problem, form), streams(run.rng, 2)
        _, plan = solve_for_means(problem, planning, 1000)
        start = plan if (x0 := run.start()) is None else x0
        if tender:
            model = tender_model(problem, start, plan, run.pool)
        else:
            model = recourse_model(problem, np.arange(len(plan)), start, plan, run.pool)
        generalized_programming(model, options, searching, run)
    return finish_two_stage(run, partial(generalized, form=form, **vars(options)))
