"""Share out `models`, `states` and `random` among the stages and their regimes."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cvxpy as cp

from stochlit.core.checks import describe
from stochlit.core.errors import InputError
from stochlit.core.history.sources import key_title
from stochlit.formats.cvxpy_models.arguments import find, listed, means

Pairs = list[tuple[Any, Any]]


@dataclass(frozen=True, eq=False)
class Case:
    """One stage in one regime.

    `reads` pairs each incoming state with what `states` calls its source. `given` has the items of
    `random` that concern the model.
    """

    model: Any
    reads: Pairs
    given: Pairs

    @property
    def incoming(self) -> list[Any]:
        return [leaf for leaf, _ in self.reads]

    @property
    def decisions(self) -> list[Any]:
        """The model's own variables, in the order in which they were made."""
        read = set(map(id, self.incoming))
        return sorted((v for v in self.model.variables() if id(v) not in read), key=lambda v: v.id)


@contextmanager
def located(t: int, regime: Any = None) -> Iterator[None]:
    """Say in an error which stage it is about."""
    try:
        yield
    except InputError as error:
        where = f"stage {t}" if regime is None else f"stage {t}, regime {regime!r}"
        raise InputError(f"{where}: {error}") from error


def _models(t: int, entry: Any) -> dict[Any, Any]:
    """The models by regime. A stage without regimes has the one key None."""
    if isinstance(entry, cp.Problem):
        return {None: entry}
    items = dict(enumerate(entry)) if isinstance(entry, list | tuple) else entry
    if not (isinstance(items, Mapping) and items) or not all(
        isinstance(item, cp.Problem) for item in items.values()
    ):
        wanted = "a cvxpy.Problem, or a dict with one for each regime"
        raise InputError(f"models[{t}] must be {wanted}, got {describe(entry)}")
    return _by_label(f"models[{t}]", items)


def _by_label(name: str, items: Mapping[Any, Any]) -> dict[Any, Any]:
    if len(labelled := {str(key): item for key, item in items.items()}) < len(items):
        raise InputError(f"{name} names a regime twice: {describe(list(items))}")
    return labelled


def _per_stage(name: str, given: Any, count: int) -> list[Mapping[Any, Any]]:
    if given is None or isinstance(given, Mapping):
        return [given or {}] * count
    if not isinstance(given, list | tuple) or len(given) != count:
        found = f"a list of {len(given)}" if isinstance(given, list | tuple) else describe(given)
        wanted = f"a mapping, or a list with one for each of the {count} stages"
        raise InputError(f"{name} must be {wanted}, got {found}")
    for t, entry in enumerate(given):
        if entry is not None and not isinstance(entry, Mapping):
            raise InputError(f"{name}[{t}] must be a mapping or None, got {describe(entry)}")
    return [entry or {} for entry in given]


def _is_by_regime(entry: Mapping[Any, Any], parameters: set[str]) -> bool:
    """A law may be a dict too, but then its key stands for parameters."""
    return bool(entry) and all(
        (value is None or isinstance(value, Mapping))
        and not any(isinstance(k, cp.Expression) or str(k) in parameters for k in listed(key))
        for key, value in entry.items()
    )


def _paired(t: int, models: dict[Any, Any], laws: dict[Any, Any], shared: bool) -> dict[Any, Any]:
    """Each regime's model, and the key of its mapping in `laws`."""
    if None in laws:
        return {regime: (model, None) for regime, model in models.items()}
    if None in models:
        return {regime: (models[None], regime) for regime in laws}
    if set(models) - set(laws) or (not shared and set(laws) - set(models)):
        found = f"{describe(list(models))} in models, and {describe(list(laws))} in random"
        raise InputError(f"stage {t} has the regimes {found}")
    return {regime: (model, regime) for regime, model in models.items()}


def _tag(where: str, key: Any) -> tuple[str, Any]:
    return where, key if isinstance(key, str) else id(key)  # cvxpy's == makes a constraint


