"""Connect the states that a stage reads with the variables of the stage before."""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from stochlit.core.checks import Array, Indices, describe
from stochlit.core.errors import InputError
from stochlit.core.history.sources import key_title
from stochlit.formats.cvxpy_models.arguments import find, is_plain, means
from stochlit.formats.cvxpy_models.multistage.arguments import Case
from stochlit.formats.cvxpy_models.multistage.tables import Table
from stochlit.multistage.stage import Stage


@dataclass(frozen=True, eq=False)
class Links:
    """The entries that a stage reads: their `names` in the stage before, and their bounds there.

    Entry k of the incoming states, laid end to end, is ``names[places[k]]``.
    """

    names: tuple[str, ...]
    places: Indices
    low: Array
    high: Array

    @property
    def key(self) -> tuple[Any, ...]:
        return self.names, *(part.tobytes() for part in (self.places, self.low, self.high))


def check_handed_on(case: Case, before: dict[Any, Case], t: int) -> None:
    """Each state must come from a variable of its shape, in every regime of the stage before."""
    for leaf, source in case.reads:
        if not isinstance(source, str | cp.Variable):
            shown = str(source) if isinstance(source, cp.Expression) else source
            wanted = "a whole variable or its name"
            raise InputError(f"states must map {leaf.name()} to {wanted}, got {describe(shown)}")
        for regime, other in before.items():
            where = f"stage {t - 1}" + ("" if regime is None else f" in regime {regime!r}")
            reading = f"it reads {leaf.name()} from {key_title(source)!r}"
            if not any(means(source, variable) for variable in other.decisions):
                names = [variable.name() for variable in other.decisions]
                fix = " (that is another object; give its name)" * (key_title(source) in names)
                raise InputError(
                    f"{reading}, which {where} does not hand on; its variables are: "
                    f"{', '.join(names) or 'none'}{fix}"
                )
            variable = find("states", source, other.decisions, "variable")
            if variable.shape != leaf.shape:
                shapes = f"{leaf.shape} here and {variable.shape} in {where}"
                raise InputError(f"{reading}, and their shapes differ: {shapes}")
            if not is_plain(variable):
                kinds = "complex, symmetric, diag or sparse"
                raise InputError(f"{reading}, which must be plain: not {kinds}")


def _handed_on(source: Any, table: Table) -> list[str]:
    own = table.columns.own
    variable = find("states", source, own, "variable")
    start = sum(other.size for other in own if other.id < variable.id)
    return [name for name, _ in table.columns.shown[start : start + variable.size]]


def links_of(table: Table, before: list[tuple[Table, Stage]]) -> Links:
    """`before` has the regimes of the stage before."""
    if not table.reads:
        return Links((), np.empty(0, np.intp), np.empty(0), np.empty(0))
    read, *others = (
        [name for _, source in table.reads for name in _handed_on(source, other)]
        for other, _ in before
    )
    if any(other != read for other in others):
        raise InputError("the regimes before it hand on its states under different names")
    stages = [stage for _, stage in before]
    column = {name: j for j, name in enumerate(stages[0].names or ())}
    at = np.array([column[name] for name in read], np.intp)
    low = np.min([stage.low for stage in stages], axis=0)
    high = np.max([stage.high for stage in stages], axis=0)
    _check_promises(table, read, low[at], high[at], stages[0].integrality[at])
    used, places = np.unique(at, return_inverse=True)
    names = list(column)
    return Links(tuple(names[j] for j in used), places, low[used], high[used])


def _check_promises(table: Table, read: list[str], low: Array, high: Array, whole: Any) -> None:
    """What a state declares, and no row of its stage enforces, must hold in the stage before."""
    compiled, x, start = table.compiled, table.compiled.first, 0
    broken = (compiled.integer[x] & ~whole) | (low < compiled.low[x]) | (high > compiled.high[x])
    for k in np.flatnonzero(broken):
        kind = "boolean" if compiled.high[x[k]] == 1 else "integer"
        raise InputError(
            f"the state {table.columns.names[k]} is {kind}, and {read[k]} of the stage before is "
            "not; declare both alike"
        )
    for leaf, source in table.reads:
        mine = slice(start, start := start + leaf.size)
        if compiled.signed_states and isinstance(leaf, cp.Parameter):
            below, above = (low[mine] < 0).any(), (high[mine] > 0).any()
            if (leaf.is_nonneg() and below) or (leaf.is_nonpos() and above):
                raise InputError(
                    f"the model is convex only by the declared signs of its states, and nothing "
                    f"bounds {key_title(source)} to the sign of {leaf.name()}; declare both alike"
                )
