"""Read a problem with many stages off one cvxpy model for each stage."""

from typing import Any

import cvxpy as cp

from stochlit.core.errors import InputError
from stochlit.formats.cvxpy_models.multistage.arguments import Case, located, read_cases
from stochlit.formats.cvxpy_models.multistage.comparison import compare
from stochlit.formats.cvxpy_models.multistage.links import Links, check_handed_on, links_of
from stochlit.formats.cvxpy_models.multistage.numbers import check_callbacks
from stochlit.formats.cvxpy_models.multistage.stages import stages_of
from stochlit.formats.cvxpy_models.multistage.tables import Table, Tables
from stochlit.multistage.problem import MultistageProblem
from stochlit.multistage.stage import Stage

__all__ = ["from_cvxpy"]


def _maximizes(cases: list[dict[Any, Case]]) -> bool:
    senses = [
        (t, isinstance(case.model.objective, cp.Maximize))
        for t, regimes in enumerate(cases)
        for case in regimes.values()
    ]
    for t in (t for t, sense in senses if sense != senses[0][1]):
        first, other = ("maximizes", "minimizes")[:: 1 if senses[0][1] else -1]
        raise InputError(
            f"models must all minimize or all maximize; stage 0 {first}, and stage {t} {other}"
        )
    return senses[0][1]


def from_cvxpy(
    models: Any,
    states: Any,
    random: Any = None,
    discount: float = 1,
    transitions: Any = None,
    initial: Any = None,
) -> MultistageProblem:
    """See `MultistageProblem.from_cvxpy`."""
    cases = read_cases(models, states, random)
    check_callbacks(cases)
    maximize, reader = _maximizes(cases), Tables(initial)
    for t in range(1, len(cases)):
        for regime, case in cases[t].items():
            with located(t, regime):
                check_handed_on(case, cases[t - 1], t)
    entries: list[Any] = []
    before: list[tuple[Table, Stage]] = []
    built: dict[Any, list[Stage]] = {}
    compared: set[int] = set()
    for t, regimes in enumerate(cases):
        linked: dict[Any, tuple[Table, Links]] = {}
        for regime, case in regimes.items():
            with located(t, regime):
                table = reader.table(case, first=not t)
                linked[regime] = table, links_of(table, before)
        if (key := tuple((table, links.key) for table, links in linked.values())) not in built:
            with located(t):
                built[key] = stages_of(linked)
        before = []
        for (regime, (table, links)), stage in zip(linked.items(), built[key], strict=True):
            if id(table.compiled) not in compared:
                compared.add(id(table.compiled))
                with located(t, regime):
                    compare(table, links, stage)
            before.append((table, stage))
        entries.append(
            built[key][0] if None in regimes else dict(zip(regimes, built[key], strict=True))
        )
    return MultistageProblem(entries, discount, maximize, transitions=transitions)
