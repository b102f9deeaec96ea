"""The core file: one linear program in the MPS format."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import inf

from stochlit.core.checks import describe
from stochlit.formats.smps.records import Record, records
from stochlit.formats.text_files import TextFile, parse_number

Key = tuple[int, int]  # a row and a column

RHS = -1  # the column number of the right-hand side

_SECTIONS = ("OBJSENSE", "OBJSENS", "OBJNAME", "ROWS", "COLUMNS", "RHS", "RANGES", "BOUNDS")
_BOUNDS_WITH_VALUE = ("UP", "LO", "FX", "UI", "LI", "SC", "SI")
BOUND_TYPES = (*_BOUNDS_WITH_VALUE, "FR", "MI", "PL", "BV")
_INFINITE_INTEGER = 1e20  # Pyomo writes 10E20 for an integer column's missing bound


@dataclass(slots=True)
class Row:
    name: str
    kind: str
    range: float | None = None

    def limits(self) -> tuple[float, float]:
        """The limits on the row's value minus its right-hand side."""
        if self.kind == "E":
            return min(self.range or 0.0, 0.0), max(self.range or 0.0, 0.0)
        width = inf if self.range is None else abs(self.range)
        return (-width, 0.0) if self.kind == "L" else (0.0, width)


@dataclass(slots=True)
class Column:
    name: str
    source: Record  # the line that last changed the column's domain
    integer: bool = False
    low: float = 0.0
    high: float = inf
    low_given: bool = False
    may_be_zero: bool = False  # semi-continuous: zero, or within the bounds
    bound_types: tuple[str, ...] = ()

    def check_bounds(self) -> None:
        if self.low > self.high or self.low == inf or self.high == -inf:
            cause = f"the bounds [{self.low:g}, {self.high:g}] leave no value"
            raise self.source.error(f"{cause} for column {describe(self.name)}")


def mps_records(file: TextFile, fixed: bool) -> Iterator[Record]:
    return records(file, "core", _SECTIONS, fixed)


