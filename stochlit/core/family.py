"""How a problem class is connected to its methods."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from stochlit.core.checks import describe
from stochlit.core.errors import InputError
from stochlit.core.estimates import Estimate
from stochlit.core.results import Certificate, Result


@dataclass(frozen=True)
class Family:
    """The entry points of one family; its `interface` module holds one, as `FAMILY`.

    Each function takes the problem (then x, for `evaluate` and `validate`) and keywords.
    `methods` maps a method's name to "module:function", so that only the method used is imported.
    `choose(problem, samples)` names the method that "auto" stands for.
    """

    methods: Mapping[str, str]
    choose: Callable[[Any, int | str | None], str]
    evaluate: Callable[..., Estimate]
    validate: Callable[..., Certificate]

    def method(self, name: str) -> Callable[..., Result]:
        module, function = self.methods[name].split(":")
        found: Callable[..., Result] = getattr(importlib.import_module(module), function)
        return found


def family_of(problem: object) -> Family:
    """The family that a problem names."""
    name = getattr(type(problem), "family", None)
    if not isinstance(name, str):
        raise InputError(f"problem must be one of stochlit's problems, got {describe(problem)}")
    family: Family = importlib.import_module(f"stochlit.{name}.interface").FAMILY
    return family


def keywords_for(
    function: Callable[..., Any], label: str, common: Mapping[str, Any], options: Mapping[str, Any]
) -> dict[str, Any]:
    """The `common` settings that are set and that a function takes, and the checked `options`."""
    parameters = inspect.signature(function).parameters.values()
    accepted = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]
    valid = [name for name in accepted if name not in common]
    if unknown := [name for name in options if name not in valid]:
        listed = ", ".join(valid) or "none"
        raise InputError(f"{label} has no option {unknown[0]!r}; its options are: {listed}")
    return {k: v for k, v in common.items() if k in accepted and v is not None} | dict(options)
