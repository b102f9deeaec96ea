"""Name the rows, bounds and draws of a conflict in the user's own terms."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from stochlit.core.checks import Array
from stochlit.twostage.problem import TwoStageProblem

MOST_NAMED = 6


def listing(words: Iterable[object]) -> str:
    *first, last = names = list(map(str, words))
    if len(names) > MOST_NAMED:
        first, last = names[:MOST_NAMED], f"{len(names) - MOST_NAMED} more"
    return f"{', '.join(first)} and {last}" if first else last


def _label(names: Any, i: int) -> object:
    return names[i] if names else i


def rows_text(problem: TwoStageProblem, stage: int, rows: Iterable[int]) -> str:
    """First-stage rows are numbered through A_ub and then A_eq."""
    names = problem._row_names[stage - 1]
    if stage == 2 or names:
        labels = [_label(names, i) for i in rows]
        return (
            f"{('first', 'second')[stage - 1]}-stage row{'s' * (len(labels) > 1)} {listing(labels)}"
        )
    upper = int(np.sum(problem.region.row_low < problem.region.row_high))
    return listing(f"row {i} of A_ub" if i < upper else f"row {i - upper} of A_eq" for i in rows)


def draw_text(problem: TwoStageProblem, draw: Array, rows: Iterable[int]) -> str:
    """The entries of a draw that lie in some second-stage rows."""
    names, rows = problem._row_names[1], set(rows)
    shown = [
        f"{name}[{', '.join(map(str, [_label(names, row), *column]))}] = {value:.6g}"
        for (name, row, *column), value in zip(problem.entries, draw, strict=True)
        if name in "hTW" and row in rows
    ]
    return f"a draw with {listing(shown)}" if shown else "any draw"
