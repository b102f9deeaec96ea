"""The `random` argument: which entries, or whole arrays, each joint law fills."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from stochlit.core.checks import describe
from stochlit.core.errors import InputError
from stochlit.core.history.sources import key_title
from stochlit.core.labels.axes import Axis
from stochlit.core.random_data.forms import Field, Form, form_of
from stochlit.core.random_data.reading import as_random, is_random, settle_tuple, split_constants
from stochlit.core.random_data.vectors import RandomVector
from stochlit.twostage.inputs.feed import Entry, Given

ArrayAxes = Mapping[str, Sequence[Axis]]

ARRAYS = ("c", "q", "W", "T", "h")
HINT = "give Scenarios several tables as a dict"


class InOrder(list[Entry]):
    """Entries that a reader has lined up with a law, whose own keys mean something else."""


def _groups(random: Any) -> Iterator[tuple[Any, Any]]:
    """Each law with its targets, which are None if the law's own keys name them."""
    if isinstance(random, list | tuple):
        for item in random:
            yield from _groups(item)
    elif isinstance(random, Mapping):
        for key, law in random.items():
            several = isinstance(key, tuple) and all(k in ARRAYS or type(k) is tuple for k in key)
            yield key if several else [key], law
    elif hasattr(random, "entries"):
        yield random.entries, random.distribution
    elif is_random(random):
        yield None, random
    elif random is not None:
        wanted = "RandomEntries, random data with named arrays, or a list or dict of them"
        raise InputError(f"random must be {wanted}, got {describe(random)}")


def _target(given: Any, axes: ArrayAxes) -> Entry:
    """An entry by position, or (name,) for a whole array."""
    target = (given,) if isinstance(given, str) else given
    if not isinstance(target, list | tuple) or not target or str(target[0]) not in axes:
        wanted = 'look like ("h", 0) or ("T", 0, 1), or are whole arrays like "c"'
        raise InputError(f"random entries {wanted}, got {describe(given)}")
    name, *place = target
    for k, (i, axis) in enumerate(zip(place, axes[name], strict=False)):
        if isinstance(i, str) and axis.labels and axis.labels.count(i) == 1:
            place[k] = axis.labels.index(i)
    return (name, *place)


def _titles(target: Entry, axes: ArrayAxes) -> set[str]:
    """What a key or a column may call a target."""
    name, *place = target
    labels = [
        axis.labels[i]
        for i, axis in zip(place, axes[name], strict=False)
        if axis.labels and i in range(len(axis.labels))
    ]
    return {name, str(target), str((name, *labels)), *labels}


def _by_key(targets: list[Entry], form: Form, axes: ArrayAxes) -> list[Entry]:
    """The targets in the order of the draw's keys. Keys that name no target leave the order."""
    keys, titles = list(map(str, form.keys)), [_titles(target, axes) for target in targets]
    if len(keys) == len(targets) and all(
        key in own or not any(key in other for other in titles)
        for key, own in zip(keys, titles, strict=True)
    ):
        return targets
    named = [[j for j, own in enumerate(titles) if key in own] for key in keys]
    if not (order := [j for group in named for j in group]):
        return targets
    sizes = [part.size for part in form.fields.values()] if form.kind else [1] * len(keys)
    fits = all(
        len(group) == size or [len(targets[j]) for j in group] == [1]
        for group, size in zip(named, sizes, strict=True)
    )
    if not fits or sorted(order) != list(range(len(targets))):
        found = f"{describe(keys)} for {describe(targets)}"
        raise InputError(f"random needs keys that name all of its entries or none, got {found}")
    return [targets[j] for j in order]


def _fields(targets: list[Entry], form: Form, fixed: Mapping[str, Any]) -> list[Field]:
    """The part of a draw that each target takes."""
    if len(targets) == len(form.fields):
        return list(form.fields.values())
    if len(targets) == 1 and len(targets[0]) == 1:
        return [form.whole("random")]
    if len(form.shape) > 1 and any(len(target) == 1 for target in targets):
        raise InputError(f"random must draw several arrays, got one of shape {form.shape}; {HINT}")
    return [Field(np.shape(fixed[name]) if not place else ()) for name, *place in targets]


def _size(targets: list[Entry], fixed: Mapping[str, Any]) -> int:
    """How many numbers the targets take from a draw that is one vector."""
    return sum(1 if place else math.prod(np.shape(fixed[name])) for name, *place in targets)


def _shape(name: str, field: Field, given: Any, dimensions: int) -> tuple[int, ...]:
    """A whole array's shape. A number or a vector may stand for a matrix of one row or column."""
    if given is None:
        return field.shape or (1,) * dimensions
    if [n for n in given.shape if n != 1] != [n for n in field.shape if n != 1]:
        raise InputError(f"random must draw {name} in shape {given.shape}, got {field.shape}")
    return tuple(given.shape)


def read_joint(
    random: Any, fixed: dict[str, Any], axes: ArrayAxes
) -> Iterator[tuple[Given, list[Entry], RandomVector]]:
    """For each law: how it was given, the entries that vary, and the law of those.

    An array that is drawn as a whole is replaced in `fixed`.
    """
    for given, distribution in _groups(random):
        law = as_random("random", distribution)
        form = form_of(law)
        if given is None and not form.keys:
            raise InputError(
                'random must say which arrays it draws: draw a dict such as {"h": ..., "q": ...}, '
                f'or give {{("h", "q"): law}}; got {describe(distribution)}'
            )
        listed = form.keys if given is None else given
        single = isinstance(listed, str) or not isinstance(listed, Iterable)
        listed = [listed] if single else list(listed)
        targets = [_target(target, axes) for target in listed]
        if given is not None and len(targets) > 1:
            titles = {title: target for target in targets for title in _titles(target, axes)}
            law = settle_tuple("random", law, _size(targets, fixed), titles.get)
            form = form_of(law)
        targets = (
            targets if given is None or isinstance(given, InOrder) else _by_key(targets, form, axes)
        )
        cells: list[Entry] = []
        whole: list[bool] = []
        for (name, *place), field in zip(targets, _fields(targets, form, fixed), strict=True):
            if place:
                cells.append((name, *place))
            else:
                shape = _shape(name, field, fixed[name], len(axes[name]))
                # A vector that stands for a row or a column has the labels of the long side.
                sides = zip(axes[name], shape, strict=False)
                own = [axis for axis, n in sides if n > 1 or shape == field.shape]
                index = np.unravel_index(field.places(f"{name} in random", own), shape)
                cells += [(name, *map(int, at)) for at in zip(*index, strict=True)]
                fixed[name] = np.zeros(shape)
            whole += [not place] * (len(cells) - len(whole))
        if law.size != len(cells):
            found = f"{len(cells)} entries and draws of size {law.size}"
            raise InputError(f"random needs one number per entry, got {found}; {HINT}")
        varies, keys = np.ones(len(cells), dtype=bool), tuple(listed)
        stated = Given(key_title(keys[0] if len(keys) == 1 else keys), law, cells)
        if any(whole):
            constants, varies, law = split_constants(law, np.array(whole))
            for j in np.flatnonzero(~varies):
                fixed[cells[j][0]][cells[j][1:]] = constants[j]
        yield stated, [cell for cell, kept in zip(cells, varies, strict=True) if kept], law
