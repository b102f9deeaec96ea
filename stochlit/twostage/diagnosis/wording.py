"""Name the rows, bounds and draws of a conflict in the user's own terms."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from stochlit.core.checks import Array
from stochlit.twostage.problem import TwoStageProblem

MOST_NAMED = 6


class ModelRows(list[str]):
    """The names of rows that were compiled from a model.

    For an entry that is ``offset + slope * parameter``, `sources` holds (parameter, offset, slope).
    """

    def __init__(self, names: Iterable[str]) -> None:
        super().__init__(names)
        self.sources: dict[tuple[Any, ...], tuple[str, float, float]] = {}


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
    shown: dict[str, str] = {}
    for entry, value in zip(problem.entries, draw, strict=True):
        name, row, *column = entry
        if name in "hTW" and row in rows:
            own = f"{name}[{', '.join(map(str, [_label(names, row), *column]))}]", 0.0, 1.0
            label, offset, slope = getattr(names, "sources", {}).get(tuple(entry), own)
            shown.setdefault(label, f"{label} = {(value - offset) / slope + 0.0:.6g}")
    return f"a draw with {listing(shown.values())}" if shown else "any draw"
