"""Give each number of a draw to an entry of a parameter, by the keys and labels of its law."""

import re
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from stochlit.core.checks import Array, Indices, describe
from stochlit.core.errors import InputError, warn
from stochlit.core.labels.axes import is_default, words
from stochlit.core.random_data.forms import Field, Shape, form_of
from stochlit.core.random_data.vectors import RandomVector

_NUMBER = r"\d+(?:\.\d+)?"


def _plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def owner_of(label: str, parameters: list[Any]) -> Any:
    """The parameter that a label names: "Price" is price, and "demand north" is in demand."""
    names = [_plain(p.name()) for p in parameters]
    starts = set(accumulate(words(label)))  # whole words only
    scores = [
        (label == p.name(), len(name)) if name in starts else (False, 0)
        for p, name in zip(parameters, names, strict=True)
    ]
    best = max(scores)
    return parameters[scores.index(best)] if best[1] and scores.count(best) == 1 else None


def _differences(rows: list[tuple[str, ...]]) -> list[tuple[str, ...]]:
    """Each row without the items that all rows have at their start or their end."""
    for end in (0, -1):
        while all(rows) and len({row[end] for row in rows}) == 1:
            rows = [row[:-1] if end else row[1:] for row in rows]
    return rows


def _by_number(numbers: Sequence[Sequence[float]], shape: Shape) -> list[int] | None:
    """Each index's flat place, if together they are all those of a shape, from 0 or from 1."""
    places: dict[Any, int] = {index: k for k, index in enumerate(np.ndindex(shape))}
    for base in (0, 1):
        given = [tuple(k - base for k in index) for index in numbers]
        if set(given) == set(places):
            return [places[index] for index in given]
    return None


def _numbered(name: str, labels: list[str], shape: Shape) -> list[int] | None:
    """The places of labels such as "d[1]", "2" or "hour 2", if their numbers give them."""
    if all(re.fullmatch(r"\d+", _plain(label).removeprefix(_plain(name))) for label in labels):
        digits = [re.findall(r"\d+", label)[-max(len(shape), 1) :] for label in labels]
        if places := _by_number([list(map(int, index)) for index in digits], shape):
            return places
    if len({tuple(map(_plain, re.split(_NUMBER, label))) for label in labels}) > 1:
        return None
    table = np.array([re.findall(_NUMBER, label) for label in labels], dtype=float)
    table = table[:, np.ptp(table, axis=0) > 0]
    numbers = table.tolist()
    # "t-2", "t-1" may count up to the present.
    signed = numbers == sorted(numbers, reverse=True) and all(re.search(r"-\d", k) for k in labels)
    for sides in () if signed else (tuple(n for n in shape if n > 1), (len(labels),)):
        if places := _by_number(numbers, sides):
            return places
    # With several numbers, as in dates, only the order of a text sort is suspect.
    if numbers != sorted(numbers) and (table.shape[1] == 1 or labels == sorted(labels)):
        warn(
            f"the labels {describe(labels)} of {name} go by position, though their numbers do not "
            "rise; sort them by number, or pass a plain array if this order is meant"
        )
    return None


