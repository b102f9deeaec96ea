"""Match `first_stage` and `random` with a model's variables and parameters."""

import re
from collections.abc import Mapping
from itertools import accumulate
from typing import Any

import cvxpy as cp
import numpy as np

from stochlit.core.checks import Array, describe
from stochlit.core.errors import InputError, warn
from stochlit.core.random_data.reading import as_random
from stochlit.core.random_data.vectors import Independent, RandomVector
from stochlit.formats.cvxpy_models.copies import nodes

# The atoms that only pick and arrange entries.
_PICKING = {"index", "special_index", "reshape", "transpose", "Hstack", "Vstack", "diag_mat"}


def _picks(node: Any) -> bool:
    return isinstance(node, cp.Variable) or type(node).__name__ in _PICKING


def _listed(wanted: Any) -> list[Any]:
    return list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]


def _find(argument: str, item: Any, leaves: list[Any], kind: str) -> Any:
    """The model's variable or parameter that was given by object or by name."""
    matches = [k for k in leaves if k is item or (isinstance(item, str) and k.name() == item)]
    if len(matches) != 1:
        known = ", ".join(leaf.name() for leaf in leaves)
        shown = describe(item.name() if isinstance(item, cp.Expression) else item)
        raise InputError(f"{argument}: {shown} is not one {kind} among {known}")
    return matches[0]


def _entry_names(leaves: list[Any]) -> list[str]:
    return [
        leaf.name() + (f"[{','.join(map(str, index))}]" if index else "")
        for leaf in leaves
        for index in np.ndindex(leaf.shape)
    ]


def _split(values: Array, leaves: list[Any]) -> dict[int, Array]:
    """Entries laid end to end, row by row, as an array for the `id` of each leaf."""
    parts = np.split(values, np.cumsum([leaf.size for leaf in leaves], dtype=int))
    return {id(k): part.reshape(k.shape) for k, part in zip(leaves, parts, strict=False)}


class FirstStage:
    """The entries that are decided first: `expression` is their vector, and `names` name them."""

    def __init__(self, model: Any, wanted: Any) -> None:
        items = [self._read(item, model.variables()) for item in _listed(wanted)]
        if not sum(item.size for item in items):
            raise InputError("first_stage must list at least one variable")
        self.expression = cp.hstack([cp.vec(item, order="C") for item in items if item.size])
        variables = self.expression.variables()
        names = _entry_names(variables)
        numbers = _split(np.arange(len(names), dtype=float), variables)
        picked = self.expression.tree_copy({k: cp.Constant(v) for k, v in numbers.items()}).value
        self.names = [names[int(k)] for k in picked]
        if len(set(picked)) < len(picked):
            twice = names[np.bincount(picked.astype(int)).argmax()]
            raise InputError(f"first_stage lists {twice} twice")

    @staticmethod
    def _read(item: Any, variables: list[Any]) -> Any:
        if not isinstance(item, cp.Expression):
            item = _find("first_stage", item, variables, "variable")
        if any(not _picks(node) for node in nodes(item)):
            raise InputError(f"first_stage: {describe(str(item))} is not a variable or a slice")
        for variable in item.variables():
            if _find("first_stage", variable, variables, "variable").is_complex():
                raise InputError(f"first_stage: {variable.name()} is complex, and must be real")
        return item


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def _owner(label: str, parameters: list[Any]) -> Any:
    """The parameter that a column names: "Price" is price, and "demand north" is in demand."""
    names = [_plain(p.name()) for p in parameters]
    starts = set(accumulate(re.findall(r"[^\W\d_]+|\d+", label.casefold())))  # whole words only
    scores = [
        (label == p.name(), len(name)) if name in starts else (False, 0)
        for p, name in zip(parameters, names, strict=True)
    ]
    best = max(scores)
    return parameters[scores.index(best)] if best[1] and scores.count(best) == 1 else None


def _entries_of(parameter: Any, labels: list[str]) -> list[int]:
    """Labels such as "d[1]", "d_2" or "2" give an entry's place, if together they give all."""
    name = _plain(parameter.name())
    if all(re.fullmatch(r"\d+", _plain(label).removeprefix(name)) for label in labels):
        digits = [re.findall(r"\d+", label)[-max(parameter.ndim, 1) :] for label in labels]
        for base in (0, 1):
            given = [tuple(int(k) - base for k in index) for index in digits]
            places = {index: k for k, index in enumerate(np.ndindex(parameter.shape))}
            if set(given) == set(places):
                return [places[index] for index in given]
    for label, entry in zip(labels, _entry_names([parameter]), strict=True):
        if label.startswith(f"{parameter.name()}[") and label[-2].isdigit() and label != entry:
            raise InputError(f"column {label!r} would go to {entry}; name all entries, or none")
    return list(range(parameter.size))


