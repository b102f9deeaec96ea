"""The time file: which rows and columns belong to the second stage."""

from dataclasses import dataclass

from stochlit.core.checks import describe
from stochlit.formats.smps.core_file import Core
from stochlit.formats.smps.records import Record, records
from stochlit.formats.text_files import TextFile


@dataclass
class Stages:
    """For each of the core's rows and columns, whether it belongs to the second stage."""

    late_rows: list[bool]
    late_columns: list[bool]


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
    if len(periods) != 2:
        count = {0: "no stages", 1: "one stage", 3: "three stages"}.get(len(periods))
        found = count or f"{len(periods)} stages"
        where = periods[2] if len(periods) > 2 else record
        raise where.error(f"the problem has {found}; only two-stage problems are supported")
    return _explicit(core, lines, record) if explicit else _implicit(core, *periods)


def _doubt(core: Core, period: Record, name: str, cause: str, stage: str) -> None:
    fix = "if that is wrong, list the ROWS and COLUMNS with their periods"
    cause = f"column {describe(name)} {cause}, and its place puts it in the {stage} stage"
    core.warnings.append(period.remark(f"{cause}; {fix}"))


def _implicit(core: Core, first: Record, second: Record) -> Stages:
    """Each period names its first column and row, in the order of the core file."""
    first_column, first_row = core.column(first, 0), core.row(first, 1)
    column, row = core.column(second, 0), core.row(second, 1)
    if column <= first_column or (row < first_row and core.rows[first_row].kind != "N"):
        raise second.error("the second period must start after the first, in the core's order")
    if first_column:  # as when a program sorts the columns by name
        _doubt(core, first, core.columns[0].name, "comes before the first period's", "first")
    # An LP file lists no columns, so one that has no cost may come later than its author thinks.
    for j in range(column + 1, len(core.columns)) if core.is_lp else ():
        if (core.objective, j) not in core.values:
            _doubt(core, second, core.columns[j].name, "is not in the objective", "second")
            break
    return Stages(
        [number >= row for number in range(len(core.rows))],
        [number >= column for number in range(len(core.columns))],
    )


def _explicit(core: Core, lines: dict[str, list[Record]], end: Record) -> Stages:
    """Each row and column names its period."""
    periods = [record.words[0] for record in lines["PERIODS"]]
    rows: dict[int, bool] = {}
    columns: dict[int, bool] = {}
    for section, late, find in (("ROWS", rows, core.row), ("COLUMNS", columns, core.column)):
        for record in lines[section]:
            record.expect("a name and a period", 2)
            name, period = record.words
            if period not in periods:
                raise record.error(f"unknown period {describe(period)}: it is not in PERIODS")
            if late.setdefault(find(record, 0), period != periods[0]) != (period != periods[0]):
                raise record.error(f"{describe(name)} is given two periods")
    missing = [row.name for i, row in enumerate(core.rows) if i not in rows and row.kind != "N"]
    missing += [column.name for j, column in enumerate(core.columns) if j not in columns]
    if missing:
        raise end.error(f"{describe(missing[0])} is given no period")
    if len(set(columns.values())) < 2:
        raise end.error("each of the two periods needs at least one column")
    return Stages(
        [rows.get(i, False) for i in range(len(core.rows))],
        [columns[j] for j in range(len(core.columns))],
    )
