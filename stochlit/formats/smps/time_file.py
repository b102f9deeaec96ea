"""The time file: the stage of each row and column."""

from bisect import bisect_right
from dataclasses import dataclass

from stochlit.core.checks import describe
from stochlit.formats.smps.core_file import Core
from stochlit.formats.smps.records import Record, records
from stochlit.formats.text_files import TextFile

_ORDINALS = ("first", "second", "third")


@dataclass
class Stages:
    """The stage of each of the core's rows and columns, from 0, and each stage's name or ""."""

    rows: list[int]
    columns: list[int]
    names: list[str]

    def __len__(self) -> int:
        return len(self.names)

    def label(self, stage: int) -> str:
        if len(self) == 2:
            return f"the {_ORDINALS[stage]} stage"
        return f"period {describe(self.names[stage]) if self.names[stage] else stage + 1}"


def read_time(file: TextFile, fixed: bool, core: Core) -> Stages:
    lines: dict[str, list[Record]] = {"PERIODS": [], "ROWS": [], "COLUMNS": []}
    for record in records(file, "time", ("TIME", *lines), fixed):
        if not record.is_header:
            lines[record.section].append(record)
    periods = lines["PERIODS"]
    explicit = bool(lines["ROWS"] or lines["COLUMNS"])
    for period in periods:
        if explicit:
            period.expect("a period's name", 1)
        else:
            period.expect("a column, a row and a period's name", 2, 3)
    if len(periods) < 2:
        found = "one stage" if periods else "no stages"
        raise record.error(f"the problem has {found}; it needs at least two")
    return _explicit(core, lines, record) if explicit else _implicit(core, periods)


def _doubt(core: Core, stages: Stages, period: Record, column: int, cause: str) -> None:
    fix = "if that is wrong, list the ROWS and COLUMNS with their periods"
    name, stage = describe(core.columns[column].name), stages.label(stages.columns[column])
    cause = f"column {name} {cause}, and its place puts it in {stage}"
    core.warnings.append(period.remark(f"{cause}; {fix}"))


def _implicit(core: Core, periods: list[Record]) -> Stages:
    """Each period names its first column and row, in the order of the core file."""
    columns, rows = zip(*((core.column(p, 0), core.row(p, 1)) for p in periods), strict=True)
    for t in range(1, len(periods)):
        anywhere = t == 1 and core.rows[rows[0]].kind == "N"
        if columns[t] <= columns[t - 1] or (rows[t] < rows[t - 1] and not anywhere):
            own, before = (_ORDINALS[t], _ORDINALS[t - 1]) if t < 3 else ("next", "one before")
            raise periods[t].error(
                f"the {own} period must start after the {before}, in the core's order"
            )
    stages = Stages(
        [bisect_right(rows, i, 1) - 1 for i in range(len(core.rows))],
        [bisect_right(columns, j, 1) - 1 for j in range(len(core.columns))],
        ["".join(period.words[2:]) for period in periods],
    )
    if columns[0]:  # as when a program sorts the columns by name
        _doubt(core, stages, periods[0], 0, "comes before the first period's")
    # An LP file lists no columns, so one that has no cost may come later than its author thinks.
    for j in range(columns[1], len(core.columns)) if core.is_lp else ():
        if j not in columns and (core.objective, j) not in core.values:
            _doubt(core, stages, periods[stages.columns[j]], j, "is not in the objective")
            break
    return stages


def _explicit(core: Core, lines: dict[str, list[Record]], end: Record) -> Stages:
    """Each row and column names its period."""
    numbers: dict[str, int] = {}
    for t, record in enumerate(lines["PERIODS"]):
        if numbers.setdefault(record.words[0], t) != t:
            raise record.error(f"period {describe(record.words[0])} is declared twice")
    rows: dict[int, int] = {}
    columns: dict[int, int] = {}
    for section, stage, find in (("ROWS", rows, core.row), ("COLUMNS", columns, core.column)):
        for record in lines[section]:
            record.expect("a name and a period", 2)
            name, period = record.words
            if period not in numbers:
                raise record.error(f"unknown period {describe(period)}: it is not in PERIODS")
            if stage.setdefault(find(record, 0), numbers[period]) != numbers[period]:
                raise record.error(f"{describe(name)} is given two periods")
    missing = [row.name for i, row in enumerate(core.rows) if i not in rows and row.kind != "N"]
    missing += [column.name for j, column in enumerate(core.columns) if j not in columns]
    if missing:
        raise end.error(f"{describe(missing[0])} is given no period")
    if empty := set(numbers.values()) - set(columns.values()):
        name = describe(list(numbers)[min(empty)])
        raise end.error(f"each period needs at least one column, and {name} has none")
    return Stages(
        [rows.get(i, 0) for i in range(len(core.rows))],
        [columns[j] for j in range(len(core.columns))],
        list(numbers),
    )