class Core:
    """A parsed core file. `values` maps (row, column) numbers to coefficients."""

    def __init__(self, file: str, lines: Iterable[Record], *, is_lp: bool = False) -> None:
        self.file, self.is_lp, self.maximize, self.objective = file, is_lp, False, -1
        self.rows: list[Row] = []
        self.columns: list[Column] = []
        self.row_numbers: dict[str, int] = {}
        self.column_numbers: dict[str, int] = {}
        self.values: dict[tuple[int, int], float] = {}
        self.lines: dict[tuple[int, int], int] = {}
        # Each section's sets, with the line that first names each.
        self.set_names: dict[str, dict[str, Record]] = {"RHS": {}, "RANGES": {}, "BOUNDS": {}}
        self.warnings: list[str] = []
        self._objective_name: Record | None = None
        self._sense: Record | None = None
        self._set_values: dict[tuple[str, str], tuple[str, float]] = {}
        self._in_markers = False
        readers = {
            "ROWS": self._read_row,
            "COLUMNS": self._read_column,
            "RHS": self._read_sides,
            "RANGES": self._read_ranges,
            "BOUNDS": self._read_bound,
        }
        for record in lines:
            if record.section.startswith("OBJ") and len(record.words) > record.is_header:
                self._read_objective(record)
            elif not record.is_header:
                readers[record.section](record)
        self._choose_objective(record)
        self._settle_domains()
        for section, sets in self.set_names.items():
            if len(sets) > 1:
                cause = f"the {len(sets)} {section} sets all apply; some readers use only the first"
                self.warnings.append(list(sets.values())[1].remark(cause))

    def row(self, record: Record, field: int) -> int:
        if (number := self.row_numbers.get(name := record.words[field])) is None:
            raise record.error(f"unknown row {describe(name)}: it is not in the core's ROWS")
        return number

    def column(self, record: Record, field: int) -> int:
        if (number := self.column_numbers.get(name := record.words[field])) is None:
            raise record.error(f"unknown column {describe(name)}: it is not in the core's COLUMNS")
        return number

    def source(self, row: int, column: int) -> Record:
        """The line that gave a coefficient."""
        return Record(self.file, self.lines[row, column], "", [])

    @property
    def states_sense(self) -> bool:
        return bool(self._sense)

    def take_sense(self, maximize: bool) -> None:
        if self._sense and self.maximize != maximize:
            raise self._sense.error(f"the objective's sense contradicts maximize={maximize}")
        self.maximize = maximize

    def _read_objective(self, record: Record) -> None:
        record.expect("one word", 1 + record.is_header)
        sense = record.words[-1].upper()
        if record.section == "OBJNAME":
            self._objective_name = record
        elif sense in ("MAX", "MAXIMIZE", "MAXIMISE", "MIN", "MINIMIZE", "MINIMISE"):
            if self._sense and self.maximize != sense.startswith("MAX"):
                cause = f"the objective's sense contradicts line {self._sense.line}"
                raise record.error(f"{cause}; delete one of the two")
            self.maximize, self._sense = sense.startswith("MAX"), record
        else:
            raise record.error(f"OBJSENSE must be MIN or MAX, got {describe(record.words[-1])}")

    def _read_row(self, record: Record) -> None:
        record.expect("a type and a name", 2)
        kind, name = record.words
        if kind.upper() not in ("N", "E", "L", "G"):
            raise record.error(f"a row's type must be N, E, L or G, got {describe(kind)}")
        if name in self.row_numbers:
            raise record.error(f"row {describe(name)} is declared twice")
        self.row_numbers[name] = len(self.rows)
        self.rows.append(Row(name, kind.upper()))

    def _read_column(self, record: Record) -> None:
        name, *rest = record.words
        if len(rest) == 2 and rest[0].upper().strip("'\"") == "MARKER":
            marker = rest[1].upper().strip("'\"")
            if marker in ("INTORG", "INTEND"):
                self._in_markers = marker == "INTORG"
                return
            if rest[0] not in self.row_numbers:
                raise record.error(f"a marker must be INTORG or INTEND, got {describe(rest[1])}")
        record.expect("a column, then one or two pairs of row and value", 3, 5)
        column = self.column_numbers.setdefault(name, len(self.columns))
        if column == len(self.columns):
            self.columns.append(Column(name, record, self._in_markers))
        for field in range(1, len(record.words), 2):
            self._store(record, self.row(record, field), column, record.number(field + 1))

    def _store(self, record: Record, row: int, column: int, value: float) -> None:
        if (key := (row, column)) in self.values:
            where = "RHS" if column == RHS else f"column {describe(self.columns[column].name)}"
            name = describe(self.rows[row].name)
            raise record.error(
                f"{where} already has a value in row {name}, on line {self.lines[key]}"
            )
        self.values[key], self.lines[key] = value, record.line

    def _join_set(self, record: Record, name: str, what: str, value: float) -> None:
        """Sets are merged, unless they disagree: then they are alternatives."""
        self.set_names[record.section].setdefault(name, record)
        first, given = self._set_values.setdefault((record.section, what), (name, value))
        if first != name and given != value:
            cause = f"{describe(first)} and {describe(name)} disagree on {what}"
            raise record.error(f"{cause}; keep only one {record.section} set")

    def _pairs(self, record: Record) -> Iterator[tuple[int, float]]:
        record.expect("a set's name, then one or two pairs of row and value", 2, 3, 4, 5)
        named = len(record.words) % 2
        for field in range(named, len(record.words), 2):
            row, value = self.row(record, field), record.number(field + 1, infinite=True)
            if named:
                self._join_set(record, record.words[0], f"row {record.words[field]!r}", value)
            yield row, value

    def _read_sides(self, record: Record) -> None:
        for row, value in self._pairs(record):
            if abs(value) == inf and self.rows[row].kind != ("L" if value > 0 else "G"):
                name = describe(self.rows[row].name)
                raise record.error(f"row {name} cannot have a right-hand side of {value}")
            if self.values.get((row, RHS)) != value:  # public files repeat a line
                self._store(record, row, RHS, value)

    def _read_ranges(self, record: Record) -> None:
        for number, value in self._pairs(record):
            row = self.rows[number]
            if row.kind == "N" or row.range not in (None, value):
                cause = "is of type N and takes no range" if row.kind == "N" else "has two ranges"
                raise record.error(f"row {describe(row.name)} {cause}")
            row.range = value

    def _bound_field(self, record: Record, kind: str) -> int:
        """Which field names the column: the set's name and a needless value are optional."""
        words = record.words
        if kind in _BOUNDS_WITH_VALUE:
            unnamed = len(words) == 3 and parse_number(words[2]) is not None
            record.expect("a type, a set's name, a column and a value", 3 if unnamed else 4)
            return len(words) - 2
        record.expect("a type, a set's name and a column", 2, 3, 4)
        if len(words) == 3 and words[2] not in self.column_numbers:
            return 2 if parse_number(words[2]) is None else 1
        return min(len(words) - 1, 2)

    def _read_bound(self, record: Record) -> None:
        if (kind := record.words[0].upper()) not in BOUND_TYPES:
            found = describe(record.words[0])
            raise record.error(
                f"a bound's type must be one of {', '.join(BOUND_TYPES)}; got {found}"
            )
        field = self._bound_field(record, kind)
        column = self.columns[self.column(record, field)]
        value = record.number(field + 1, infinite=True) if kind in _BOUNDS_WITH_VALUE else 0.0
        if kind in ("LI", "UI") and abs(value) >= _INFINITE_INTEGER:
            value *= inf
        lows = {"LO": value, "LI": value, "FX": value, "FR": -inf, "MI": -inf, "BV": 0.0}
        given = {}
        if kind in lows:
            column.low = given["lower"] = lows[kind]
            column.low_given = True
        if kind not in ("LO", "LI", "MI"):
            column.high = given["upper"] = {"FR": inf, "PL": inf, "BV": 1.0}.get(kind, value)
        for side, limit in given.items() if field == 2 else ():
            self._join_set(record, record.words[1], f"the {side} bound of {column.name!r}", limit)
        column.bound_types += (kind,) * (kind not in column.bound_types)
        column.integer |= kind in ("UI", "LI", "BV", "SI")
        column.may_be_zero |= kind in ("SC", "SI")
        column.source = record

    def _choose_objective(self, end: Record) -> None:
        free = [number for number, row in enumerate(self.rows) if row.kind == "N"]
        if not free or not self.columns:
            raise end.error(
                f"the file has no {'columns' if free else 'objective: no row of type N'}"
            )
        named = self._objective_name
        self.objective = free[0] if named is None else self.row(named, -1)
        if named is not None and self.objective not in free:
            raise named.error("OBJNAME must name a row of type N")

    def _settle_domains(self) -> None:
        """Apply the conventions for missing bounds. Readers differ on them, hence the warnings."""
        remarks: dict[str, list[Column]] = {}
        for column in self.columns:
            if column.integer and column.source.section == "COLUMNS":
                column.high = 1.0
                remarks.setdefault("is integer with no bounds, so it is binary", []).append(column)
            if column.high < 0 and not column.low_given:
                column.low = -inf
                cause = "has only a negative upper bound, so its lower bound is -inf"
                remarks.setdefault(cause, []).append(column)
            if column.name.startswith("#"):
                cause = (
                    "is read as a column; a comment's # starts the line, or has a blank after it"
                )
                remarks.setdefault(cause, []).append(column)
            column.check_bounds()
        for cause, (first, *others) in remarks.items():
            more = f" (and {len(others)} more)" if others else ""
            self.warnings.append(
                first.source.remark(f"column {describe(first.name)}{more} {cause}")
            )
