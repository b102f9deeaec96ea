"""From the `Stage`s that a user lists to a `Period` for each step in time."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices, Sparse, describe
from stochlit.core.errors import InputError
from stochlit.core.history.rows import History
from stochlit.core.labels.axes import Labels, is_rising
from stochlit.core.random_data.reading import leaves
from stochlit.core.random_data.vectors import Independent
from stochlit.multistage.model.period import Noise, Period
from stochlit.multistage.stage import Stage
from stochlit.twostage.inputs.feed import Entry, set_entries


def read_regimes(t: int, given: Any) -> tuple[Labels | None, list[Stage]]:
    """The labels of an entry of `stages`, and its stages."""
    if isinstance(given, Stage):
        return None, [given]
    items = dict(enumerate(given)) if isinstance(given, list | tuple) else given
    if not (isinstance(items, Mapping) and items) or not all(
        isinstance(item, Stage) for item in items.values()
    ):
        wanted = "a Stage, or a list or dict with a Stage for each regime"
        raise InputError(f"stages[{t}] must be {wanted}, got {describe(given)}")
    labels = tuple(map(str, items))
    if len(set(labels)) < len(labels):
        raise InputError(f"stages[{t}] names a regime twice: {describe(list(items))}")
    return labels, list(items.values())


def _columns(t: int, stage: Stage, names: Labels | None, size: int) -> Indices:
    """Which variable of the stage before each column of T stands for."""
    labels, count = stage._before, stage.T.shape[1]
    if labels and names and not (is_rising(labels) and set(labels).isdisjoint(names)):
        if unknown := [label for label in labels if label not in names]:
            found = (
                f"{describe(unknown)}, which stage {t - 1} lacks; it has {describe(list(names))}"
            )
            raise InputError(f"T of stage {t} has the columns {found}")
        return np.array([names.index(label) for label in labels], np.intp)
    if labels and not is_rising(labels):
        raise InputError(
            f"T of stage {t} has the columns {describe(list(labels))}, and stage {t - 1} has no "
            "names; give it `names`, or make T a plain array"
        )
    if count not in (0, size):
        wanted = f"a column for each of the {size} variables of stage {t - 1}"
        raise InputError(f"T of stage {t} must have {wanted}, or labelled columns; got {count}")
    return np.arange(count)


def _widened(t: int, stage: Stage, names: Labels | None, size: int) -> tuple[Sparse, list[Entry]]:
    """T and the random entries, with the columns of the stage before."""
    columns, T = _columns(t, stage, names, size), stage.T.tocoo()
    entries = [(*e[:2], int(columns[e[2]])) if e[0] == "T" else e for e in stage._feed.entries]
    return sparse.csr_array((T.data, (T.row, columns[T.col])), (len(stage.h), size)), entries


def with_start(stage: Stage, start: Array) -> Stage:
    """A first stage whose T has been applied to the state before it."""
    twin = copy.copy(stage)
    twin.h, twin.T = stage.h - stage.T @ start, sparse.csr_array((len(stage.h), 0))
    twin._before = None
    return twin


def _noise(t: int, stage: Stage, places: Indices, count: int) -> Noise:
    feed, sources = stage._feed, stage._sources()
    law = Independent([leaf for source in sources for leaf in leaves(source.law)])
    if any(isinstance(part, History) for part in law.parts):
        raise InputError(
            f"stage {t} has a History, whose rows cannot judge a policy over many stages. Give "
            "some as Scenarios, and judge on other whole paths with `evaluate(..., data=paths)`"
        )
    moves = sparse.eye_array(len(places)) if feed.matrix is None else feed.matrix
    spread = sparse.csr_array(
        (np.ones(len(places)), (places, range(len(places)))), (count, len(places))
    )
    titles: list[str] = []
    parts: dict[str, list[Indices]] = {}
    for source in sources:
        own = {name: at.reshape(part.shape or -1) for name, (at, part) in source.parts.items()}
        for name, at in ({source.name: np.arange(source.law.size)} | own).items():
            parts.setdefault(name, []).append(len(titles) + at.ravel())
        titles += source.titles
    titles = [f"{a} ({k})" if titles.count(a) > 1 else a for k, a in enumerate(titles)]
    named = {name: found[0] for name, found in parts.items() if len(found) == 1}
    return Noise(sparse.csr_array(spread @ moves), tuple(titles), named, law, stage._zeros)


def _check_alike(t: int, stages: Sequence[Stage]) -> None:
    first = stages[0]
    for other in stages[1:]:
        faults = {
            "numbers of variables and rows": other.W.shape != first.W.shape,
            "names, in the same order": (other.names, other._row_names)
            != (first.names, first._row_names),
            "integer variables": not np.array_equal(other.integrality, first.integrality),
        }
        for what in (what for what, differs in faults.items() if differs):
            raise InputError(f"the regimes of stage {t} must have the same {what}, and do not")


def _limits(rows: list[Array]) -> Array:
    table = np.array(rows)
    return table[:1] if (table == table[0]).all() else table


def _differences(arrays: Sequence[dict[str, Any]]) -> list[Entry]:
    found: dict[Entry, None] = {}
    for other in arrays[1:]:
        for name, data in other.items():
            places = zip(*(data - arrays[0][name]).nonzero(), strict=True)
            found |= dict.fromkeys((name, *map(int, place)) for place in places)
    return list(found)


def period_of(
    t: int, stages: Sequence[Stage], before: Period | None, transition: Sparse, labels: Any
) -> Period:
    """The stages of one step in time, as one."""
    _check_alike(t, stages)
    names, size = (before.names, len(before.c)) if before else (None, 0)
    links, own = zip(*(_widened(t, stage, names, size) for stage in stages), strict=True)
    arrays = [{"c": s.c, "W": s.W, "T": T, "h": s.h} for s, T in zip(stages, links, strict=True)]
    entries = list(dict.fromkeys([*(e for mine in own for e in mine), *_differences(arrays)]))
    number, offsets, noises = {e: k for k, e in enumerate(entries)}, [], []
    for stage, mine, fixed in zip(stages, own, arrays, strict=True):
        places, drawn = np.array([number[e] for e in mine], np.intp), set(mine)
        offsets.append(np.array([0.0 if e in drawn else fixed[e[0]][e[1:]] for e in entries]))
        offsets[-1][places] += stage._feed.offset
        noises.append(_noise(t, stage, places, len(entries)))
    fixed, first = dict(arrays[0]), stages[0]
    set_entries(fixed, entries, np.zeros(len(entries)))
    for name in ("low", "high", "row_low", "row_high"):
        fixed[name] = _limits([getattr(stage, name) for stage in stages])
    return Period(
        **fixed,
        entries=entries,
        integrality=first.integrality,
        offsets=np.array(offsets),
        noises=noises,
        kinds=np.arange(len(stages)),
        transition=transition,
        names=first.names,
        row_names=first._row_names and tuple(first._row_names),
        regimes=labels,
    )
