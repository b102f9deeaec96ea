"""Compile the stages' models, each as seldom as possible."""

import re
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from stochlit.core.checks import Array, Sparse
from stochlit.core.errors import InputError
from stochlit.formats.cvxpy_models.arguments import Laws, Marked, entry_names, is_plain
from stochlit.formats.cvxpy_models.compiling import Compiled
from stochlit.formats.cvxpy_models.labels import Labels
from stochlit.formats.cvxpy_models.multistage.arguments import Case, Pairs
from stochlit.formats.cvxpy_models.multistage.numbers import split_given, starting_values
from stochlit.formats.cvxpy_models.viewing import distinct


def vector(leaves: list[Any]) -> Any:
    return cp.hstack([cp.vec(leaf, order="C") for leaf in leaves])


class Columns(Marked):
    """The entries of a stage's `incoming` states, and then those of its `own` variables."""

    def __init__(self, incoming: list[Any], decisions: list[Any]) -> None:
        self.own = [variable for variable in decisions if is_plain(variable)]
        if not incoming and not self.own:
            raise InputError("the model has no variable to decide")
        for leaf in incoming:
            if leaf.is_complex() or (isinstance(leaf, cp.Variable) and not is_plain(leaf)):
                kinds = "complex, symmetric, diag or sparse"
                raise InputError(f"the state {leaf.name()} must be plain: not {kinds}")
        self.names, self.extended = entry_names(incoming), vector(incoming + self.own)
        titles = distinct(entry_names(self.own))
        self.shown = [(title, k) for k, title in enumerate(titles, len(self.names))]
        self.later = {variable.id for variable in decisions}


@dataclass(frozen=True, eq=False)
class Table:
    """A case in numbers. `fixed` is the compiled table at the values in `numbers`.

    The first stage's states are among those values, so it `reads` nothing.
    """

    model: Any
    reads: Pairs
    columns: Columns
    laws: Laws
    numbers: dict[int, Array]
    compiled: Compiled
    fixed: Sparse


def _check_first(case: Case, laws: dict[Any, Any], numbers: dict[int, Array]) -> None:
    if laws:
        raise InputError(
            "it is decided before anything is seen, so random[0] may hold only numbers; to draw "
            "first, put a stage before it that only holds the initial state"
        )
    for p in case.model.parameters():
        if id(p) not in numbers and not isinstance(p, cp.CallbackParam) and p.value is None:
            raise InputError(
                f"parameter {p.name()} has no value, and nothing is drawn in the first stage; set "
                "its .value, or make random a list and give it a number in the first entry"
            )


class Tables:
    """Makes each case's table. Cases that differ only in laws and numbers share a compilation."""

    def __init__(self, initial: Any) -> None:
        self._initial, self._labels = initial, Labels([])
        self._tables: dict[tuple[Case, bool], Table] = {}
        self._compiled: dict[Any, tuple[Columns, Compiled]] = {}
        self._rigid: set[Any] = set()  # forms whose numbers break the DPP rules as parameters

    def table(self, case: Case, first: bool) -> Table:
        if (case, first) not in self._tables:
            self._tables[case, first] = self._read(case, first)
        return self._tables[case, first]

    def _read(self, case: Case, first: bool) -> Table:
        labels = self._labels.beside(case.model.parameters())
        random, numbers = split_given(case, labels)
        if first:
            numbers |= starting_values(case, self._initial, labels)
            _check_first(case, random, numbers)
        laws, reads = Laws(case.model, random, labels), [] if first else case.reads
        incoming = [leaf for leaf, _ in reads]
        parts = map(id, incoming), map(id, laws.parameters), laws.places, sorted(numbers)
        form, found = (id(case.model), *map(tuple, parts)), None
        finite = all(np.isfinite(value).all() for value in numbers.values())
        if numbers and finite and not first and form not in self._rigid:
            settable = [p for p in case.model.parameters() if id(p) in numbers]
            try:
                found = self._compile(form, case, incoming, laws, settable, {})
            except InputError:
                self._rigid.add(form)
        key = form, *(numbers[k].tobytes() for k in sorted(numbers))
        columns, compiled = found or self._compile(key, case, incoming, laws, [], numbers)
        if compiled.signed:
            laws.check_signs()
        return Table(case.model, reads, columns, laws, numbers, compiled, compiled.at(numbers))

    def _compile(
        self,
        key: Any,
        case: Case,
        incoming: list[Any],
        laws: Laws,
        settable: list[Any],
        constants: dict[int, Array],
    ) -> tuple[Columns, Compiled]:
        if key not in self._compiled:
            columns = Columns(incoming, case.decisions)
            states = [leaf for leaf in incoming if isinstance(leaf, cp.Parameter)]
            try:
                compiled = Compiled(case.model, columns, laws, states, settable, constants)
            except ValueError as error:  # also from an atom that takes only constants
                quoted = str(error).partition(", and ")[2].partition(" is not")[0]
                names = (p.name() for p in states)
                involved = ", ".join(k for k in names if re.search(rf"\b{re.escape(k)}\b", quoted))
                note = f" (as a state, {involved} counts as a variable)" if involved else ""
                raise InputError(f"{error}{note}") from error
            self._compiled[key] = columns, compiled
        return self._compiled[key]
