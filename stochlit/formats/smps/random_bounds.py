"""Random bounds, each of which becomes a row with a random right-hand side."""

from dataclasses import dataclass
from math import inf

import numpy as np

from stochlit.core.checks import Array, describe
from stochlit.formats.smps.core_file import BOUND_TYPES, RHS, Core, Key, Row
from stochlit.formats.smps.records import Record
from stochlit.formats.smps.time_file import Stages
from stochlit.formats.text_files import parse_number

# The row types that stand for each type of bound, and the values of those that carry none.
_KINDS = {"LO": "G", "LI": "G", "UP": "L", "UI": "L", "FX": "GL", "MI": "G", "PL": "L", "FR": "GL"}
ABSENT = {"G": -inf, "L": inf}


@dataclass(slots=True)
class Bound:
    column: int
    kind: str  # the row's type
    source: Record
    values: Array | None = None  # in each outcome, if they can be listed


class RandomBounds:
    """`rows` holds the bounds by their row numbers, which follow the core's."""

    def __init__(self, core: Core) -> None:
        self.rows: dict[int, Bound] = {}
        self.warnings: dict[str, str] = {}
        self._core = core
        self._numbers: dict[tuple[int, str], int] = {}

    def find(self, record: Record) -> tuple[list[Key], int | None] | None:
        """If a line changes a bound: its keys, and the field of its value, if it has one."""
        core, words = self._core, record.words
        columns, code = core.column_numbers, words[0].upper()
        if len(words) < 2 or (words[1] in core.row_numbers and self._starts_a_value(words)):
            return None
        if code in BOUND_TYPES and (words[0] not in columns or len(words) in (4, 6)):
            valued = code not in ("MI", "PL", "FR")
            named = len(words) > 2 and (words[2] in columns or parse_number(words[2]) is None)
            column, field = core.column(record, 1 + named), 2 + named if valued else None
            return self._keys(record, column, code), field
        for name, bound_set in (words[:2], words[1::-1]):
            if name in columns and bound_set in core.set_names["BOUNDS"]:
                return self._keys(record, columns[name], self._implied(record, columns[name])), 2
        return None

    def _starts_a_value(self, words: list[str]) -> bool:
        """Whether a line with a row in its second field is a coefficient's: names may be shared."""
        core = self._core
        if words[0].upper() in BOUND_TYPES:
            if len(words) < 3 or words[2] not in core.column_numbers:
                return True
            return words[0] in core.column_numbers and parse_number(words[2]) is not None
        return words[0] in core.column_numbers or words[0] not in core.set_names["BOUNDS"]

    def _implied(self, record: Record, number: int) -> str:
        """The type of a bound that is named by its set: the one that the core gives the column."""
        column = self._core.columns[number]
        code, *others = column.bound_types or [""]
        if others or code not in ("LO", "LI", "MI", "UP", "UI", "PL", "FX"):
            found = " and ".join(column.bound_types) or "none"
            cause = f"it is not clear which bound of {describe(column.name)} changes"
            fix = "write UP, LO or FX, then the set, the column and the value"
            raise record.error(f"{cause}, as the core gives it {found}; {fix}")
        if code not in ("UP", "UI", "PL"):
            cause = f"this changes the {code} bound of {describe(column.name)}, its only one in the"
            remark = "core; mpi-sppy would change the upper bound. Start the line with the type"
            self.warnings.setdefault("implied", record.remark(f"{cause} {remark}"))
        return {"MI": "LO", "PL": "UP"}.get(code, code)

    def _keys(self, record: Record, number: int, code: str) -> list[Key]:
        column = self._core.columns[number]
        retyped = code not in _KINDS or (code in ("LI", "UI") and not column.integer)
        if retyped or column.may_be_zero:
            cause = f"this bound of {describe(column.name)} cannot be random"
            raise record.error(f"{cause}: write LO, UP or FX, for a column that keeps its type")
        keys = []
        # An INDEP line makes one draw, so it gets one row.
        for kind in "E" if (code, record.section) == ("FX", "INDEP") else _KINDS[code]:
            row = self._numbers.setdefault((number, kind), len(self._core.rows) + len(self.rows))
            self.rows.setdefault(row, Bound(number, kind, record))
            keys.append((row, RHS))
        return keys

    def in_core(self, row: int) -> float:
        bound = self.rows[row]
        column = self._core.columns[bound.column]
        fixed = column.low if column.low == column.high else inf
        return {"G": column.low, "L": column.high, "E": fixed}[bound.kind]

    def restate(self, keys: dict[Key, Record], table: Array) -> Array:
        """Where a bound is infinite its row becomes 0 <= 0; `keys` gains that coefficient."""
        switches = []
        for values, (row, _) in zip(table.T, list(keys), strict=True):
            if (bound := self.rows.get(row)) is None:
                continue
            bound.values, absent = values.copy(), values == ABSENT.get(bound.kind)
            if absent.any():
                values[absent], keys[row, bound.column] = 0.0, bound.source
                switches.append(~absent)
        return np.column_stack([table, *switches]) if switches else table

    def add_rows(self, stages: Stages) -> None:
        """Put the rows in the core, and give the columns bounds that cut off no solution."""
        core = self._core
        for row, bound in self.rows.items():
            column = core.columns[bound.column]
            core.rows.append(Row(column.name, bound.kind))
            core.values[row, bound.column] = 1.0
            stages.rows.append(max(1, stages.columns[bound.column]))
            low, high = -inf, inf
            if bound.values is not None:
                low, high = float(bound.values.min()), float(bound.values.max())
                if not stages.columns[bound.column]:  # x must suit every outcome
                    low, high = high, low
            column.low = column.low if bound.kind == "L" else low
            column.high = column.high if bound.kind == "G" else high
            column.source = bound.source
        for bound in self.rows.values():
            core.columns[bound.column].check_bounds()
