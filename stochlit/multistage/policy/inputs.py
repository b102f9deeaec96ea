"""What a user tells a policy: a regime, a state and an outcome."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from stochlit.core.checks import Array, as_array, describe
from stochlit.core.errors import InputError
from stochlit.core.history.sources import key_title
from stochlit.core.labels.axes import is_default, is_keyed, keys_and_items
from stochlit.core.labels.decisions import read_decision
from stochlit.core.results import own_count
from stochlit.multistage.model.period import Noise, Period


def read_regime(t: int, period: Period, regime: Any) -> int:
    labels = period.regimes or ()
    if regime is None and len(period.kinds) == 1:
        return 0
    if str(regime) not in labels:
        wanted = f"one of {describe(list(labels))}" if labels else "left out"
        raise InputError(f"regime at stage {t} must be {wanted}, got {describe(regime)}")
    return labels.index(str(regime))


def read_state(t: int, periods: Sequence[Period], state: Any) -> Array:
    """The entries that stage t sees of the decision before."""
    if not t:
        if state is not None:
            raise InputError(
                f"the first stage's state is part of the problem; got {describe(state)}"
            )
        return np.empty(0)
    names, needed = periods[t - 1].variables, periods[t].incoming
    wanted = f"the decision of stage {t - 1}, or by name its {describe([names[j] for j in needed])}"
    if state is None:
        if needed.size:
            raise InputError(f"state must be {wanted}; got None")
        return np.empty(0)
    labels, values = read_decision("state", state, names)
    if labels is None or (is_default(labels) and not set(labels) & set(names)):
        if len(values) in (len(names), own_count(names)):
            return values[needed]
        if len(values) == len(needed):
            return values
        raise InputError(f"state must be {wanted}; got {len(values)} numbers")
    given = dict(zip(labels, values, strict=True))
    unknown = sorted(set(given) - set(names))
    if unknown or not all(names[j] in given for j in needed):
        raise InputError(f"state must be {wanted}; got {describe(unknown or list(given))}")
    return np.array([given[names[j]] for j in needed])


def _fill(name: str, noise: Noise, given: Any, draws: Array, within: Any = None) -> None:
    for key, item in zip(*keys_and_items(given), strict=True):
        title = key_title(key)
        options = [f"{within}[{title}]", title] if within else [title]
        known = {name: np.array([k]) for k, name in enumerate(noise.titles)} | dict(noise.parts)
        if (places := next((known[name] for name in options if name in known), None)) is None:
            raise InputError(f"{name} has {title!r}, and needs {describe(list(noise.titles))}")
        if is_keyed(item) and not is_default(item.keys()) and len(draws) == 1:
            _fill(name, noise, item, draws, title)
            continue
        values = as_array(f"{name}[{title!r}]", item)
        if values.size != len(draws) * len(places):
            wanted = f"{len(places)} numbers" + " for each path" * (len(draws) > 1)
            raise InputError(f"{name}[{title!r}] must have {wanted}, got shape {values.shape}")
        draws[:, places] = values.reshape(len(draws), -1)


def _table(name: str, noise: Noise, given: Any, count: int) -> Array:
    size, wanted = len(noise.titles), describe(list(noise.titles))
    if hasattr(given, "columns") and not is_default(given.columns):
        given = {label: column.to_numpy() for label, column in given.items()}
    elif hasattr(given, "iloc") and (count > 1 or is_default(given.index)):
        given = given.to_numpy()
    if is_keyed(given):
        _fill(name, noise, given, draws := np.full((count, size), np.nan))
        if missing := [a for a, b in zip(noise.titles, draws[0], strict=True) if np.isnan(b)]:
            raise InputError(f"{name} lacks {describe(missing)}")
        return draws
    if isinstance(given, tuple) and given and count == 1:  # several arrays, as a law drew them
        given = np.concatenate([as_array(name, part).ravel() for part in given])
    values = np.empty(0) if given is None else as_array(name, given)
    if values.size != count * size:
        wanted = f"the {size} random numbers {wanted}" if size else "nothing, as nothing is random"
        found = "None" if given is None else f"shape {values.shape}"
        raise InputError(f"{name} must hold {wanted}; got {found}")
    return values.reshape(count, size)


def read_outcomes(name: str, noise: Noise, given: Any, count: int = 1) -> Array:
    """Outcomes of one stage, a row each, from numbers in the order of the titles or by name."""
    draws = _table(name, noise, given, count)
    for k in noise.zeros[draws[:, noise.zeros].any(axis=0)]:
        raise InputError(f"{name} changes {noise.titles[k]}, which the model fixes at 0")
    return draws
