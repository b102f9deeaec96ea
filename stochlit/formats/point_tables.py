"""Find a decision's values in a table that a spreadsheet saved or a person typed."""

import csv
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from stochlit.core.checks import describe
from stochlit.core.errors import InputError, warn
from stochlit.formats.text_files import TextFile, parse_local_number

_QUOTED = r'"([^"]*)"'
_PART = r"[^\s,;|\[\]]|(?<=\d)[\xa0\u202f](?=\d{3})"  # a no-break space may set thousands apart
_WORD = re.compile(rf"{_QUOTED}|((?:{_PART})+)")
_WORD_WITH_COMMAS = re.compile(rf"{_QUOTED}|((?:{_PART}|(?<![^\d;\t]),(?=\d))+)")
# What shows that commas separate: a list's bracket, or one that no number could hold.
_SEPARATING = re.compile(r"^\s*\[|^(?!.*[;\t]).*(?:(?<![\d\s]),\S|,[^\d\s])")
# What programs write for a missing number is neither a header nor a comment.
_MISSING = re.compile(r"nan|#?n/?a|null|none|#[a-z/0]+[!?]", re.I)
_VALUE_HEADS = ("value", "values", "x", "solution", "level", "activity")
# Heads that no decision has. Beside any other, such as "Quantity", a "Value" may be money.
_OTHER_HEAD = re.compile(
    r"(unit |reduced |obj\w* )?(cost|price)s?|(lower|upper)([ _]?(bound|limit))?|[lu]b|min|max"
    r"|marginal|dual|slack|rc|obj\w*|index|id|no\.?|row|column",
    re.I,
)


class Cell(NamedTuple):
    text: str
    line: int


Grid = list[list[Cell]]


def _is_number(cell: Cell) -> bool:
    return any(parse_local_number(cell.text, point) is not None for point in ".,")


def _counts(cells: Iterable[Cell], *starts: int) -> bool:
    texts = [cell.text for cell in cells]
    return any(texts == [str(start + k) for k in range(len(texts))] for start in starts)


def _shuffled(cells: Sequence[Cell]) -> bool:
    """Whether cells count from zero, in another order."""
    ranked = sorted(cells, key=lambda cell: (len(cell.text), cell.text))
    return _counts(ranked, 0) and not _counts(cells, 0)


def _decision_columns(head: list[Cell], columns: list[int]) -> list[int]:
    """The columns of numbers that may hold x, by their heads."""
    titled = [k for k in columns if head[k].text.lower() in _VALUE_HEADS]
    if sure := [k for k in titled if head[k].text.lower() in ("x", "solution")]:
        return sure
    return [k for k in columns if not _OTHER_HEAD.fullmatch(head[k].text)] if titled else columns


def _transposed(grid: Grid) -> Grid:
    return [list(column) for column in zip(*grid, strict=True)]


class Names:
    """A problem's names. Letter case counts only if it tells two of them apart."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self._fold = names, len(set(map(str.casefold, names))) == len(set(names))
        self._places = {self._key(name): j for j, name in enumerate(names)}

    def _key(self, name: str) -> str:
        name = " ".join(unicodedata.normalize("NFC", name).split())
        return name.casefold() if self._fold else name

    def __contains__(self, name: str) -> bool:
        return self._key(name) in self._places

    def unknown(self, where: str, label: str) -> InputError:
        cause = f"{describe(label)} is not one of the names of x, {describe(list(self.names))}"
        return InputError(f"{where}: {cause}; correct or delete it")

    def arrange(self, file: str, entries: Iterable[tuple[str, str, float]]) -> list[float]:
        """x from each entry's place in the file, label and value."""
        values: dict[int, float] = {}
        for where, label, value in entries:
            if label not in self:
                raise self.unknown(where, label)
            if (j := self._places[self._key(label)]) in values:
                raise InputError(f"{where}: {describe(label)} is given twice; keep one")
            values[j] = value
        if missing := [name for j, name in enumerate(self.names) if j not in values]:
            raise InputError(f"{file}: there is no value for {describe(missing)}; list zeros too")
        return [values[j] for j in range(len(self.names))]


