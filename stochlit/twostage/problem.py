"""The two-stage linear program with recourse."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from stochlit.core.chance.event import Event, laws_of, sources_of, with_joint_law
from stochlit.core.chance.marginals import marginal
from stochlit.core.chance.statement import read_chance
from stochlit.core.checks import Array, Indices, as_vector
from stochlit.core.history.sources import Source
from stochlit.core.labels.decisions import as_decision
from stochlit.core.labels.variables import read_bounds, read_region
from stochlit.core.random_data.vectors import Independent, RandomVector
from stochlit.twostage.inputs import Axes, read_data, read_integrality, read_sense
from stochlit.twostage.inputs.arrays import check_two_stage_shapes
from stochlit.twostage.inputs.feed import Entry
from stochlit.twostage.inputs.view import View

__all__ = ["RandomEntries", "TwoStageProblem"]


@dataclass(frozen=True)
class RandomEntries:
    """Entries of a two-stage problem's data that are drawn together.

    Parameters
    ----------
    entries : such as ``("h", 2)``, ``("q", 0)`` or ``("T", 1, 3)``, or a whole array such as
        ``"q"``. The drawn value replaces the fixed one.
    distribution : random data in any form, with one number per entry.
    """

    entries: Sequence[tuple[Any, ...] | str]
    distribution: Any


class Placement:
    """The random entries of one array: `draws[:, source]` goes to `rows` (and `columns`)."""

    def __init__(self, name: str, entries: Sequence[tuple[Any, ...]]) -> None:
        mine = [(k, entry[1], entry[-1]) for k, entry in enumerate(entries) if entry[0] == name]
        self.source, self.rows, self.columns = np.array(mine, dtype=np.intp).reshape(-1, 3).T

    def __len__(self) -> int:
        return len(self.source)


def _sum_into(values: Array, targets: Indices, size: int) -> Array:
    """Add each column of `values` into column `targets[k]` of an array with `size` columns."""
    ones = (np.ones(len(targets)), (np.arange(len(targets)), targets))
    return np.asarray(values @ sparse.csr_array(ones, shape=(len(targets), size)))


class TwoStageProblem:
    """Minimize ``E[c @ x + min{q @ y : T @ x + W @ y (sense) h}] + constant``.

    Parameters
    ----------
    c, q, h : vectors of lengths n, p and m.
    W, T : matrices of shapes (m, p) and (m, n), dense or sparse. Any of these five may be random
        data; separate arguments are independent.
    sense : "=", "<=" or ">=", or one entry per row. An entry (low, high) makes its row the range
        ``h + low <= T @ x + W @ y <= h + high``.
    A_ub, b_ub, A_eq, b_eq, bounds : constraints on x, as in `scipy.optimize.linprog`.
    y_bounds : bounds on y. In both kinds of bounds, None means no limit.
    maximize : whether both stages maximize.
    integrality, y_integrality : 1 for an integer variable; one flag for all, or one for each.
    names : a name for each entry of x. Left out, the labels of the data serve, if there are any.
    random : `RandomEntries`, or a list of independent ones, for jointly random or sparse data.
        Or random data that draw a dict such as ``{"h": ..., "q": ...}``, or ``{("h", "q"): law}``
        for a law that draws a tuple. An array that is drawn as a whole may be left out above.
    chance : a `Chance` or a list of them, which x must meet. Their random data are their own.

    Examples
    --------
    Buy at 1, then sell at 3 no more than was bought and no more than is wanted:

    >>> import stochlit as sl
    >>> demand = sl.Scenarios([80, 100, 140], [0.25, 0.5, 0.25])
    >>> problem = sl.TwoStageProblem(
    ...     c=[1], q=[-3], W=[[1], [1]], T=[[-1], [0]], h=[0, demand], sense="<="
    ... )
    >>> result = sl.solve(problem)
    >>> result.x.round(6), round(result.fun, 6)
    (array([100.]), -185.0)
    """

    family: ClassVar[str] = "twostage"
    _row_names: tuple[Any, Any] = None, None  # of each stage, for messages
    _view: View | None = None
    _if_unbounded = ""  # advice from whoever made the problem
    chance: tuple[Event, ...] = ()
    restated: Any = None  # reads `data` that only the problem's maker understands

    def __init__(
        self,
        c: Any = None,
        q: Any = None,
        W: Any = None,
        T: Any = None,
        h: Any = None,
        sense: Any = "=",
        *,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        bounds: Any = (0, None),
        y_bounds: Any = (0, None),
        maximize: bool = False,
        constant: float = 0,
        integrality: Any = None,
        y_integrality: Any = None,
        names: Any = None,
        random: Any = None,
        chance: Any = (),
    ) -> None:
        given, axes = {"c": c, "q": q, "W": W, "T": T, "h": h}, Axes(names)
        fixed, entries, law, self._feed = read_data(given, random, axes.of, check_two_stage_shapes)
        self._set_data(fixed, entries, law)
        self.region = read_region(len(self.c), axes.x, A_ub, b_ub, A_eq, b_eq, bounds)
        self.row_low, self.row_high = read_sense(sense, len(self.h), axes.rows)
        self.y_low, self.y_high = read_bounds("y_bounds", y_bounds, len(self.q), axes.y)
        self.maximize, self.sign = bool(maximize), -1.0 if maximize else 1.0
        self.constant = float(as_vector("constant", constant, 1)[0])
        self.integrality = read_integrality("integrality", integrality, len(self.c), axes.x)
        self.y_integrality = read_integrality("y_integrality", y_integrality, len(self.q), axes.y)
        self.is_integer = bool(self.integrality.any() or self.y_integrality.any())
        self.chance = read_chance(chance, len(self.c), axes.x)
        self.names, self.decisions = axes.x.names(len(self.c)), len(self.c)
        self._row_names = None, axes.rows.labels
        self._y_names: Sequence[str] | None = axes.y.labels
        axes.warn_of_other_orders(given)

    def _set_data(self, fixed: dict[str, Any], entries: list[Entry], law: Independent) -> None:
        self.c, self.q, self.W, self.T, self.h = (fixed[name] for name in "cqWTh")
        self.entries, self.distribution = entries, law
        self.placed = {name: Placement(name, entries) for name in "cqWTh"}
        self.moving_rows = np.union1d(self.placed["h"].rows, self.placed["T"].rows)
        vars(self).pop("_minus_T", None)

    @classmethod
    def from_cvxpy(cls, model: Any, first_stage: Any, random: Any = None) -> Any:
        """The problem behind a linear or piecewise linear `cvxpy.Problem` for one scenario.

        `first_stage` lists the variables, or slices of them, that are decided first. `random` maps
        each random parameter, or a tuple of jointly drawn ones, to its distribution; a DataFrame's
        columns are matched by name. Names may stand for variables and parameters.
        `Result.by_name` gives the decision by variable. The translation is compared with the model
        at a few draws, and refused if they differ.
        """
        from stochlit.formats.cvxpy_models import from_cvxpy

        return from_cvxpy(model, first_stage, random)

    @classmethod
    def from_models(
        cls, build: Any, scenarios: Any, first_stage: Any, probabilities: Any = None
    ) -> Any:
        """The problem behind a function that builds one scenario's model.

        Parameters
        ----------
        build : takes a scenario, and returns a linear model in Pyomo, PuLP or highspy. Its
            variables and rows must have the same names in every scenario.
        scenarios : a list of whatever `build` takes, such as names; or a DataFrame, `Scenarios` or
            a `History`, whose rows it gets.
        first_stage : the names of the variables that are decided first. "acres" stands for all of
            "acres[wheat]", "acres(1)" or "acres_corn", and so does "acres*".
        probabilities : one per scenario, in order or by scenario. Left out, they are equal, or
            those that mpi-sppy's `_mpisppy_probability` gives.
        """
        from stochlit.formats.models import from_models

        return from_models(build, scenarios, first_stage, probabilities)

    @property
    def laws(self) -> list[RandomVector]:
        """The random data as they were given."""
        return [*self._feed.laws, *laws_of(self.chance)]

    def sources(self) -> list[Source]:
        x, y, rows = self.names, self._y_names, self._row_names[1]
        axes: dict[str, Any] = {"c": [x], "q": [y], "h": [rows], "T": [rows, x], "W": [rows, y]}

        def labels(entry: Entry) -> list[str]:
            pairs = zip(axes[entry[0]], entry[1:], strict=True)
            return [(names and names[i]) or str(i) for names, i in pairs]

        return [*self._feed.sources(labels), *sources_of(self.chance)]

    def with_law(self, law: RandomVector) -> "TwoStageProblem":
        """This problem, if the draws of its `laws`, side by side, follow another law."""
        twin, fixed = copy.copy(self), {name: getattr(self, name) for name in "cqWTh"}
        if self.chance:
            twin.chance = with_joint_law(self.chance, law)
            law = marginal(law, np.arange(sum(own.size for own in self._feed.laws)))
        entries, varying = self._feed.apply(fixed, law)
        twin._set_data(fixed, entries, varying)
        twin._feed = replace(self._feed, laws=[law], given=[], named=[])
        return twin

    @property
    def view(self) -> View:
        """The second stage's variables and rows, as the user knows them."""
        y = self._y_names or [f"y[{j}]" for j in range(len(self.q))]
        rows = self._row_names[1] or [f"h[{i}]" for i in range(len(self.h))]
        return self._view or View.plain(len(self.c), y, rows)

    def __repr__(self) -> str:
        (rows, n), (m, p) = self.region.A.shape, self.W.shape
        sizes = f"{n} + {p} variables, {rows} + {m} rows"
        return f"<TwoStageProblem: {sizes}, {len(self.entries)} random entries>"

    def point(self, x: Any, name: str = "x", samples: int | str | None = None) -> Array:
        """A decision in any form, as a checked array."""
        return as_decision(name, x, self.names, len(self.c))

    def costs(self, name: str, draws: Array) -> Array:
        """Each draw's "c" or "q", one per row, signed for minimization."""
        costs = np.tile(getattr(self, name), (len(draws), 1))
        costs[:, self.placed[name].rows] = draws[:, self.placed[name].source]
        return np.asarray(self.sign * costs)

    def first_cost(self, x: Array, draws: Array) -> Array:
        """Each draw's `c @ x + constant`, signed for minimization."""
        c = self.placed["c"]
        return np.asarray(self.sign * (self.c @ x + self.constant + draws[:, c.source] @ x[c.rows]))

    def right_sides(self, x: Array, draws: Array) -> tuple[Array, Array]:
        """`h - T @ x` as a part common to all draws, and each draw's shift of `moving_rows`."""
        h, T, rows = self.placed["h"], self.placed["T"], self.moving_rows
        if len(h) == draws.shape[1] and np.array_equal(h.rows, rows):  # the draws are the shifts
            return self.h - self.T @ x, draws
        shifts = np.zeros((len(draws), len(rows)))
        shifts[:, np.searchsorted(rows, h.rows)] = draws[:, h.source]
        if T:
            products = draws[:, T.source] * x[T.columns]
            shifts -= _sum_into(products, np.searchsorted(rows, T.rows), len(rows))
        return self.h - self.T @ x, shifts

    @cached_property
    def _minus_T(self) -> Any:
        """Dense if it is small, since a sparse product has a large fixed cost."""
        return -(self.T.toarray() if math.prod(self.T.shape) <= 1000 else self.T)

    def slopes(self, draws: Array, duals: Array) -> Array:
        """Each draw's `-T.T @ dual`: the slope in x of `dual @ (h - T @ x)`."""
        T, slopes = self.placed["T"], np.asarray(duals @ self._minus_T)
        if T:
            slopes -= _sum_into(draws[:, T.source] * duals[:, T.rows], T.columns, len(self.c))
        return slopes