class Labels:
    """Reads the labels of all laws of one model, whose parameters are `everyone`."""

    def __init__(self, everyone: list[Any]) -> None:
        self._everyone = everyone
        self._seen: dict[frozenset[Any], tuple[list[Any], str, list[str]]] = {}

    def beside(self, everyone: list[Any]) -> "Labels":
        """The reader for another model, whose labels must come in the same orders as here."""
        other = Labels(everyone)
        other._seen = self._seen
        return other

    def plain(self, p: Any, value: Any, numbers: Array) -> Array:
        """The numbers of a Series or DataFrame, in the order of a parameter's entries."""
        for k, axis in enumerate(value.axes):
            places = self._entries(p, list(map(str, axis)), (len(axis),))
            numbers = numbers.take(np.argsort(places), k)
        return numbers

    def places(self, group: list[Any], law: RandomVector) -> list[int]:
        """For each number of a draw, its entry of the group's parameters laid end to end."""
        labels, form = list(getattr(law, "labels", None) or []), form_of(law)
        if len(labels) == law.size:
            return self._columns(group, labels)
        return self._arrays(group, labels if form.kind else [], list(form.fields.values()))

    def _entries(self, p: Any, labels: Sequence[str] | None, shape: Shape) -> Indices:
        """The places of labelled entries: all of a parameter's, or those along one side."""
        plain = np.arange(np.prod(shape, dtype=int))
        if not labels or len(labels) != len(plain):
            return plain
        places = _numbered(p.name(), list(labels), shape)
        if places is None and shape == p.shape:
            for label, index in zip(labels, np.ndindex(shape), strict=True):
                entry = p.name() + (f"[{','.join(map(str, index))}]" if index else "")
                if label.startswith(f"{p.name()}[") and label[-2].isdigit() and label != entry:
                    fix = "name all entries, or none"
                    raise InputError(f"column {label!r} would go to {entry}; {fix}")
        self._compare(p.name(), [labels[k] for k in np.argsort(places or plain)])
        return np.array(places or plain)

    def _compare(self, name: str, labels: list[str]) -> None:
        """Of two orders, nothing says which one the model's constants and variables follow."""
        own = _differences(list(map(words, labels)))
        first, other, shown = self._seen.setdefault(frozenset(own), (own, name, labels))
        if own != first and len(set(own)) == len(own) == len(first):
            raise InputError(
                f"{other} has the labels {describe(shown)} and {name} has {describe(labels)}, in "
                "another order; cvxpy's entries have no names, so put both in the model's order"
            )

    def _owners(self, group: list[Any], labels: list[str], kind: str) -> list[Any]:
        owners = [owner_of(label, group) for label in labels]
        for label, owner in zip(labels, owners, strict=True):
            other = owner_of(label, self._everyone) if owner is None else None
            if other is not None and _plain(other.name()) == _plain(label):
                raise InputError(f"{kind} {label!r} names {other.name()}, but is given to another")
        return owners

    def _columns(self, group: list[Any], labels: list[str]) -> list[int]:
        """The places of a table's columns, or of a dict's numbers."""
        size = len(labels)
        if is_default(labels):
            return list(range(size))
        owners = self._owners(group, labels, "column")
        unnamed = [p for p in group if not any(p is owner for owner in owners)]
        if len(group) > 1 and all(p.name() == f"param{p.id}" for p in group):
            cause = "as their parameters have no names"
            warn(f"the columns {describe(labels)} go by position, {cause}")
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
            places[mine] = start + self._entries(p, [labels[k] for k in mine], p.shape)
            start += p.size
        return list(places)

    def _arrays(self, group: list[Any], keys: list[str], fields: list[Field]) -> list[int]:
        """The places of the entries of one array, or of several in a dict or a tuple."""
        owners = self._owners(group, keys, "key")
        if len(group) == 1:
            owners = group * len(fields)
        elif all(owner is None for owner in owners):
            if not is_default(keys):
                names = describe([p.name() for p in group])
                warn(f"the keys {describe(keys)} go by position, as they name none of {names}")
            if len(fields) != len(group):
                return list(range(sum(p.size for p in group)))
            owners = group
        pieces, start = dict[int, Indices](), 0
        for p in group:
            mine = [k for k, owner in enumerate(owners) if owner is p]
            if not mine or any(owner is None for owner in owners):
                found = f"{describe(keys)} for {describe([p.name() for p in group])}"
                raise InputError(f"random needs keys that name all parameters or none, got {found}")
            titles = [keys[k] for k in mine] if keys else []
            parts = self._fill(p, titles, [fields[k] for k in mine])
            pieces |= {k: start + part for k, part in zip(mine, parts, strict=True)}
            start += p.size
        return [place for k in sorted(pieces) for place in pieces[k].tolist()]

    def _fill(self, p: Any, keys: list[str], fields: list[Field]) -> list[Indices]:
        """The places in one parameter of the arrays that it gets: itself, or its pieces."""
        first, sizes = fields[0], [field.size for field in fields]
        sides = [[n for n in shape if n > 1] for shape in (first.shape, p.shape)]
        crossed = len(fields) == 1 and len(sides[0]) > 1 and sides[0] != sides[1]
        if sum(sizes) != p.size or crossed:
            found = " and ".join(str(field.shape) for field in fields)
            raise InputError(f"random must draw {p.name()} in shape {p.shape}, got {found}")
        if len(fields) == 1 and len(first.shape) == 1:
            return [self._entries(p, first.axes[0].labels, p.shape)]
        starts = np.cumsum([0, *sizes[:-1]])
        if len(fields) > 1 and len(set(sizes)) == 1:
            rows = p.shape if first.size == 1 else (len(fields),)
            starts = first.size * self._entries(p, keys, rows)
        return [start + self._array(p, field) for start, field in zip(starts, fields, strict=True)]

    def _array(self, p: Any, field: Field) -> Indices:
        index = np.arange(field.size).reshape(field.shape)
        for k, (axis, n) in enumerate(zip(field.axes, field.shape, strict=False)):
            index = index.take(self._entries(p, axis.labels, (n,)), k)
        return index.ravel()
