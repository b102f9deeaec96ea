"""A problem's fixed data as the lines of a core file and a time file."""

from collections.abc import Iterable, Iterator
from math import inf, isfinite
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.errors import InputError
from stochlit.formats.smps.records import INFINITE
from stochlit.formats.text_files import inert
from stochlit.twostage.problem import TwoStageProblem

PERIODS = ("STAGE1", "STAGE2")
_LONGEST_NAME = 255


def data_line(*fields: str | float, code: str = "") -> str:
    """Fields in the fixed layout's columns where they fit, and numbers with all their digits."""
    line = f" {code}"
    for field, start in zip(fields, (4, 14, 24, 39, 49), strict=False):
        if not isinstance(field, str) and abs(field) >= INFINITE:
            raise InputError(f"SMPS files hold numbers below 1e30, and the problem has {field:g}")
        text = field if isinstance(field, str) else repr(float(field) + 0.0).removesuffix(".0")
        line = f"{line} ".ljust(start) + text
    return line


def _distinct_words(names: Iterable[str]) -> list[str]:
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


class Model:
    """Both stages as one linear program with names. Row 0 is the objective.

    The right-hand side counts as the last column.
    """

    def __init__(self, problem: TwoStageProblem) -> None:
        self.problem, region = problem, problem.region
        (self._early, self._n), (m, p) = region.A.shape, problem.W.shape
        first = problem.names or [f"X{j + 1}" for j in range(self._n)]
        self.columns = _distinct_words([*first, *(f"Y{j + 1}" for j in range(p)), "RHS"])
        self.rows = ["OBJ", *(f"A{i + 1}" for i in range(self._early))]
        self.rows += [f"R{i + 1}" for i in range(m)]
        self._low = np.r_[-inf, region.row_low, problem.row_low]
        self._high = np.r_[inf, region.row_high, problem.row_high]
        # MPS has one limit of a range as the right-hand side; h may lie anywhere.
        use_high = (self._low == -inf) | (self._high == 0)
        self._shifts = np.nan_to_num(np.where(use_high, self._high, self._low), posinf=0.0)
        self._kinds = np.where(self._low == self._high, "E", np.where(use_high, "L", "G"))
        self._free = (self._low == -inf) & (self._high == inf)

    def place(self, entry: tuple[Any, ...]) -> tuple[int, int]:
        """The row and column of a random entry."""
        name, first, last = entry[0], entry[1], entry[-1]
        row = 0 if name in "cq" else 1 + self._early + first
        return row, len(self.columns) - 1 if name == "h" else last + self._n * (name in "qW")

    def shift(self, entry: tuple[Any, ...]) -> float | None:
        """What the file adds to a random entry; None if the entry has no effect."""
        if entry[0] != "h":
            return 0.0
        row = self.place(entry)[0]
        return None if self._free[row] else float(self._shifts[row])

    def _coefficients(self, means: Array) -> list[dict[int, float]]:
        """Each column's values by row. Other readers need every random entry in the core."""
        problem = self.problem
        costs = [sparse.csr_array(vector[None]) for vector in (problem.c, problem.q)]
        stacked = sparse.block_array([costs, [problem.region.A, None], [problem.T, problem.W]])
        sides = np.r_[-problem.constant, np.zeros(self._early), problem.h] + self._shifts
        matrix = sparse.hstack([stacked, sparse.csr_array(sides[:, None])], format="coo")
        columns: list[dict[int, float]] = [{} for _ in self.columns]
        for i, j, value in zip(matrix.row, matrix.col, matrix.data, strict=True):
            if value:
                columns[j][i] = value
        for entry, mean in zip(problem.entries, means, strict=True):
            i, j = self.place(entry)
            columns[j][i] = mean + (self.shift(entry) or 0.0)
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

    def core_lines(self, means: Array) -> Iterator[str]:
        """The sections of the core file, with `means` in place of the random entries."""
        problem, (*columns, sides) = self.problem, self._coefficients(means)
        integer = np.r_[problem.integrality, problem.y_integrality].tolist()
        low = np.r_[problem.region.low, problem.y_low]
        high = np.r_[problem.region.high, problem.y_high]
        widths = zip(self.rows, self._high - self._low, strict=True)
        domains = zip(self.columns[:-1], low, high, integer, strict=True)
        kinds = zip(self.rows, ["N", *self._kinds[1:]], strict=True)
        sections = {
            "OBJSENSE": [data_line("MAX")] if problem.maximize else [],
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
        yield data_line(self.columns[0], self.rows[min(self._early, 1)], "", PERIODS[0])
        yield data_line(self.columns[self._n], self.rows[1 + self._early], "", PERIODS[1])
