"""Compare the derivatives that a user gave with finite differences."""

from functools import partial
from typing import Any

import numpy as np

from stochlit.core.checks import as_between
from stochlit.core.errors import InputError
from stochlit.core.sampling import Seed, as_generator
from stochlit.expectation.problem import ExpectationProblem


def check_gradients(
    problem: ExpectationProblem, x: Any = None, *, rng: Seed = 0, rtol: float = 1e-4
) -> dict[str, float]:
    """The relative error of each given derivative at x (by default `x0`), by function name.

    Raises `InputError` for an error above `rtol`, naming the function and the entry of x.
    """
    x, rtol = problem.point(x, "x0" if x is None else "x"), as_between("rtol", rtol)
    draws, errors = problem.distribution.draw(as_generator(rng), 50), {}
    for part in (*problem.objective.parts, *problem.inequality.parts, *problem.equality.parts):
        if part.jac is None:
            continue
        given = part.column_slopes(x, draws)[..., : part.n]
        found = part.differenced(partial(part.columns, draws=draws), x)[..., : part.n]
        sizes = np.maximum(abs(given), abs(found)).mean(axis=0)
        # Differences cannot resolve a slope far below the function's value or its other slopes.
        reach = np.maximum(abs(x[: part.n]), part.domain.typical)
        level = abs(part.columns(x, draws)).mean(axis=0) + sizes @ reach
        relative = abs(given - found) / (sizes + 1e-5 * (level + (level < 1e-9))[:, None] / reach)
        # A kink within one step spoils a draw, so the worst draw is let off.
        error = np.sort(relative, axis=0)[-min(2, len(relative))]
        column, j = np.unravel_index(error.argmax(), error.shape)
        errors[part.name], worst = float(error.max()), relative[:, column, j].argmax()
        if errors[part.name] > rtol:
            where = f"column {column}, entry {j}" if part.width > 1 else f"entry {j}"
            pair = f"{given[worst, column, j]:.6g} against {found[worst, column, j]:.6g}"
            raise InputError(f"the derivative of {part.name} is not its slope in {where}: {pair}")
    return errors
