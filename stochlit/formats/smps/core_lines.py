"""A problem's fixed data as the lines of a core file and a time file."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import inf, isfinite

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Mask, Sparse
from stochlit.core.errors import InputError
from stochlit.formats.smps.records import INFINITE
from stochlit.formats.text_files import inert

Place = tuple[int, int]  # a row and a column
Target = tuple[str, str, float]  # a column, a row, and what is added to the entry's values

_LONGEST_NAME = 255


def period_name(stage: int) -> str:
    return f"STAGE{stage + 1}"


def data_line(*fields: str | float, code: str = "") -> str:
    """Fields in the fixed layout's columns where they fit, and numbers with all their digits."""
    line = f" {code}"
    for field, start in zip(fields, (4, 14, 24, 39, 49), strict=False):
        if not isinstance(field, str) and abs(field) >= INFINITE:
            raise InputError(f"SMPS files hold numbers below 1e30, and the problem has {field:g}")
        text = field if isinstance(field, str) else repr(float(field) + 0.0).removesuffix(".0")
        line = f"{line} ".ljust(start) + text
    return line


def distinct_words(names: Iterable[str]) -> list[str]:
    words: dict[str, None] = {}
    for name in names:
        word = inert("_".join(name.split()))[:_LONGEST_NAME]
        word = f"_{word}" if word[:1] in ("", "*", "$", "#") else word
        while word in words:
            word += f"_{len(words)}"
        words[word] = None
    return list(words)


def _bound_lines(name: str, low: float, high: float, integer: bool) -> Iterator[str]:
    low, high = -inf if low <= -INFINITE else low, inf if high >= INFINITE else high
    if low == high:
        yield data_line("BND", name, low, code="FX")
    elif (low, high) == (-inf, inf):
        yield data_line("BND", name, code="FR")
    else:
        if low == -inf:
            yield data_line("BND", name, code="MI")
        elif low:
            yield data_line("BND", name, low, code="LO")
        if high < inf:
            yield data_line("BND", name, high, code="UP")
        elif integer:  # without a bound it would be read as binary
            yield data_line("BND", name, code="PL")


@dataclass
class Model:
    """All stages as one linear program with names. Row 0 is the objective.

    The right-hand side counts as the last column. `row_low` and `row_high` limit each row's value
    minus its side, and `starts` has each stage's first row and column.
    """

    rows: list[str]
    columns: list[str]
    matrix: Sparse
    sides: Array
    row_low: Array
    row_high: Array
    low: Array
    high: Array
    integer: Mask
    maximize: bool
    starts: Sequence[tuple[int, int]]

    def __post_init__(self) -> None:
        low, high = self.row_low, self.row_high
        # MPS has one limit of a range as the right-hand side; h may lie anywhere.
        use_high = (low == -inf) | (high == 0)
        self._shifts = np.nan_to_num(np.where(use_high, high, low), posinf=0.0)
        self._kinds = np.where(low == high, "E", np.where(use_high, "L", "G"))
        self._free = (low == -inf) & (high == inf)

    def target(self, place: Place) -> Target | None:
        """How the stoch file states a random entry; None if the entry has no effect."""
        row, column = place
        if column < len(self.columns) - 1:
            return self.columns[column], self.rows[row], 0.0
        shift = float(self._shifts[row])
        return None if self._free[row] else (self.columns[column], self.rows[row], shift)

    def _coefficients(self, means: Mapping[Place, float]) -> list[dict[int, float]]:
        """Each column's values by row. Other readers need every random entry in the core."""
        sides = sparse.csr_array((self.sides + self._shifts)[:, None])
        matrix = sparse.hstack([self.matrix, sides], format="coo")
        columns: list[dict[int, float]] = [{} for _ in self.columns]
        for i, j, value in zip(matrix.row, matrix.col, matrix.data, strict=True):
            if value:
                columns[j][i] = value
        for (i, j), mean in means.items():
            columns[j][i] = mean + (target[2] if (target := self.target((i, j))) else 0.0)
        return columns

    def _column_lines(self, columns: list[dict[int, float]], integer: list[bool]) -> Iterator[str]:
        for j, values in enumerate(columns):
            if integer[j] and (j == 0 or not integer[j - 1]):
                yield data_line("MARKER", "'MARKER'", "", "'INTORG'")
            for i, value in sorted(values.items()) or [(0, 0.0)]:
                yield data_line(self.columns[j], self.rows[i], value)
            if integer[j] and not any(integer[j + 1 : j + 2]):
                yield data_line("MARKER", "'MARKER'", "", "'INTEND'")

    def _side_lines(self, sides: dict[int, float]) -> Iterator[str]:
        for i, name in enumerate(self.rows):
            if i and self._free[i]:
                yield data_line(self.columns[-1], name, "1e30")
            elif i in sides:
                yield data_line(self.columns[-1], name, sides[i])

    def core_lines(self, means: Mapping[Place, float]) -> Iterator[str]:
        """The sections of the core file, with `means` in place of the random entries."""
        (*columns, sides), integer = self._coefficients(means), self.integer.tolist()
        widths = zip(self.rows, self.row_high - self.row_low, strict=True)
        domains = zip(self.columns[:-1], self.low, self.high, integer, strict=True)
        kinds = zip(self.rows, ["N", *self._kinds[1:]], strict=True)
        sections = {
            "OBJSENSE": [data_line("MAX")] if self.maximize else [],
            "ROWS": [data_line(name, code=kind) for name, kind in kinds],
            "COLUMNS": list(self._column_lines(columns, integer)),
            "RHS": list(self._side_lines(sides)),
            "RANGES": [data_line("RNG", name, w) for name, w in widths if w and isfinite(w)],
            "BOUNDS": [line for domain in domains for line in _bound_lines(*domain)],
        }
        for section, lines in sections.items():
            if lines or section == "RHS":
                yield from (section, *lines)

    def time_lines(self) -> Iterator[str]:
        yield "PERIODS       IMPLICIT"
        for stage, (row, column) in enumerate(self.starts):
            yield data_line(self.columns[column], self.rows[row], "", period_name(stage))