class _Search:
    """Finds the keys of an argument in the models, so that none goes unused."""

    def __init__(self, name: str, kind: str) -> None:
        self._name, self._kind = name, kind
        self._keys: dict[Any, Any] = {}
        self._found: set[Any] = set()
        self._known: dict[str, dict[str, None]] = {}

    def among(self, where: str, mapping: Mapping[Any, Any], leaves: list[Any]) -> Pairs:
        """The items that concern some leaves. Each must be found once in the models of `where`."""
        if mapping:
            self._known.setdefault(where, {}).update(dict.fromkeys(k.name() for k in leaves))
        pairs = []
        for key, value in mapping.items():
            self._keys[tag := _tag(where, key)] = key
            if any(means(item, leaf) for item in listed(key) for leaf in leaves):
                self._found.add(tag)
                pairs.append((key, value))
        return pairs

    def check(self, excused: Iterable[tuple[str, Any]] = ()) -> None:
        self._found.update(_tag(*pair) for pair in excused)
        for tag, key in self._keys.items():
            if tag not in self._found:
                known = ", ".join(self._known[tag[0]]) or "none"
                raise InputError(
                    f"{self._name}: {key_title(key)!r} is not a {self._kind} of {tag[0]}; "
                    f"there are: {known}"
                )


def _reads(pairs: Pairs, leaves: list[Any]) -> Pairs:
    reads = [(find("states", key, leaves, "parameter or variable"), to) for key, to in pairs]
    for k, (leaf, _) in enumerate(reads):
        if any(leaf is other for other, _ in reads[:k]):
            raise InputError(f"states lists {leaf.name()} twice")
    return reads


def _check_namesakes(mapping: Mapping[Any, Any], case: Case, leaves: list[Any]) -> None:
    """A state's namesake would pass for a constant or a decision, and cut the link in silence."""
    names = {key.name() for key in mapping if isinstance(key, cp.Expression)}
    known = {id(item) for item in (*case.incoming, *mapping.values())}
    for name in (k.name() for k in leaves if k.name() in names and id(k) not in known):
        if not any(leaf.name() == name for leaf in case.incoming):
            raise InputError(
                f"its {name} is not the object of that name in states; give the state by name"
            )


def read_cases(models: Any, states: Any, random: Any) -> list[dict[Any, Case]]:
    """For each stage, its cases by regime. Equal cases are one object."""
    if not isinstance(models, list | tuple) or not models:
        found = "one cvxpy.Problem" if isinstance(models, cp.Problem) else describe(models)
        raise InputError(f"models must be a list with a cvxpy.Problem for each stage, got {found}")
    stages = [_models(t, entry) for t, entry in enumerate(models)]
    links, laws = (
        _per_stage("states", states, len(stages)),
        _per_stage("random", random, len(stages)),
    )
    one_link, one_law = isinstance(states, Mapping), isinstance(random, Mapping)
    names = {p.name() for own in stages for model in own.values() for p in model.parameters()}
    state_keys, law_keys = (
        _Search("states", "parameter or variable"),
        _Search("random", "parameter"),
    )
    made: dict[Any, Case] = {}
    cases: list[dict[Any, Case]] = []
    for t, own in enumerate(stages):
        entry = {} if one_law and not t else laws[t]
        by_regime = _by_label("random", entry) if _is_by_regime(entry, names) else {None: entry}
        cases.append({})
        for regime, (model, label) in _paired(t, own, by_regime, one_law).items():
            leaves = model.parameters() + model.variables()
            where = "any stage after the first" if one_law else f"stage {t}"
            where += "" if label is None else f" in regime {label!r}"
            given = law_keys.among(where, by_regime[label] or {}, model.parameters())
            pairs = state_keys.among("any stage" if one_link else f"stage {t}", links[t], leaves)
            with located(t, regime):
                case = Case(model, _reads(pairs, leaves), given)
                if t:
                    _check_namesakes(links[t], case, leaves)
            key = id(model), *(tuple(id(k) for pair in p for k in pair) for p in (pairs, given))
            cases[t][regime] = made.setdefault(key, case)
    # The first stage may read nothing, also if its mapping repeats a later one.
    state_keys.check(excused=() if one_link else [("stage 0", key) for m in links[1:] for key in m])
    law_keys.check()
    if one_law and _is_by_regime(random, names):
        seen = {regime for regimes in cases[1:] for regime in regimes}
        for label in (str(key) for key in random if str(key) not in seen):
            raise InputError(f"random has the regime {label!r}, which no later stage has")
    return cases
