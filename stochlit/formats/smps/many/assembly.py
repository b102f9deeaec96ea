"""Turn the three parsed files into a `MultistageProblem`."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Sparse
from stochlit.core.random_data.reading import as_random
from stochlit.core.random_data.vectors import Independent
from stochlit.formats.smps import stoch_file
from stochlit.formats.smps.core_file import Core, Key
from stochlit.formats.smps.layout import Layout, add_switches, check_keys
from stochlit.formats.smps.many.carrying import carry
from stochlit.formats.smps.many.information import Chain, Information
from stochlit.formats.smps.stoch_file import Group, Stoch
from stochlit.formats.smps.time_file import Stages
from stochlit.formats.text_files import inert
from stochlit.multistage.model.period import Noise, Period
from stochlit.multistage.problem import MultistageProblem

MOST_STEPS = 100_000  # pairs of regimes into one stage, where several chains multiply
_BOUNDS = {"G": "lower bound", "L": "upper bound", "E": "fixed value"}


def _transition(chains: Sequence[Chain], t: int, entries: int, stage: str) -> Sparse:
    """The chains are independent, so a regime has a node of each. The last varies fastest."""
    steps = [(chain, step) for chain in chains if t and (step := chain.transition(t)).nnz > 1]
    pairs = math.prod(step.nnz for _, step in steps)
    cells = entries * math.prod(step.shape[1] for _, step in steps)
    if len(steps) > 1 and (pairs > MOST_STEPS or cells > stoch_file.MOST_TABULATED):
        group = [c.group for c, _ in steps if c.group.source.section != "SCENARIOS"][-1]
        limit = f"{MOST_STEPS:,}, or {stoch_file.MOST_TABULATED:,} with their random entries"
        raise group.source.error(
            f"{group.label} is known ahead of its use, and the combinations of all such data in "
            f"{stage} exceed the limit of {limit}; check the periods that the lines state"
        )
    one = sparse.csr_array(np.ones((1, 1)))
    return reduce(lambda a, b: sparse.kron(a, b, "csr"), (step for _, step in steps), one)


def _known(chain: Chain, t: int, stages: dict[Key, int]) -> tuple[list[Key], Array]:
    """A chain's coefficients in one stage, and their values at each node."""
    mine = {key: k for k, key in enumerate(chain.group.keys) if stages[key] == t}
    return list(mine), chain.group.law.values[chain.firsts(t)][:, list(mine.values())]


def _noise(groups: Sequence[Group], titles: dict[Key, str], entries: int) -> Noise:
    """The groups' numbers are the stage's first entries. h[NEED] also goes by the name NEED."""
    names = tuple(titles[key] for group in groups for key in group.keys)
    short = [name[2:-1] if name[0] in "ch" else None for name in names]
    counts = Counter(short)
    parts = {name: np.array([k]) for k, name in enumerate(short) if name and counts[name] == 1}
    law = Independent([as_random(group.label, group.law) for group in groups])
    return Noise(sparse.eye_array(entries, len(names), format="csr"), names, parts, law)


def _random_data(
    t: int, layout: Layout, known: Information, moved: dict[Key, Key]
) -> dict[str, Any]:
    keys = [key for group in known.fresh[t] for key in group.keys]
    chains = [chain for chain in known.chains if chain.nodes[t].any()]
    tables = [_known(chain, t, known.stages) for chain in chains]
    offsets = np.zeros((1, len(keys)))
    keys += [key for own, _ in tables for key in own]
    transition = _transition(known.chains, t, len(keys), layout.stages.label(t))
    for _, table in tables:
        pair = offsets.repeat(len(table), axis=0), np.tile(table, (len(offsets), 1))
        offsets = np.hstack(pair)
    labels = product(*([inert(chain.labels[s]) for s in chain.firsts(t)] for chain in chains))
    return {
        "entries": [layout.entry(moved[key]) for key in keys],
        "offsets": offsets,
        "noises": [_noise(known.fresh[t], known.titles, len(keys))],
        "kinds": np.zeros(len(offsets), np.intp),
        "transition": transition,
        "regimes": tuple(map(", ".join, labels)) if chains else None,
    }


def _fixed_data(t: int, layout: Layout) -> dict[str, Any]:
    core, rows, columns = layout.core, layout.rows[t], layout.columns[t]
    matrix, bounds, limits = layout.matrix[rows], layout.bounds[columns], layout.limits[rows]
    return {
        "c": layout.costs[columns],
        "W": matrix[:, columns],
        "T": matrix[:, layout.columns[t - 1] if t else []],
        "h": layout.sides[rows],
        "low": bounds[None, :, 0],
        "high": bounds[None, :, 1],
        "row_low": limits[None, :, 0],
        "row_high": limits[None, :, 1],
        "integrality": layout.integer[columns],
        "names": tuple(inert(core.columns[j].name) for j in columns),
        "row_names": tuple(inert(core.rows[i].name) for i in rows),
    }


def assemble_many(core: Core, stages: Stages, stoch: Stoch) -> MultistageProblem:
    for _, record in stoch.levels.values():
        raise record.error(f"CHANCE is supported for two periods, and there are {len(stages)}")
    stated = len(core.rows)
    stoch.bounds.add_rows(stages)
    add_switches(core, stages)
    for row in core.rows[stated:]:
        row.name += f" {_BOUNDS[row.kind]}"
    for i, bound in stoch.bounds.rows.items():
        if bound.values is not None and bound.values.min() == bound.values.max():
            core.rows[i].kind = "N"  # the column's own bound now says it all
    check_keys(core, stages, stoch)
    known = Information(core, stages, stoch)
    moved = carry(core, stages, stoch)
    layout = Layout(core, stages, core.values)
    periods = [
        Period(**_fixed_data(t, layout), **_random_data(t, layout, known, moved))
        for t in range(len(stages))
    ]
    return MultistageProblem._of(periods, 1, core.maximize, layout.constant)
