"""The stoch file: independent groups of the core's coefficients, each with its distribution."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from stochlit.core.checks import Array, describe
from stochlit.core.random_data.vectors import Normal, Scenarios
from stochlit.formats.smps.core_file import BOUND_TYPES, RHS, Core, Key
from stochlit.formats.smps.random_bounds import ABSENT, RandomBounds
from stochlit.formats.smps.records import Record, records
from stochlit.formats.text_files import TextFile, parse_number

ROUNDING = 1e-4
MOST_DEFECT = 0.01
MOST_TABULATED = 50_000_000

_LAWS = {
    "INDEP": ("DISCRETE", "NORMAL", "UNIFORM"),
    "BLOCKS": ("DISCRETE",),
    "SCENARIOS": ("DISCRETE",),
}
_MODES = ("REPLACE", "ADD", "MULTIPLY")


@dataclass(slots=True)
class _Outcome:
    probability: float
    parent: int | None  # the outcome that supplies the values left out; None for the core
    values: dict[Key, float] = field(default_factory=dict)
    source: Record | None = None  # a scenario's SC line


@dataclass(eq=False)
class Group:
    """Coefficients that are drawn together. `keys` has the line that first names each.

    `periods` has the first line for each period that INDEP or BL lines state.
    """

    label: str
    source: Record
    keys: dict[Key, Record] = field(default_factory=dict)
    outcomes: list[_Outcome] = field(default_factory=list)
    law: Any = None
    periods: dict[str, Record] = field(default_factory=dict)


class Stoch:
    """A parsed stoch file: `groups` are random, and `constants` have only one possible value."""

    def __init__(self, file: TextFile, fixed: bool, core: Core) -> None:
        self.constants: dict[Key, tuple[float, Record]] = {}
        self.warnings: list[str] = []
        self.levels: dict[int, tuple[float, Record]] = {}  # of the rows in CHANCE
        self._core, self.bounds = core, RandomBounds(core)
        self._groups: dict[object, Group] = {}
        self._owners: dict[Key, Group] = {}
        self._scenarios: dict[str, int] = {}
        self._open: Group | None = None
        self._seen: dict[tuple[object, ...], list[Key]] = {}
        self._law, self._mode, self._tabulated = "", "", 0
        for record in records(file, "stoch", ("STOCH", "CHANCE", *_LAWS), fixed):
            if record.section == "CHANCE":
                self._read_chance(record)
            elif not record.is_header:
                if not self._read_again(record):
                    self._read_data(record)
            elif record.section in _LAWS:
                self._read_header(record)
        for group in self._groups.values():
            if group.outcomes:
                self._tabulate(group)
        self.groups = [group for group in self._groups.values() if group.keys]
        self.warnings += self.bounds.warnings.values()

    def _read_chance(self, record: Record) -> None:
        if record.is_header:
            if [word.upper() for word in record.words[1:]] not in ([], ["INDIV"]):
                raise record.error("CHANCE is supported for individual rows only")
            return
        record.expect("G or L, a name, a row and a probability", 4)
        number, level = self._core.row(record, 2), record.number(3)
        row = self._core.rows[number]
        if row.kind not in "GL" or row.kind != record.words[0].upper() or row.range is not None:
            raise record.error("a row in CHANCE must have that type, G or L, and no range")
        if not 0 < level < 1:
            raise record.error(f"a level must lie strictly between 0 and 1, got {level:g}")
        if self.levels.setdefault(number, (level, record))[1] is not record:
            raise record.error(f"row {describe(row.name)} is in CHANCE twice")

    def _read_header(self, record: Record) -> None:
        self._law, self._mode, self._open = "DISCRETE", "REPLACE", None
        for word in map(str.upper, record.words[1:]):
            if word in _MODES:
                self._mode = word
            elif word in _LAWS[record.section]:
                self._law = word
            else:
                known = f"{', '.join(_LAWS[record.section])}, with {', '.join(_MODES)}"
                raise record.error(
                    f"{record.section} {describe(word)} is not supported; use {known}"
                )

    def _read_again(self, record: Record) -> bool:
        """A large tree repeats the same names a million times, so they are looked up only once."""
        group, words = self._open, record.words
        keys = self._seen.get((group, len(words), words[0], *words[1::2]))
        if group is None or keys is None or self._mode != "REPLACE":
            return False
        values, place = group.outcomes[-1].values, 0
        for key in keys:
            value = record.number(place := place + 2)
            if values.setdefault(key, value) != value:
                return False
        return True

    def _read_data(self, record: Record) -> None:
        core, words = self._core, record.words
        code = words[0].upper()
        # A column may itself be called BL, SC or UP.
        if words[0] in core.column_numbers and len(words) > 2 and words[1] in core.row_numbers:
            code = code if parse_number(words[2]) is None else ""
        if (record.section, code) == ("BLOCKS", "BL"):
            self._start_block(record)
        elif (record.section, code) == ("SCENARIOS", "SC"):
            self._start_scenario(record)
        elif bound := self.bounds.find(record):
            self._read_bound(record, *bound)
        elif record.section == "INDEP":
            record.expect("a column, a row, a number, a period and a number", 4, 5)
            self._read_independent(record, self._key(record, 1), 2)
        else:
            group, keys = self._need_outcome(record), []
            record.expect("a column, then one or two pairs of row and value", 3, 5)
            for place in range(1, len(words), 2):
                keys.append(self._key(record, place))
                self._read_value(record, keys[-1], place + 1)
            if words[0].upper() not in ("BL", "SC", *BOUND_TYPES):  # these depend on the numbers
                self._seen[(group, len(words), words[0], *words[1::2])] = keys

    def _read_bound(self, record: Record, keys: list[Key], place: int | None) -> None:
        if record.section == "INDEP":
            if place is None:
                raise record.error("INDEP needs a bound with a value; 1e30 is infinite")
            record.expect("a bound, a number, a period and a number", place + 2, place + 3)
            self._read_independent(record, keys[0], place)
            return
        if place is not None:
            record.expect("a bound's type, its set, a column and a value", place + 1)
        for key in keys:
            self._read_value(record, key, place)

    def _key(self, record: Record, row_field: int) -> Key:
        core, name = self._core, record.words[0]
        row, sides = core.row(record, row_field), core.set_names["RHS"]
        if name in core.column_numbers:
            if name in sides:
                raise record.error(f"{describe(name)} names both a column and the right-hand side")
            return row, core.column_numbers[name]
        if name not in sides and name in core.set_names["RANGES"]:
            raise record.error("random ranges are not supported; write the range as two rows")
        if name.upper() in ("RHS", "RHS1", "RIGHT", *map(str.upper, sides)):
            if core.is_lp and core.rows[row].range is not None:
                raise record.error(
                    "the row has two limits, and either may be meant; write two rows"
                )
            return row, RHS
        side = describe(next(iter(sides), "RHS"))
        cause = f"it is neither in the core's COLUMNS nor its right-hand side {side}"
        raise record.error(f"unknown column {describe(name)}: {cause}")

    def label(self, key: Key) -> str:
        if bound := self.bounds.rows.get(key[0]):
            return f"a bound of {describe(self._core.columns[bound.column].name)}"
        row = f"row {describe(self._core.rows[key[0]].name)}"
        if key[1] == RHS:
            return f"the right-hand side of {row}"
        return f"column {describe(self._core.columns[key[1]].name)} in {row}"

    def _in_core(self, key: Key) -> float:
        if key[0] in self.bounds.rows:
            return self.bounds.in_core(key[0])
        return self._core.values.get(key, 0.0)

    def _number(self, record: Record, key: Key, place: int) -> float:
        infinite = key[0] in self.bounds.rows and (self._law, self._mode) == ("DISCRETE", "REPLACE")
        offset, factor = self._affine(key, record)
        return offset + factor * record.number(place, infinite=infinite)

    def _group(self, name: object, label: str, record: Record) -> Group:
        return self._groups.setdefault(name, Group(label, record))

    def _claim(self, group: Group, key: Key, record: Record) -> None:
        owner = self._owners.setdefault(key, group)
        first = owner.keys.setdefault(key, record)
        if owner is not group:
            cause = f"is given two distributions, here and on line {first.line}"
            raise record.error(f"{self.label(key)} {cause}")

    def _affine(self, key: Key, record: Record) -> tuple[float, float]:
        """The offset and factor that turn a number in this section into the coefficient."""
        if self._mode == "REPLACE":
            return 0.0, 1.0
        if math.isinf(base := self._in_core(key)):
            raise record.error(f"{self._mode} needs a finite value for {self.label(key)}")
        return (base, 1.0) if self._mode == "ADD" else (0.0, base)

    def _read_independent(self, record: Record, key: Key, place: int) -> None:
        name = key if self._law == "DISCRETE" else record.line
        group = self._groups.get(name) or self._group(name, self.label(key), record)
        self._claim(group, key, record)
        if len(record.words) == place + 3:
            group.periods.setdefault(record.words[-2], record)
        offset, factor = self._affine(key, record)
        first = self._number(record, key, place)
        if self._law == "DISCRETE":
            group.outcomes.append(_Outcome(_probability(record, -1), None, {key: first}))
        elif self._law == "NORMAL":
            if (variance := record.number(-1)) < 0:
                raise record.error(f"a variance cannot be negative, got {variance:g}")
            group.law = Normal([first], factor**2 * variance) if factor * variance else None
        else:
            if record.number(-1) < record.number(place):
                raise record.error("a uniform distribution's lower end must come first")
            group.law = _uniform(*sorted([first, offset + factor * record.number(-1)]))
        if group.law is None and not group.outcomes:
            group.outcomes.append(_Outcome(1.0, None, {key: first}))

    def _start_block(self, record: Record) -> None:
        record.expect("BL, a block's name, a period and a probability", 3, 4, 5)
        _skip_hint(record, 4)
        name, probability = record.words[1], _probability(record, min(len(record.words) - 1, 3))
        self._open = group = self._group(name, f"block {describe(name)}", record)
        if len(record.words) > 3:
            group.periods.setdefault(record.words[2], record)
        group.outcomes.append(_Outcome(probability, 0 if group.outcomes else None))

    def _start_scenario(self, record: Record) -> None:
        record.expect("SC, a scenario's name, its parent, a probability and a period", 4, 5, 6)
        _skip_hint(record, 5)
        name, parent = record.words[1:3]
        if name in self._scenarios:
            raise record.error(f"scenario {describe(name)} is declared twice")
        if parent not in self._scenarios and parent.strip("'\"").upper() != "ROOT":
            raise record.error(f"the parent {describe(parent)} is not ROOT or an earlier scenario")
        self._open = group = self._group(None, "the scenarios", record)
        probability = _probability(record, 3)
        group.outcomes.append(_Outcome(probability, self._scenarios.get(parent), source=record))
        self._scenarios[name] = len(group.outcomes) - 1

    def _need_outcome(self, record: Record) -> Group:
        if self._open is None:
            raise record.error(f"values must follow a line that starts with {record.section[:2]}")
        return self._open

    def _read_value(self, record: Record, key: Key, place: int | None) -> None:
        """Without a place, the line removes a bound."""
        group = self._need_outcome(record)
        self._claim(group, key, record)
        if place is None:
            value = ABSENT[self.bounds.rows[key[0]].kind]
        else:
            value = self._number(record, key, place)
        if group.outcomes[-1].values.setdefault(key, value) != value:
            raise record.error(f"{self.label(key)} is given two values in one outcome")

    def _probabilities(self, group: Group) -> Array:
        probabilities = np.array([outcome.probability for outcome in group.outcomes])
        total = probabilities.sum()
        found, defect = f"the probabilities of {group.label} sum to {total:.6g}", abs(total - 1)
        if round(defect, 12) > MOST_DEFECT:
            raise group.source.error(f"{found}, which is not within 1% of 1")
        if round(defect, 12) > ROUNDING:
            self.warnings.append(group.source.remark(f"{found}; they are normalized to sum to 1"))
        return np.asarray(probabilities / total)

    def _table(self, group: Group) -> Array:
        """Every outcome's values, with the inherited ones filled in."""
        self._tabulated += len(group.outcomes) * len(group.keys)
        if self._tabulated > MOST_TABULATED:
            cause = f"outcomes times random entries exceed the limit of {MOST_TABULATED:,}"
            raise group.source.error(cause)
        place = {key: k for k, key in enumerate(group.keys)}
        base = np.array([self._in_core(key) for key in place])
        table = np.empty((len(group.outcomes), len(place)))
        for values, outcome in zip(table, group.outcomes, strict=True):
            values[:] = base if outcome.parent is None else table[outcome.parent]
            values[[place[key] for key in outcome.values]] = list(outcome.values.values())
            outcome.values.clear()
        return table

    def _tabulate(self, group: Group) -> None:
        probabilities = self._probabilities(group)
        table = self.bounds.restate(group.keys, self._table(group)[probabilities > 0])
        for key, values in zip(group.keys, table.T, strict=True):
            if np.isinf(values).any():
                raise group.keys[key].error(f"{self.label(key)} is infinite in some outcomes")
        varies = np.ptp(table, axis=0) > 0
        for key, value, random in zip(list(group.keys), table[0], varies, strict=True):
            if not random:
                self.constants[key] = float(value), group.keys.pop(key)
        if group.keys:
            group.law = Scenarios(table[:, varies], probabilities[probabilities > 0])


def _skip_hint(record: Record, place: int) -> None:
    """A last, optional number, such as SCIP's lower bound on a scenario's cost, changes nothing."""
    if len(record.words) > place:
        record.number(place, infinite=True)


def _probability(record: Record, place: int) -> float:
    if not 0 <= (value := record.number(place)) <= 1 + MOST_DEFECT:
        raise record.error(f"a probability must lie between 0 and 1, got {value:g}")
    return value


def _uniform(low: float, high: float) -> Any:
    from scipy import stats  # slow to import

    return stats.uniform(low, high - low) if low < high else None
