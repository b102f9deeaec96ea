"""When each group of random coefficients becomes known."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices, Sparse, describe
from stochlit.formats.smps.core_file import RHS, Core, Key
from stochlit.formats.smps.many.carrying import due
from stochlit.formats.smps.records import Record
from stochlit.formats.smps.stoch_file import Group, Stoch
from stochlit.formats.smps.time_file import Stages
from stochlit.formats.text_files import inert
from stochlit.multistage.model.period import distinct


@dataclass(frozen=True)
class Chain:
    """Outcomes that the stages must remember: a tree, or a block that is known ahead of its use.

    `nodes[t]` numbers what stage t knows in each outcome. Once all is used, it may forget.
    """

    group: Group
    nodes: Sequence[Indices]
    labels: Sequence[str]

    def firsts(self, t: int) -> Indices:
        """The first outcome through each node."""
        return np.unique(self.nodes[t], return_index=True)[1]

    def transition(self, t: int) -> Sparse:
        chances, before = self.group.law.probabilities, self.nodes[t - 1]
        return sparse.csr_array(
            (chances / np.bincount(before, chances)[before], (before, self.nodes[t]))
        )


def _plain(name: str) -> str:
    return re.sub(r"(?<!\d)0+(?=\d)", "", name.strip("'\"").upper())


def _title(core: Core, stages: Stages, key: Key) -> str:
    (i, j), row = key, core.rows[key[0]].name
    if j == RHS:
        return inert(f"h[{row}]")
    column, matrix = core.columns[j].name, "W" if stages.rows[i] == stages.columns[j] else "T"
    return inert(f"c[{column}]" if i == core.objective else f"{matrix}[{row},{column}]")


class Information:
    """`fresh[t]` has the groups that only stage t needs to know, and `chains` has the others.

    `stages` has the stage that uses each random coefficient, and `titles` has its name.
    """

    def __init__(self, core: Core, stages: Stages, stoch: Stoch) -> None:
        self._time, self._stoch = stages, stoch
        self._numbers: dict[str, int | None] = {}
        self.stages = {key: due(core, stages, key) for g in stoch.groups for key in g.keys}
        self.titles = {key: _title(core, stages, key) for key in self.stages}
        self.fresh: list[list[Group]] = [[] for _ in stages.names]
        self.chains: list[Chain] = []
        self._remarks: dict[str, str] = {}
        for group in stoch.groups:
            if group.source.section == "SCENARIOS":
                self.chains.append(self._tree(group))
            else:
                self._place(group)
        stoch.warnings += self._remarks.values()

    def _number(self, name: str) -> int | None:
        """The stage of a period's name. Public files spell PERIOD2 also as PERIOD02."""
        if name not in self._numbers:
            names = self._time.names
            found = [t for t, own in enumerate(names) if own == name]
            found = found or [t for t, own in enumerate(names) if _plain(own) == _plain(name)]
            self._numbers[name] = found[0] if len(found) == 1 else None
        return self._numbers[name]

    def _unknown(self, name: str) -> str:
        known = [own for own in self._time.names if own]
        return f"period {describe(name)} is not one of the time file's {describe(known)}"

    def _warn(self, kind: str, record: Record, cause: str) -> None:
        self._remarks.setdefault(kind, record.remark(cause))

    def _revealed(self, group: Group, first: Key) -> tuple[int, Record]:
        """The stage in which a block or an INDEP entry becomes known, and the line that says so."""
        needed, label = self.stages[first], self._time.label
        stated: dict[int, Record] = {}
        for name, record in group.periods.items():
            if (number := self._number(name)) is None:
                taken = "such data become known in the first period that uses them"
                self._warn("unknown", record, f"{self._unknown(name)}; {taken}")
            else:
                stated.setdefault(number, record)
        (stage, record), *others = stated.items() or [(needed, group.source)]
        revealed = f"{group.label} is revealed in {label(stage)}"
        if others:
            other, line = others[0]
            raise line.error(f"{revealed} on line {record.line}, but here in {label(other)}")
        if stage > needed:
            needs = f"{label(needed)} already needs {self._stoch.label(first)}"
            raise record.error(f"{revealed}, but {needs}; correct the period, or the time file")
        if not stage:
            cause = f"{revealed}, but the first decision is taken before anything is seen"
            if needed > 1:
                raise record.error(f"{cause}; name a later period")
            self._warn("first", record, f"{cause}; it is read as revealed in {label(1)}")
        return max(stage, 1), record

    def _place(self, group: Group) -> None:
        start, record = self._revealed(group, min(group.keys, key=self.stages.__getitem__))
        end = max(self.stages[key] for key in group.keys)
        if start == end:
            self.fresh[end].append(group)
            return
        if (count := getattr(group.law, "count", None)) is None:
            early = f"{group.label} is revealed in {self._time.label(start)}"
            cause = f"{early}, ahead of its use in {self._time.label(end)}"
            raise record.error(f"{cause}; that is supported for DISCRETE distributions only")
        nodes = [np.arange(count) * (start <= t <= end) for t in range(len(self._time))]
        words = group.source.words
        name = words[1] if group.source.section == "BLOCKS" else self.titles[next(iter(group.keys))]
        numbers = [k for k, outcome in enumerate(group.outcomes, 1) if outcome.probability]
        self.chains.append(Chain(group, nodes, [f"{name} #{k}" for k in numbers]))

    def _branching(self, record: Record) -> int:
        if len(record.words) < 5:
            raise record.error("with more than two periods, SC must end in the branching period")
        if (stage := self._number(record.words[4])) is None:
            raise record.error(self._unknown(record.words[4]))
        return stage

    def _tree(self, group: Group) -> Chain:
        lines = [outcome.source or group.source for outcome in group.outcomes]
        # Who owns each scenario's node in each stage. ROOT owns -1, and is the last row.
        owners = np.full((len(lines) + 1, len(self._time)), -1)
        for s, (outcome, record) in enumerate(zip(group.outcomes, lines, strict=True)):
            owners[s] = owners[-1 if outcome.parent is None else outcome.parent]
            owners[s, self._branching(record) :] = s
        kept = np.flatnonzero([outcome.probability > 0 for outcome in group.outcomes])
        owners, lines = owners[kept], [lines[s] for s in kept]
        if (apart := np.flatnonzero(owners[:, 0] != owners[0, 0])).size:
            cause = "several scenarios start in the first period, which has one decision for all"
            read = f"they are read as branching in {self._time.label(1)}"
            self._warn("roots", lines[apart[0]], f"{cause}; {read}")
        owners[:, 0] = -1
        nodes = [distinct(column)[1] for column in owners.T]
        chain = Chain(group, nodes, [record.words[1] for record in lines])
        self._check_tree(chain, lines)
        return chain

    def _check_tree(self, chain: Chain, lines: list[Record]) -> None:
        """Scenarios that share a node must agree on its data."""
        keys, table = list(chain.group.keys), chain.group.law.values
        stages = np.array([self.stages[key] for key in keys])
        for t in np.unique(stages).tolist():
            mine, firsts = np.flatnonzero(stages == t), chain.firsts(t)[chain.nodes[t]]
            values: Array = table[:, mine]
            for s, k in np.argwhere(values != values[firsts])[:1]:
                own, other = describe(chain.labels[s]), describe(chain.labels[firsts[s]])
                raise lines[s].error(
                    f"scenario {own} has not branched from {other} in {self._time.label(t)}, but "
                    f"they differ there in {self._stoch.label(keys[mine[k]])}: "
                    f"{float(values[s, k])} and {float(values[firsts[s], k])}"
                )
