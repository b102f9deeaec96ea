"""The parsed files as arrays, and the place of each row and column within its stage."""

from math import inf, isinf
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import describe
from stochlit.formats.smps.core_file import RHS, Column, Core, Key, Row
from stochlit.formats.smps.records import Record
from stochlit.formats.smps.stoch_file import Stoch
from stochlit.formats.smps.time_file import Stages


def add_switches(core: Core, stages: Stages) -> None:
    """Model each semi-continuous x by a binary z with low z <= x <= high z."""
    for j, column in [(j, column) for j, column in enumerate(core.columns) if column.may_be_zero]:
        if isinf(column.low) or isinf(column.high):
            name = describe(column.name)
            raise column.source.error(f"semi-continuous {name} needs finite bounds")
        switch = len(core.columns)
        core.columns.append(Column(f"{column.name}.on", column.source, integer=True, high=1.0))
        stages.columns.append(stages.columns[j])
        for kind, limit in (("G", column.low), ("L", column.high)):
            core.values |= {(len(core.rows), j): 1.0, (len(core.rows), switch): -limit}
            core.rows.append(Row(column.name, kind))
            stages.rows.append(stages.columns[j])
        column.low, column.high = min(column.low, 0.0), max(column.high, 0.0)


def fixed_values(core: Core, stoch: Stoch) -> dict[Key, float]:
    """The coefficients, with zeros where they are random."""
    values = core.values | {key: value for key, (value, _) in stoch.constants.items()}
    return values | {key: 0.0 for group in stoch.groups for key in group.keys}


def check_keys(core: Core, stages: Stages, stoch: Stoch) -> None:
    """No row may use a later stage's column, and only some coefficients can be random."""

    def is_early(i: int, j: int) -> bool:
        return j != RHS and stages.columns[j] > stages.rows[i] and core.rows[i].kind != "N"

    def too_early(i: int, j: int, source: Record) -> Exception:
        row, column = describe(core.rows[i].name), describe(core.columns[j].name)
        own, later = stages.label(stages.rows[i]), stages.label(stages.columns[j])
        return source.error(
            f"the time file puts row {row} in {own}, but its column {column} in {later}"
        )

    if early := [
        key for key, value in fixed_values(core, stoch).items() if value and is_early(*key)
    ]:
        key = min(early)
        raise too_early(
            *key, stoch.constants[key][1] if key in stoch.constants else core.source(*key)
        )
    for (i, j), record in (item for group in stoch.groups for item in group.keys.items()):
        name = describe(core.rows[i].name)
        if i == core.objective:
            if j == RHS:
                raise record.error("a random objective constant is not supported; use its mean")
        elif core.rows[i].kind == "N":
            raise record.error(f"row {name} is of type N but not the objective, so it is unused")
        elif not stages.rows[i]:
            raise record.error(f"row {name} belongs to the first stage and cannot be random")
        elif is_early(i, j):
            raise too_early(i, j, record)


class Layout:
    """`rows` and `columns` list the core's numbers stage by stage. Rows of type N go nowhere.

    The arrays hold the fixed `values`, in the core's order.
    """

    def __init__(self, core: Core, stages: Stages, values: dict[Key, float]) -> None:
        self.core, self.stages = core, stages
        self.rows: list[list[int]] = [[] for _ in stages.names]
        self.columns: list[list[int]] = [[] for _ in stages.names]
        for i, stage in enumerate(stages.rows):
            if core.rows[i].kind != "N":
                self.rows[stage].append(i)
        for j, stage in enumerate(stages.columns):
            self.columns[stage].append(j)
        self._row_place = {i: k for stage in self.rows for k, i in enumerate(stage)}
        self._column_place = {j: k for stage in self.columns for k, j in enumerate(stage)}

        rows, columns = np.array(list(values), dtype=np.intp).reshape(-1, 2).T
        numbers, sides = np.array(list(values.values())), np.zeros(len(core.rows))
        sides[rows[columns == RHS]] = numbers[columns == RHS]
        kept, shape = (columns != RHS) & (numbers != 0), (len(core.rows), len(core.columns))
        self.matrix = sparse.csr_array((numbers[kept], (rows[kept], columns[kept])), shape)
        self.limits = np.array([row.limits() for row in core.rows])
        self.limits[np.isinf(sides)], sides[np.isinf(sides)] = (-inf, inf), 0.0
        self.sides, self.constant = sides, 0.0 - sides[core.objective]
        self.costs = self.matrix[[core.objective]].toarray()[0]
        self.bounds = np.array([(column.low, column.high) for column in core.columns])
        self.integer = np.array([column.integer for column in core.columns])

    def entry(self, key: Key) -> tuple[Any, ...]:
        """A coefficient's entry in its stage's c, h, W or T."""
        i, j = key
        if i == self.core.objective:
            return "c", self._column_place[j]
        if j == RHS:
            return "h", self._row_place[i]
        own = self.stages.columns[j] == self.stages.rows[i]
        return "W" if own else "T", self._row_place[i], self._column_place[j]