def _column_places(group: list[Any], labels: list[str], everyone: list[Any]) -> list[int]:
    """For each column of a table, the entry of the group's parameters that it holds."""
    size = sum(p.size for p in group)
    if len(labels) != size or labels == list(map(str, range(size))):
        return list(range(size))
    owners = [_owner(label, group) for label in labels]
    unnamed = [p for p in group if not any(p is owner for owner in owners)]
    for label, owner in zip(labels, owners, strict=True):
        other = _owner(label, everyone) if owner is None else None
        if other is not None and _plain(other.name()) == _plain(label):
            raise InputError(f"column {label!r} names {other.name()}, but is given to another")
    if len(group) > 1 and all(p.name() == f"param{p.id}" for p in group):
        warn(f"the columns {describe(labels)} go by position, as their parameters have no names")
        return list(range(size))
    # cvxpy's entries have no names, so one array may take the columns that are left.
    if len(unnamed) == 1 and (len(group) == 1 or unnamed[0].size > 1):
        owners = [unnamed[0] if owner is None else owner for owner in owners]
    places, start = np.zeros(size, int), 0
    for p in group:
        mine = [k for k, owner in enumerate(owners) if owner is p or len(group) == 1]
        if len(mine) != p.size:
            raise InputError(
                f"parameter {p.name()} needs {p.size} of the columns {describe(labels)}, and "
                f"{len(mine)} have its name; name columns and parameters alike, or pass "
                "table.to_numpy() to go by position"
            )
        places[mine] = start + np.array(_entries_of(p, [labels[k] for k in mine]))
        start += p.size
    return list(places)


def _flattened(law: RandomVector) -> list[RandomVector]:
    return [k for p in law.parts for k in _flattened(p)] if isinstance(law, Independent) else [law]


class Laws:
    """The random `parameters`, and the independent `parts` of their law.

    Number k of a draw is entry `places[k]` of the parameters laid end to end, row by row.
    """

    def __init__(self, model: Any, random: Any) -> None:
        if not isinstance(random, Mapping):
            raise InputError(f"random must map parameters to distributions, got {describe(random)}")
        self.parameters: list[Any] = []
        self.parts: list[RandomVector] = []
        self.places: list[int] = []
        everyone = model.parameters()
        for key, value in random.items():
            group = [_find("random", item, everyone, "parameter") for item in _listed(key)]
            self.parameters += group
            if len({p.id for p in self.parameters}) < len(self.parameters):
                raise InputError("random gives a parameter two distributions")
            label = f"the distribution of {', '.join(p.name() for p in group) or 'no parameter'}"
            law, size = as_random(label, value), sum(p.size for p in group)
            shape = group[0].shape if len(group) == 1 else (size,)
            if law.size != size or (len(law.shape) > 1 and law.shape != shape):
                raise InputError(f"{label} must draw shape {shape}, got shape {law.shape}")
            start, labels = len(self.places), list(getattr(law, "labels", None) or [])
            self.places += [start + k for k in _column_places(group, labels, everyone)]
            self.parts += _flattened(law)

    def values(self, draw: Array) -> dict[int, Array]:
        """A draw as an array for the `id` of each parameter."""
        return _split(draw[np.argsort(self.places)], self.parameters)

    def check_signs(self) -> None:
        """cvxpy's reformulation of a term such as price * pos(x) relies on the declared sign."""
        draws = [
            part.outcomes(np.arange(part.count))[0]
            if part.count is not None and part.count <= 10**5
            else part.draw(np.random.default_rng(0), 1000)
            for part in self.parts
        ]
        low, high = (
            self.values(np.hstack([f(d, axis=0) for d in draws])) for f in (np.min, np.max)
        )
        for p in self.parameters:
            if (p.is_nonneg() and low[id(p)].min() < 0) or (
                p.is_nonpos() and high[id(p)].max() > 0
            ):
                raise InputError(f"parameter {p.name()} has draws against its declared sign")
