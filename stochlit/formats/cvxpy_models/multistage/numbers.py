"""The plain numbers that `random` and `initial` give to a stage's parameters and states."""

from typing import Any

import cvxpy as cp
import numpy as np

from stochlit.core.checks import Array, as_array, describe
from stochlit.core.errors import InputError
from stochlit.core.history.sources import key_title
from stochlit.core.labels.axes import is_keyed, keys_and_items
from stochlit.core.random_data.reading import is_random
from stochlit.formats.cvxpy_models.arguments import find, listed, means
from stochlit.formats.cvxpy_models.copies import fixed_values
from stochlit.formats.cvxpy_models.labels import Labels
from stochlit.formats.cvxpy_models.multistage.arguments import Case, located


def _number(name: str, leaf: Any, value: Any, labels: Labels, hint: str = "") -> Array:
    numbers = as_array(name, value, finite=False)
    if numbers.shape not in ((), leaf.shape):
        raise InputError(f"{name} must have shape {leaf.shape}, got shape {numbers.shape}{hint}")
    if hasattr(value, "iloc"):
        numbers = labels.plain(leaf, value, numbers)
    numbers = np.broadcast_to(numbers, leaf.shape).copy()
    if isinstance(leaf, cp.Variable) and leaf.parameters():
        return numbers  # bounds that hold parameters become rows, which check themselves
    nearest = as_array(name, leaf.project(numbers), finite=False)
    if not np.allclose(nearest, numbers, rtol=1e-9):
        kinds = ", ".join(
            k for k, on in leaf.attributes.items() if on is not None and on is not False
        )
        found = describe(numbers.tolist())
        raise InputError(f"{name} is {found}, against what {leaf.name()} declares ({kinds})")
    return nearest


def split_given(case: Case, labels: Labels) -> tuple[dict[Any, Any], dict[int, Array]]:
    """A case's laws by their keys, and its numbers by the `id` of their parameters."""
    laws, numbers, seen = {}, {}, set[int]()
    for key, value in case.given:
        group = [find("random", item, case.model.parameters(), "parameter") for item in listed(key)]
        for p in group:
            if any(p is leaf for leaf in case.incoming):
                fix = "its value comes from the stage before, or from `initial`"
                raise InputError(f"{p.name()} is in both states and random; {fix}")
            if id(p) in seen:
                raise InputError(f"random gives {p.name()} twice")
            seen.add(id(p))
        if is_random(value):
            laws[key] = value
            continue
        values = value if len(group) > 1 else [value]
        if not isinstance(values, list | tuple) or len(values) != len(group):
            wanted = "a distribution, or a tuple with a value for each"
            raise InputError(f"random must give {key_title(key)} {wanted}, got {describe(value)}")
        for p, item in zip(group, values, strict=True):
            hint = "; for a list of outcomes, write Scenarios(outcomes)"
            numbers[id(p)] = _number(f"the value of {p.name()}", p, item, labels, hint)
    return laws, numbers


def check_callbacks(cases: list[dict[Any, Case]]) -> None:
    """A `CallbackParam` may read a state or a random parameter that its own model does not show."""
    later = {case: t for t, regimes in enumerate(cases) if t for case in regimes.values()}
    varying = [
        p
        for case in later
        for p in case.model.parameters()
        if any(means(item, p) for key, _ in case.reads + case.given for item in listed(key))
    ]
    for case, t in later.items():
        if callbacks := [p for p in case.model.parameters() if isinstance(p, cp.CallbackParam)]:
            with located(t):
                fixed_values(callbacks, varying)


def _is_called(key: Any, source: Any) -> bool:
    if isinstance(source, cp.Expression):
        return means(key, source)
    return isinstance(source, str) and key_title(key) == source


def starting_values(case: Case, initial: Any, labels: Labels) -> dict[int, Array]:
    """A value for the `id` of each state that the first stage reads."""
    if initial is not None and not is_keyed(initial):
        raise InputError(f"initial must map states to their values, got {describe(initial)}")
    values: dict[int, Array] = {}
    for key, value in zip(*keys_and_items({} if initial is None else initial), strict=True):
        meant = [leaf for leaf in case.incoming if means(key, leaf)]
        meant = meant or [leaf for leaf, source in case.reads if _is_called(key, source)]
        if not meant:
            known = ", ".join(leaf.name() for leaf in case.incoming) or "none"
            raise InputError(
                f"initial has {key_title(key)!r}, and the states read here are: {known}"
            )
        for leaf in meant:
            if id(leaf) in values:
                raise InputError(f"initial gives {leaf.name()} twice")
            values[id(leaf)] = _number(f"initial[{key_title(key)!r}]", leaf, value, labels)
    for leaf in (leaf for leaf in case.incoming if id(leaf) not in values):
        # A variable's value is only what some solve has left behind.
        if isinstance(leaf, cp.Variable) or leaf.value is None:
            fix = f"pass initial={{{leaf.name()!r}: ...}}"
            raise InputError(f"the state {leaf.name()} has no value to start from; {fix}")
        values[id(leaf)] = as_array(f"the value of {leaf.name()}", leaf.value)
    return values
