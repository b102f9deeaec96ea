"""The rows of a CHANCE section, each of which need hold only with its own probability.

A row of first-stage columns becomes a `Chance`. A row with second-stage columns depends on the
recourse, so each scenario gets a binary first-stage variable that gives the row up there.
"""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from stochlit.core.chance.event import Event
from stochlit.core.chance.marginals import marginal
from stochlit.core.checks import describe
from stochlit.core.random_data.reading import as_random
from stochlit.core.random_data.vectors import AffineImage, Independent, Scenarios
from stochlit.formats.smps.core_file import RHS, Column, Core, Row
from stochlit.formats.smps.stoch_file import Group, Stoch
from stochlit.formats.smps.time_file import Stages

MOST_SCENARIOS = 500  # each adds a variable and a random entry, for each row


def _fixed(core: Core, stoch: Stoch, i: int) -> dict[int, float]:
    """Row i's values by column, with zeros where they are random."""
    values = {j: value for (row, j), value in core.values.items() if row == i}
    values |= {j: value for (row, j), (value, _) in stoch.constants.items() if row == i}
    return values | {j: 0.0 for group in stoch.groups for row, j in group.keys if row == i}


def _take_event(core: Core, stages: Stages, stoch: Stoch, i: int, name: str) -> Event | None:
    """Take a row of first-stage columns out of the core. If nothing in it is random, it stays."""
    fixed, sign = _fixed(core, stoch, i), 1.0 if core.rows[i].kind == "G" else -1.0
    laws, columns = [], list[int]()
    for group in stoch.groups:
        mine, law = np.array([row == i for row, _ in group.keys]), as_random(name, group.law)
        if mine.any():
            laws.append(marginal(law, np.flatnonzero(mine)))
            columns += [j for row, j in group.keys if row == i]
            group.keys = {key: record for key, record in group.keys.items() if key[0] != i}
            group.law = marginal(law, np.flatnonzero(~mine))
    stoch.groups = [group for group in stoch.groups if group.keys]
    if not laws:
        return None
    core.rows[i] = replace(core.rows[i], kind="N")
    law = Independent(laws)
    place = np.cumsum(np.logical_not(stages.columns)) - 1
    if sign < 0:
        law = AffineImage(law, -sparse.eye_array(law.size, format="csr"), np.zeros(law.size))
    T, at = np.zeros((1, place[-1] + 1)), np.array(columns)
    for j in fixed.keys() - {RHS}:
        T[0, place[j]] += sign * fixed[j]
    side, source = np.flatnonzero(at == RHS), np.flatnonzero(at != RHS)
    offset, entries = np.array([-sign * fixed.get(RHS, 0.0)]), (0 * source, place[at[source]])
    data = law, sparse.csr_array(T), offset, side, source, *entries, [(name, law, None)]
    return Event(stoch.levels[i][0], *data, (core.rows[i].name,))


def _add_switches(core: Core, stages: Stages, stoch: Stoch, i: int) -> None:
    (level, record), row = stoch.levels[i], core.rows[i]
    law = Independent([as_random("the stoch file", group.law) for group in stoch.groups])
    uses = f"row {describe(row.name)} has second-stage columns, so its CHANCE needs"
    if (law.count or math.inf) > MOST_SCENARIOS:
        raise record.error(f"{uses} a finite distribution of at most {MOST_SCENARIOS} scenarios")
    table, p = law.outcomes(np.arange(count := law.count or 0))
    keys = {key: line for group in stoch.groups for key, line in group.keys.items()}
    values = {j: np.full(count, value) for j, value in _fixed(core, stoch, i).items()}
    values |= {j: table[:, k] for k, (own, j) in enumerate(keys) if own == i}
    sign = 1.0 if row.kind == "G" else -1.0
    failure = sign * values.pop(RHS, np.zeros(count))  # the most by which the row can fail
    for j, a in values.items():
        low, high = core.columns[j].low, core.columns[j].high
        low, high = (min(low, 0), max(high, 0)) if core.columns[j].may_be_zero else (low, high)
        failure = failure - sign * a * np.where(a == 0, 0.0, np.where(sign * a > 0, low, high))
    if not np.isfinite(failure).all():
        raise record.error(f"{uses} bounds on them that limit by how much it can fail")
    core.values[len(core.rows), RHS] = count * (1 - level + 1e-9)
    for s in range(count):
        core.values[len(core.rows), len(core.columns)] = count * p[s]
        keys[i, len(core.columns)] = record
        core.columns.append(Column(f"{row.name}.off[{s}]", record, integer=True, high=1.0))
        stages.columns.append(0)
    core.rows.append(Row(f"{row.name}.chance", "L"))
    stages.rows.append(0)
    joint = Scenarios(np.c_[table, np.diag(sign * failure.clip(0))], p)
    stoch.groups = [Group("the scenarios", record, keys, law=joint)]


def restate_chance(core: Core, stages: Stages, stoch: Stoch) -> list[Event]:
    """Change the parsed files for the rows in CHANCE, and return those that have left the core."""
    late = [
        i
        for i in stoch.levels
        if any(stages.columns[j] for j in _fixed(core, stoch, i) if j != RHS)
    ]
    events = list[Event]()
    for i in [i for i in stoch.levels if i not in late]:
        if event := _take_event(core, stages, stoch, i, f"chance[{len(events)}].xi"):
            events.append(event)
    for i in late:
        _add_switches(core, stages, stoch, i)
    return events
