"""Find the model's own variables and constraints in its compiled second stage."""

import re
from collections import Counter

import numpy as np
from scipy import sparse

from stochlit.core.checks import Indices, Mask
from stochlit.formats.cvxpy_models.compiling import Compiled
from stochlit.twostage.inputs.view import View


def distinct(names: list[str]) -> list[str]:
    """Number the later ones of equal names, before any index."""
    seen, found = Counter[str](), []
    for name in names:
        seen[name] += 1
        found.append(name if seen[name] == 1 else _numbered(name, seen[name]))
    return found


def _numbered(name: str, number: int) -> str:
    match = re.fullmatch(r"(.*)(\[[\d,]+\])", name)
    return f"{match[1]} ({number}){match[2]}" if match else f"{name} ({number})"


def in_order(rows: list[int], names: list[str]) -> list[int]:
    """The rows of each constraint, in the order of its entries."""
    start: dict[str, int] = {}

    def place(i: int) -> tuple[int, list[int]]:
        match = re.fullmatch(r"(.*)\[([\d,]+)\]", names[i])
        base, index = (match[1], match[2].split(",")) if match else (names[i], [])
        return start.setdefault(base, i), list(map(int, index))

    return sorted(rows, key=place)


def view_of(compiled: Compiled, y: Indices, second: Indices, absorbed: Mask, m: int) -> View:
    """`y` and `second` are the second stage's columns and rows; `absorbed` rows became bounds."""
    matrix, sides = compiled.fixed[:, :-1], compiled.fixed[:, [-1]].toarray()[:, 0]
    matrix.eliminate_zeros()
    column = {j: k for k, j in enumerate(np.r_[compiled.first, y].tolist())}
    n, signs, names = len(compiled.first), compiled.row_signs, distinct(compiled.row_names)
    entry = {i: matrix.indptr[i] for i in np.flatnonzero(absorbed & (signs != 0)).tolist()}
    entry = {i: at for i, at in entry.items() if column[matrix.indices[at]] >= n}
    place = {i: k for k, i in enumerate(second.tolist()) if signs[i]}
    shown = {i: k for k, i in enumerate(in_order(sorted([*place, *entry]), names))}
    at = [shown[i] for i in place], list(place.values())
    prices = sparse.csr_array((signs[list(place)], at), (len(shown), m))
    limits, taken = [], set[tuple[int, int]]()
    for i, k in entry.items():  # equalities come first, and a tie goes to the first row
        j, factor = matrix.indices[k], matrix.data[k]
        side = 0 if compiled.equal[i] else -1 if factor > 0 else 1
        binds = sides[i] / factor == (compiled.high if side < 0 else compiled.low)[j]
        if binds and taken.isdisjoint({(j, side), (j, 0)}):
            taken.add((j, side))
            limits.append((shown[i], column[j] - n, signs[i] / factor, side))
    columns = np.array([column[j] for _, j in compiled.shown], dtype=np.intp)
    variables = distinct([name for name, _ in compiled.shown])
    return View(variables, columns, [unquoted(names[i]) for i in shown], prices, limits)


def unquoted(name: str) -> str:
    """Without its quotes, a text that ends in an index would pass for an entry of an array."""
    return name if re.search(r"\]`", name) else name.replace("`", "")
