"""Copies of columns, which hand their values on to rows more than one stage later."""

from math import inf

from stochlit.formats.smps.core_file import RHS, Column, Core, Key, Row
from stochlit.formats.smps.layout import fixed_values
from stochlit.formats.smps.stoch_file import Stoch
from stochlit.formats.smps.time_file import Stages


def due(core: Core, stages: Stages, key: Key) -> int:
    """The stage that needs a random coefficient. A first-stage cost is paid in the second."""
    return max(1, stages.columns[key[1]]) if key[0] == core.objective else stages.rows[key[0]]


def carry(core: Core, stages: Stages, stoch: Stoch) -> dict[Key, Key]:
    """Make each row use only its own stage and the one before, and say where random keys went.

    The core is left with the fixed values.
    """
    copies: dict[int, list[int]] = {}  # of each column, in its own stage and those after it

    def seen_from(stage: int, j: int) -> int:
        chain, name = copies.setdefault(j, [j]), f"{core.columns[j].name} carried"
        while stages.columns[chain[-1]] < stage:
            row, copy, own = len(core.rows), len(core.columns), stages.columns[chain[-1]] + 1
            core.values |= {(row, copy): 1.0, (row, chain[-1]): -1.0}
            core.rows.append(Row(name, "E"))
            core.columns.append(Column(name, core.columns[j].source, low=-inf))
            stages.rows.append(own)
            stages.columns.append(own)
            chain.append(copy)
        return chain[max(0, stage - stages.columns[j])]

    values, moved = fixed_values(core, stoch), {}
    random = {key for group in stoch.groups for key in group.keys}
    core.values = {}
    for key, value in sorted(values.items(), key=lambda item: item[0][::-1]):
        i, j = key
        if key in random and i == core.objective:
            j = seen_from(due(core, stages, key), j)
        elif j != RHS and core.rows[i].kind != "N" and (value or key in random):
            j = seen_from(stages.rows[i] - 1, j)
        if key in random:
            moved[key] = i, j
        else:
            core.values[i, j] = value
    return moved
