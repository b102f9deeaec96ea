"""What the methods require of a two-stage problem, and their refusals."""

from typing import Any

import numpy as np

from stochlit.core.checks import Array, as_covariance
from stochlit.core.errors import InputError
from stochlit.core.polyhedron import FEASIBILITY_TOLERANCE
from stochlit.twostage.problem import TwoStageProblem


def check_two_stage(problem: Any) -> None:
    if getattr(problem, "family", None) != "twostage":
        raise InputError(f"problem must be a TwoStageProblem, got {type(problem).__name__}")


def refuse_integers(problem: TwoStageProblem, method: str) -> None:
    if problem.is_integer and not problem.chance:  # the run refuses that, with better advice
        raise InputError(
            f'method {method!r} cannot handle integer variables; use "integer" or "extensive"'
        )


class NormalRows:
    """The normal part of h: its `rows`, their `source` in a draw, and their parameters."""

    def __init__(self, problem: TwoStageProblem) -> None:
        h, law = problem.placed["h"], problem.distribution
        normal = law.gaussian(h.source) if h else None
        if normal is None:
            raise InputError(
                "h is not normal; this method needs scipy.stats.norm or multivariate_normal"
            )
        with_x = np.union1d(problem.T.nonzero()[0], problem.placed["T"].rows)
        if (fixed := np.setdiff1d(with_x, h.rows)).size:
            raise InputError(
                f"h is not normal in row {fixed[0]}: it is fixed, and x enters that row"
            )
        part = np.repeat(np.arange(len(law.parts)), [part.size for part in law.parts])
        for name in "TWq":
            if np.isin(part[problem.placed[name].source], part[h.source]).any():
                raise InputError(f"{name} is random jointly with h; this method needs independence")
        self.rows, self.source, self.mean = h.rows, h.source, normal[0]
        self.covariance = as_covariance("the covariance of h", normal[1])
        self.precision = np.linalg.inv(self.covariance).astype(float)


def finite_recourse(values: Array) -> Array:
    if (values == np.inf).any():
        raise InputError(
            "the second stage is infeasible for some h; this method needs complete recourse"
        )
    if (values == -np.inf).any():
        raise InputError("the second stage is unbounded; this method needs a finite recourse cost")
    return values


def check_assumptions(problem: TwoStageProblem) -> None:
    check_two_stage(problem)
    for name in "TWq":
        if problem.placed[name]:
            raise InputError(f"{name} is random; method 'simulation' needs fixed T, W and q")
    refuse_integers(problem, "simulation")
    normal = NormalRows(problem)
    spread = np.sqrt(np.diag(normal.covariance))[:, None]
    if (fine := (FEASIBILITY_TOLERANCE * abs(problem.T[normal.rows].toarray()) > spread)).any():
        j = np.argwhere(fine)[0, 1]
        raise InputError(f"the spread of h is below the tolerance of x[{j}]; use smaller units")


def refuse_chance(problem: TwoStageProblem, what: str) -> None:
    if problem.chance:
        raise InputError(
            f"{what} is not defined for a problem with `chance`, since a probability has no "
            "meaning in a single scenario"
        )
