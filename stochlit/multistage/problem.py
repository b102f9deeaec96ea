"""The linear program with many stages."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from stochlit.core.checks import Array, as_between, as_flag, as_vector, describe
from stochlit.core.errors import InputError
from stochlit.core.labels.axes import is_default, is_keyed
from stochlit.core.labels.decisions import as_decision, read_decision
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.results import own_count
from stochlit.multistage.model.identity import mark_of
from stochlit.multistage.model.paths import PathLaw
from stochlit.multistage.model.period import Period, linked
from stochlit.multistage.model.regimes import period_of, read_regimes, with_start
from stochlit.multistage.model.transitions import read_transitions
from stochlit.multistage.stage import Stage

__all__ = ["MultistageProblem"]


def _started(first: Stage, initial: Any) -> Stage:
    size = first.T.shape[1]
    if initial is None:
        if first.T.count_nonzero():
            raise InputError("the first stage has a T, so it needs `initial`: the state before it")
        return with_start(first, np.zeros(size))
    if not size:
        raise InputError("initial is for the T of the first stage, which has none")
    names = first._before or (first.names if len(first.c) == size else None)
    if names and is_keyed(initial):  # what T does not use may be left out
        labels, values = read_decision("initial", initial, names)
        idle = {name: 0.0 for j, name in enumerate(names) if j not in first.T.nonzero()[1]}
        if not is_default(labels or ()):
            initial = idle | dict(zip(labels or (), values, strict=True))
    return with_start(first, as_decision("initial", initial, names, size))


class MultistageProblem:
    """Minimize the expected sum of the stages' costs. Each decision sees only the past.

    Parameters
    ----------
    stages : a list of `Stage`s, whose random data are independent of each other's. The first has
        none. For data that follow a Markov chain, an entry is a dict or list with a `Stage` for
        each of the chain's states, which are called regimes.
    discount : the cost of stage t = 0, 1, ... counts with the factor ``discount ** t``.
    maximize : whether the stages' `c` are profits.
    transitions : the probability of each regime (a column) after each regime (a row): one matrix,
        or a list with one into each stage after the first. With one matrix, give the first stage
        as ``{regime: stage}``, to say where the chain starts.
    initial : the state before the first stage, if that has a T.
    constant : is added to the objective.

    `solve` returns the first decision as `x`, and the rule for all later ones as `policy`.

    Examples
    --------
    Make at 100, or in overtime at 300, and store at 50, to meet three months' demands:

    >>> import stochlit as sl
    >>> def month(demand):
    ...     return sl.Stage(
    ...         c=[100, 300, 50], T=[[0, 0, 1]], W=[[1, 1, -1]], h=[demand],
    ...         bounds=[(0, 200), (0, None), (0, 100)], names=["regular", "overtime", "stock"],
    ...     )
    >>> later = month(sl.Scenarios([100, 300]))
    >>> problem = sl.MultistageProblem([month(100), later, later], initial=[0, 0, 0])
    >>> result = sl.solve(problem)
    >>> result.x, round(result.fun)
    (array([200.,   0., 100.]), 62500)
    >>> result.policy(1, result.x, 300)
    array([200.,   0.,   0.])
    """

    family: ClassVar[str] = "multistage"
    _if_unbounded = ""  # advice from whoever made the problem

    def __init__(
        self,
        stages: Sequence[Any],
        discount: float = 1,
        maximize: bool = False,
        *,
        transitions: Any = None,
        initial: Any = None,
        constant: float = 0,
    ) -> None:
        if not isinstance(stages, list | tuple) or not stages:
            raise InputError(f"stages must be a list of Stages, got {describe(stages)}")
        labels, regimes = zip(*(read_regimes(t, s) for t, s in enumerate(stages)), strict=True)
        matrices = read_transitions(transitions, labels)
        if regimes[0][0]._feed.laws:
            raise InputError(
                "the first stage is decided before anything is seen, so it cannot have random "
                "data. Give it numbers, or put a stage before it that only holds the initial state"
            )
        periods: list[Period] = []
        for t, own in enumerate([[_started(regimes[0][0], initial)], *regimes[1:]]):
            periods.append(period_of(t, own, periods[-1] if t else None, matrices[t], labels[t]))
        self._set(periods, discount, maximize, constant)

    def _set(self, periods: Sequence[Period], discount: Any, maximize: Any, constant: Any) -> None:
        self.discount, self.maximize = (
            as_between("discount", discount),
            as_flag("maximize", maximize),
        )
        self.constant = float(as_vector("constant", constant, 1)[0])
        self._periods = linked(periods, self.discount, self.maximize)
        first = self._periods[0]
        self.sign, self.names, self.integrality = first.sign, first.names, first.integrality
        self.is_integer = any(period.integrality.any() for period in periods)
        sides = first.h + first.row_low[0], first.h + first.row_high[0]
        self.region = Polyhedron(first.W, *sides, first.low[0], first.high[0], stated=True)

    @classmethod
    def _of(
        cls, periods: Sequence[Period], discount: float, maximize: bool, constant: float = 0.0
    ) -> "MultistageProblem":
        """For readers, which make the periods themselves. The first has no `entries`."""
        problem = cls.__new__(cls)
        problem._set(periods, discount, maximize, constant)
        return problem

    @classmethod
    def from_cvxpy(
        cls,
        models: Any,
        states: Any,
        random: Any = None,
        *,
        discount: float = 1,
        transitions: Any = None,
        initial: Any = None,
    ) -> Any:
        """The problem behind a linear or piecewise linear `cvxpy.Problem` for each stage.

        Parameters
        ----------
        models : a list with a model per stage, or a dict of them by regime. One may be repeated.
        states : maps what a model reads from the stage before, a parameter or a variable, to the
            variable that hands it on, as in ``{"stock before": "stock"}``.
        random : maps parameters to distributions, for all stages after the first; or a list with
            such a mapping for each stage, in which a number sets a parameter.
        initial : the states before the first stage, by name. Left out, their values serve.
        """
        from stochlit.formats.cvxpy_models.multistage import from_cvxpy

        return from_cvxpy(models, states, random, discount, transitions, initial)

    def _with(self, periods: Sequence[Period]) -> "MultistageProblem":
        return self._of(periods, self.discount, self.maximize, self.constant)

    def _with_first(self, x: Array) -> "MultistageProblem":
        """This problem, once the first decision has been taken. Helpers that it lacks stay open."""
        first = self._periods[0]
        low, high, whole = first.low.copy(), first.high.copy(), first.integrality.copy()
        low[0, : len(x)], high[0, : len(x)], whole[: len(x)] = x, x, False
        first = replace(first, low=low, high=high, integrality=whole)
        if len(x) == len(first.c):  # it need not be feasible
            free = np.full_like(first.row_low, np.inf)
            first = replace(first, row_low=-free, row_high=free)
        return self._with([first, *self._periods[1:]])

    def _without_costs(self) -> "MultistageProblem":
        return self._with([period.without_costs() for period in self._periods])

    @cached_property
    def _mark(self) -> int:
        """Tells whether a policy's bound is about this problem."""
        return mark_of(self._periods)

    @cached_property
    def distribution(self) -> PathLaw:
        """The law of the paths. Its `count` is the number of scenarios, if they can be listed."""
        return PathLaw(self._periods)

    def point(self, x: Any, name: str = "x", samples: int | str | None = None) -> Any:
        """The policy that x is or has; or else x as a checked first decision."""
        policy = getattr(x, "policy", x) if not hasattr(x, "iloc") else None
        if hasattr(policy, "_periods") and callable(policy):
            return policy
        return as_decision(
            name, x, self.names, self.region.size, own_count(self._periods[0].variables)
        )

    def __repr__(self) -> str:
        rows, variables = np.max([period.W.shape for period in self._periods], axis=0)
        sizes = f"at most {variables} variables and {rows} rows"
        return f"<MultistageProblem: {len(self._periods)} stages of {sizes}>"