class Table:
    """A text file that holds x in a row or a column, with or without its names."""

    def __init__(self, file: TextFile, names: Names) -> None:
        self._file, self._names, self._size = file.name, names, len(names.names)
        self._lines = [
            Cell(self._without_comment(text.rstrip("\r\n\x1a")), line)
            for line, text in enumerate(file, 1)
            if not re.match('"?sep=', text)
        ]
        # Where commas are decimal points, spreadsheets put semicolons between cells.
        self._semicolons = False
        self._tabs = False  # these say nothing of the decimal mark

    def _error(self, cell: Cell, cause: str) -> InputError:
        return InputError(f"{self._file}, line {cell.line}: {cause}")

    def _without_comment(self, text: str) -> str:
        """A # that is quoted or part of a name starts no comment."""
        for match in re.finditer(rf'{_QUOTED}|[^\t,;|"]+', text) if "#" in text else ():
            cell = match[0]
            if "#" in cell and match[1] is None and cell not in self._names:
                for word in re.finditer(r"\S+", cell):
                    kept = word[0] in self._names or _MISSING.fullmatch(word[0])
                    if "#" in word[0] and not kept:
                        return text[: match.start() + word.start() + word[0].index("#")]
        return text

    def _cell(self, text: str, line: int) -> Cell:
        """Without the single quotes that some programs put around text, or before it."""
        text = text.strip()
        return Cell(text.strip("'") if text[:1] == "'" and text not in self._names else text, line)

    def _numbers(self, cells: list[Cell]) -> list[float]:
        """One decimal mark holds for the whole file, so any cell may tell which."""
        for cell in cells:
            if not _is_number(cell):
                raise self._error(cell, f"expected a number, got {describe(cell.text)}")
        points, commas = ([parse_local_number(c.text, mark) for c in cells] for mark in ".,")
        if None in points and None in commas:
            comma, point = cells[points.index(None)], cells[commas.index(None)]
            cause = f"{describe(comma.text)} has a decimal comma and {describe(point.text)} a point"
            raise self._error(comma, f"{cause}; use one of the two throughout")
        if None not in points + commas:
            for cell, one, other in zip(cells, points, commas, strict=True):
                if one == other:
                    continue
                cause = f"{describe(cell.text)} may be {one:g} or {other:g}"
                fix = "drop the separator, or add a final 0"
                if "," in cell.text or self._semicolons:
                    raise self._error(cell, f"{cause}; {fix}")
                if self._tabs:
                    warn(str(self._error(cell, f"{cause}, and is read as {one:g}; {fix}")))
                    break
        return [value for value in (commas if None in points else points) if value is not None]

    def _grid(self, delimiter: str) -> Grid:
        rows = []
        for text, line in self._lines:
            text = " ".join(text.split()) if delimiter == " " else text
            try:
                cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
            except csv.Error:  # a cell too long for any name: this is not the delimiter
                return []
            rows.append([self._cell(cell, line) for cell in cells])
        rows = [row for row in rows if any(cell.text for cell in row)]
        width = max(map(len, rows), default=0)
        if width * len(rows) > 100 * sum(map(len, rows)) + 10**6:  # too ragged to be a table
            return []
        return [row + [Cell("", row[0].line)] * (width - len(row)) for row in rows]

    def _name_columns(self, grid: Grid, delimiter: str) -> Iterator[tuple[tuple[int, bool], int]]:
        """Each column, after its number of names and whether a number follows any of them."""
        numeric = all(_is_number(Cell(name, 0)) for name in self._names.names)
        found: dict[int, list[tuple[int, bool]]] = {}
        for i, row in enumerate(grid):
            if places := [j for j, cell in enumerate(row) if cell.text in self._names]:
                numbers = {j for j, cell in enumerate(row) if _is_number(cell)}
                last = max(numbers, default=0)
                for j in places:
                    if j == 0 if numeric else j not in numbers:
                        found.setdefault(j, []).append((i, j < last))
        for j, rows in found.items():
            valued = any(followed for _, followed in rows)
            # Names that are numbers look like values, or like the digits before a decimal comma.
            sure = valued and len(rows) == self._size and (delimiter != "," or rows[0][0] > 0)
            if sure or not numeric:
                yield (len(rows), valued), j

    def by_name(self) -> list[float] | None:
        """x, if some delimiter makes a row or a column of its names."""
        best, found = (0, False), None
        for delimiter in "\t;|,=: ":
            rows = self._grid(delimiter)
            for grid in (rows, _transposed(rows)):
                for score, j in self._name_columns(grid, delimiter):
                    if score > best:
                        best, found = score, (delimiter, grid, j)
        if found is None or (best[0] == 1 < self._size and self._has_value_head()):
            return None
        self._semicolons, self._tabs = found[0] == ";", found[0] == "\t"
        try:
            return self._beside_names(*found[1:])
        except InputError:
            if found[0] == " " and (cell := self._longer_name()):
                raise self._names.unknown(f"{self._file}, line {cell.line}", cell.text) from None
            raise

    def _longer_name(self) -> Cell | None:
        """A cell such as "Cake (units)", in which a split at blanks finds a name."""
        for text, line in self._lines:
            cells = [cell.strip('" ') for cell in re.split(r"[\t;|,]", text)]
            for cell in cells if len(cells) > 1 else ():
                rest = [word for word in cell.split() if word not in self._names]
                worded = rest and not any(_is_number(Cell(word, line)) for word in rest)
                if worded and len(rest) < len(cell.split()) and cell not in self._names:
                    return Cell(cell, line)
        return None

    def _has_value_head(self) -> bool:
        """Whether a line is just a header such as "x", which may also name one entry."""
        return any(text.strip('" ').lower() in _VALUE_HEADS for text, _ in self._lines)

    def _beside_names(self, grid: Grid, j: int) -> list[float]:
        first = next(i for i, row in enumerate(grid) if row[j].text in self._names)
        body = [row for row in grid[first:] if row[j].text in self._names]
        head = grid[first - 1] if first else None
        columns = [k for k in range(len(grid[0])) if any(_is_number(row[k]) for row in body)]
        columns = [
            k for k in columns if k > j or (k < j and not _counts((r[k] for r in body), 0, 1))
        ]
        # A row that outruns its header has been split at a decimal comma.
        filled = {k for row in body for k, cell in enumerate(row) if k > j and cell.text}
        if head and len(columns) > 1 and all(head[k].text for k in filled):
            columns = _decision_columns(head, columns)
        if len(columns) != 1:
            row = next((r for r in body if all(r[k].text for k in columns)), body[0])
            found = describe([row[k].text for k in columns]) if columns else "none"
            fix = 'keep one or head it "x", and put quotes around a decimal comma'
            cause = f"expected one number for {describe(row[j].text)}, got {found}"
            raise self._error(row[j], f"{cause}; {fix}" if columns else cause)
        k = columns[0]
        # Above the names, a number without a label is pandas' header or a title's.
        rows = [row for row in grid[:first] if row[j].text and _is_number(row[k])]
        rows += [row for row in grid[first:] if row[j].text in self._names or _is_number(row[k])]
        values = self._numbers([row[k] for row in rows])
        places = [f"{self._file}, line {row[j].line}" for row in rows]
        labels = [row[j].text for row in rows]
        return self._names.arrange(self._file, zip(places, labels, values, strict=True))

    def _without_index(self, rows: Grid) -> list[Cell] | None:
        """The values, if they stand beside a column or below a row that numbers them."""
        shape = {(len(rows), len(row)) for row in rows}
        if shape == {(self._size, 2)} and self._size > 1 and _counts((r[0] for r in rows), 0, 1):
            return [row[1] for row in rows]
        if shape == {(2, self._size)} and _counts(rows[0], 0):
            return rows[1]
        for index, form in ((rows[:1], (2, self._size)), ([r[:1] for r in rows], (self._size, 2))):
            if shape == {form} and _shuffled(cells := [cell for row in index for cell in row]):
                cause = f"{describe([cell.text for cell in cells])} may number x out of order"
                raise self._error(
                    cells[0],
                    f"{cause}; add the names, or write decimal points",
                )
        return None

    def _rows(self, pattern: re.Pattern[str]) -> tuple[list[Cell], Grid]:
        """The last line of words before the numbers, and the lines from there on."""
        head: list[Cell] = []
        rows: Grid = []
        for text, line in self._lines:
            cells = (self._cell(quoted or bare, line) for quoted, bare in pattern.findall(text))
            if not (row := [cell for cell in cells if cell.text]):
                continue
            start = row[0].text
            worded = not (
                _is_number(row[0]) or _MISSING.fullmatch(start) or re.match(r"[-+.,]*\d", start)
            )
            if not rows and (worded or re.fullmatch(r"[,;\t]0", text)):  # as pandas heads a Series
                head = row
            else:
                rows.append(row)
        return head, rows

    def _commas_separate(self, whole: Grid, split: Grid) -> bool:
        """Whether commas between digits separate numbers, given the rows if they do not and do."""
        first = whole[0][0]
        texts = [  # with the header, but not a title, whose commas say nothing
            re.sub(_QUOTED, '""', text)
            for text, line in self._lines
            if line >= first.line or (line == first.line - 1 and " " not in text.strip())
        ]
        if any(map(_SEPARATING.search, texts)) or whole == split:
            return True
        if any("," in cell.text and not _is_number(cell) for row in whole for cell in row):
            return True
        if any(len(row) > 1 for row in whole) or len(set(map(len, split))) > 1:
            return False
        if self._without_index(split):
            cause = f"{describe(first.text)} may be one number or two"
            raise self._error(first, f"{cause}; add the names, or write decimal points")
        return sum(map(len, split)) == self._size

    def in_order(self) -> tuple[list[float], bool]:
        """The numbers, and whether the first stands so that it may be their count."""
        (head, rows), (_, split) = self._rows(_WORD_WITH_COMMAS), self._rows(_WORD)
        self._semicolons = any(";" in text for text, _ in self._lines)
        self._tabs = any("\t" in text.strip() for text, _ in self._lines)
        if rows and split and self._commas_separate(rows, split):
            rows = split
        if cells := self._without_index(rows):
            return self._numbers(cells), False
        if head and (not rows or (len(head) > 1 and list(map(len, rows)) == [len(head)])):
            raise self._names.unknown(f"{self._file}, line {head[0].line}", head[0].text)
        numbers = self._numbers([cell for row in rows for cell in row])
        # In "2,5,20" the 2 may as well be the start of 2.5, or one entry too many.
        blanks_only = not any(re.search(r"[,;]", text) for text, _ in self._lines)
        return numbers, bool(rows) and (len(rows[0]) == 1 or (len(rows) == 1 and blanks_only))
