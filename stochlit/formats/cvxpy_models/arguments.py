"""Match `first_stage` and `random` with a model's variables and parameters."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import cvxpy as cp
import numpy as np

from stochlit.core.checks import Array, Indices, describe
from stochlit.core.errors import InputError
from stochlit.core.history.sources import Source, entry_titles, key_title
from stochlit.core.random_data.reading import as_random, leaves, settle_tuple
from stochlit.core.random_data.vectors import RandomVector, Scenarios
from stochlit.formats.cvxpy_models.copies import nodes
from stochlit.formats.cvxpy_models.labels import Labels, owner_of

# The atoms that only pick and arrange entries.
_PICKING = {"index", "special_index", "reshape", "transpose", "Hstack", "Vstack", "diag_mat"}


def _picks(node: Any) -> bool:
    return isinstance(node, cp.Variable) or type(node).__name__ in _PICKING


def listed(wanted: Any) -> list[Any]:
    return list(wanted) if isinstance(wanted, list | tuple | set) else [wanted]


def means(item: Any, leaf: Any) -> bool:
    """Whether an item is a variable or parameter, or its name."""
    return leaf is item or (isinstance(item, str) and leaf.name() == item)


def find(argument: str, item: Any, leaves: list[Any], kind: str) -> Any:
    """The model's variable or parameter that was given by object or by name."""
    matches = [k for k in leaves if means(item, k)]
    if len(matches) != 1:
        known = ", ".join(leaf.name() for leaf in leaves)
        shown = describe(item.name() if isinstance(item, cp.Expression) else item)
        raise InputError(f"{argument}: {shown} is not one {kind} among {known}")
    return matches[0]


def entry_names(leaves: list[Any]) -> list[str]:
    return [title for leaf in leaves for title in entry_titles(leaf.name(), leaf.shape)]


def _split(values: Array, leaves: list[Any]) -> dict[int, Array]:
    """Entries laid end to end, row by row, as an array for the `id` of each leaf."""
    parts = np.split(values, np.cumsum([leaf.size for leaf in leaves], dtype=int))
    return {id(k): part.reshape(k.shape) for k, part in zip(leaves, parts, strict=False)}


def is_plain(variable: Any) -> bool:
    """Whether each entry becomes one column."""
    special = "symmetric", "diag", "sparsity", "hermitian", "complex", "imag", "PSD", "NSD"
    return not any(variable.attributes.get(name) for name in special)


class Marked:
    """The entries whose columns are to be found once a model is compiled.

    The vector `extended` starts with the entries that are decided earlier, which `names` name.
    `shown` gives the place in it of each entry of the variables that are not wholly decided
    earlier, and `later` has the ids of those.
    """

    names: list[str]
    extended: Any
    shown: list[tuple[str, int]]
    later: set[int]


class FirstStage(Marked):
    """The entries that are decided first: `expression` is their vector."""

    def __init__(self, model: Any, wanted: Any) -> None:
        items = [self._read(item, model.variables()) for item in listed(wanted)]
        if not sum(item.size for item in items):
            raise InputError("first_stage must list at least one variable")
        self.expression = cp.hstack([cp.vec(item, order="C") for item in items if item.size])
        variables = self.expression.variables()
        names = entry_names(variables)
        numbers = _split(np.arange(len(names), dtype=float), variables)
        picked = self.expression.tree_copy({k: cp.Constant(v) for k, v in numbers.items()}).value
        self.names = [names[int(k)] for k in picked]
        if len(set(picked)) < len(picked):
            twice = names[np.bincount(picked.astype(int)).argmax()]
            raise InputError(f"first_stage lists {twice} twice")
        self.shown, self.later = [], set()
        place, parts, end = (
            {int(k): j for j, k in enumerate(picked)},
            [self.expression],
            len(picked),
        )
        for variable in model.variables():
            own = numbers.get(id(variable), np.full(variable.size, -1)).ravel()
            places = np.array([place.get(int(k), -1) for k in own])
            if (late := np.flatnonzero(places < 0)).size:
                self.later.add(variable.id)
            if late.size and is_plain(variable):
                places[late] = np.arange(end, end := end + len(late))
                parts.append(cp.vec(variable, order="C")[late])
                self.shown += zip(entry_names([variable]), places.tolist(), strict=True)
        self.extended = cp.hstack(parts)

    @staticmethod
    def _read(item: Any, variables: list[Any]) -> Any:
        if not isinstance(item, cp.Expression):
            item = find("first_stage", item, variables, "variable")
        if any(not _picks(node) for node in nodes(item)):
            raise InputError(f"first_stage: {describe(str(item))} is not a variable or a slice")
        for variable in item.variables():
            if find("first_stage", variable, variables, "variable").is_complex():
                raise InputError(f"first_stage: {variable.name()} is complex, and must be real")
        return item


def _source(group: list[Any], law: RandomVector, places: Indices) -> Source:
    names, start = entry_names(group), 0
    key = key_title(group[0] if len(group) == 1 else tuple(group))
    source = Source(key, law, [names[k] for k in places], named=len(group) > 1)
    for p in group if len(group) > 1 else ():
        source.name_part(p.name(), np.argsort(places)[start : (start := start + p.size)], p.shape)
    return source


class Laws:
    """The random `parameters`, and the independent `parts` of their law.

    Number k of a draw is entry `places[k]` of the parameters laid end to end, row by row.
    """

    def __init__(self, model: Any, random: Any, labels: Labels | None = None) -> None:
        if not isinstance(random, Mapping):
            raise InputError(f"random must map parameters to distributions, got {describe(random)}")
        self.parameters: list[Any] = []
        self.parts: list[RandomVector] = []
        self.places: list[int] = []
        self.sources: list[Source] = []
        everyone = model.parameters()
        labels = labels or Labels(everyone)
        for key, value in random.items():
            group = [find("random", item, everyone, "parameter") for item in listed(key)]
            self.parameters += group
            if len({p.id for p in self.parameters}) < len(self.parameters):
                raise InputError("random gives a parameter two distributions")
            label = f"the distribution of {', '.join(p.name() for p in group) or 'no parameter'}"
            law, size = as_random(label, value), sum(p.size for p in group)
            if len(group) > 1:
                law = settle_tuple(label, law, size, partial(owner_of, parameters=group))
            shape = group[0].shape if len(group) == 1 else (size,)
            if law.size != size or (len(law.shape) > 1 and law.shape != shape):
                joint = len(group) > 1 and isinstance(law, Scenarios)
                hint = "; give Scenarios several tables as a dict" if joint else ""
                raise InputError(f"{label} must draw shape {shape}, got shape {law.shape}{hint}")
            start = len(self.places)
            self.places += [start + k for k in labels.places(group, law)]
            self.parts += leaves(law)
            self.sources.append(_source(group, law, np.array(self.places[start:]) - start))

    def values(self, draw: Array) -> dict[int, Array]:
        """A draw as an array for the `id` of each parameter."""
        return _split(draw[np.argsort(self.places)], self.parameters)

    def check_signs(self) -> None:
        """cvxpy's reformulation of a term such as price * pos(x) relies on the declared sign."""
        if not self.parts:
            return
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
