"""Turn the three parsed files into a `TwoStageProblem`."""

from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Mask, Sparse
from stochlit.formats.smps.chance_rows import restate_chance
from stochlit.formats.smps.core_file import Core, Key, Row
from stochlit.formats.smps.layout import Layout, add_switches, check_keys, fixed_values
from stochlit.formats.smps.stoch_file import Stoch
from stochlit.formats.smps.time_file import Stages
from stochlit.formats.text_files import inert
from stochlit.twostage.problem import RandomEntries, TwoStageProblem


def _entry(layout: Layout, key: Key) -> tuple[Any, ...]:
    name, *place = layout.entry(key)
    return "q" if name == "c" and layout.stages.columns[key[1]] else name, *place


def _kinds(low: Array, high: Array) -> tuple[Mask, Mask, Mask]:
    """The rows that are limited from above, from below, and to one value."""
    equal = low == high
    return np.isfinite(high) & ~equal, np.isfinite(low) & ~equal, equal


def _first_stage(A: Sparse, low: Array, high: Array) -> dict[str, Any]:
    above, below, equal = _kinds(low, high)
    return {
        "A_ub": sparse.vstack([A[above], -A[below]], format="csr"),
        "b_ub": np.r_[high[above], 0.0 - low[below]],
        "A_eq": A[equal],
        "b_eq": low[equal],
    }


def assemble(core: Core, stages: Stages, stoch: Stoch) -> TwoStageProblem:
    stoch.bounds.add_rows(stages)
    chance = restate_chance(core, stages, stoch)
    add_switches(core, stages)
    if not any(late and row.kind != "N" for row, late in zip(core.rows, stages.rows, strict=True)):
        core.rows.append(Row("", "E"))  # the problem class needs a row, so it gets 0 = 0
        stages.rows.append(1)
    check_keys(core, stages, stoch)
    layout = Layout(core, stages, fixed_values(core, stoch))
    matrix, sides, limits, costs = layout.matrix, layout.sides, layout.limits, layout.costs
    bounds, integer = layout.bounds, layout.integer
    random = [
        RandomEntries([_entry(layout, key) for key in group.keys], group.law)
        for group in stoch.groups
    ]
    (early, late), (x, y) = layout.rows, layout.columns
    problem = TwoStageProblem(
        c=costs[x],
        q=costs[y],
        W=matrix[late][:, y],
        T=matrix[late][:, x],
        h=sides[late],
        sense=limits[late],
        **_first_stage(matrix[early][:, x], *(sides[early] + limits[early].T)),
        bounds=bounds[x],
        y_bounds=bounds[y],
        maximize=core.maximize,
        constant=layout.constant,
        integrality=integer[x],
        y_integrality=integer[y],
        names=[inert(core.columns[j].name) for j in x],
        random=random,
    )
    names = np.array([inert(row.name) for row in core.rows], dtype=object)
    first = [names[early][kind] for kind in _kinds(*(sides[early] + limits[early].T))]
    problem._row_names = list(np.concatenate(first)), list(names[late])
    problem.chance = tuple(chance)
    problem._y_names = [inert(core.columns[j].name) for j in y]
    return problem
