"""Copies of a cvxpy model to work on, so that the user's own keeps its values and its cache."""

from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.transforms.indicator import indicator
from cvxpy.transforms.partial_optimize import PartialProblem

from stochlit.core.errors import InputError


def nodes(*roots: Any) -> Iterator[Any]:
    """Every part of some expressions or constraints, each after its own parts."""
    for root in roots:
        yield from nodes(*root.args)
        yield root


def fixed_values(parameters: list[Any], varying: list[Any]) -> dict[int, Any]:
    """Constants for the `id` of each parameter that is not among the varying ones.

    Those have no value meanwhile, so that a `CallbackParam` that reads one gets none.
    """
    hidden = {id(p): (p, p._value) for p in varying}
    try:
        for parameter in varying:
            parameter._value = None
        return {id(p): cp.Constant(_value(p)) for p in parameters if id(p) not in hidden}
    finally:
        for parameter, value in hidden.values():
            parameter._value = value


def _value(parameter: Any) -> Any:
    if not isinstance(parameter, cp.CallbackParam):
        if parameter.value is None:
            raise InputError(f"parameter {parameter.name()} needs a value or a distribution")
        return parameter.value
    message = (
        f"CallbackParam {parameter.name()} has no value without the random parameters; write it "
        "as an expression in them, or give it a joint distribution with them"
    )
    try:
        value = parameter.value
    except Exception as error:
        raise InputError(message) from error
    if value is None:
        raise InputError(message)
    return value


def _twin(variable: Any, relax: bool) -> tuple[Any, list[Any]]:
    """A variable without a value, on which cvxpy can stumble; and its attributes that are rows."""
    attributes, rows = dict(variable.attributes), []
    if variable.parameters():
        low, high = variable.bounds
        attributes["bounds"], rows = None, [variable >= low, variable <= high]
    if relax:
        if attributes["boolean"] is True:
            rows += [variable >= 0, variable <= 1]
        elif attributes["boolean"]:
            binary = np.zeros(variable.shape, bool)
            binary[tuple(variable.boolean_idx)] = True
            rows += [variable[binary] >= 0, variable[binary] <= 1]
        attributes |= {"boolean": False, "integer": False}
    twin = cp.Variable(variable.shape, name=variable.name(), **attributes)
    if variable.is_nonneg() and not twin.is_nonneg() and relax:  # convexity may rest on the sign
        twin = cp.Variable(variable.shape, name=variable.name(), **attributes | {"nonneg": True})
    return twin, rows


def copy_model(
    model: Any, first: Any, random: dict[int, Any], relax: bool = False
) -> tuple[Any, list[Any], Any]:
    """The cost to minimize, the constraints and the first stage, in new variables.

    `random` has a stand-in for the `id` of each random parameter, and may have some for other
    parameters and for variables. `relax` drops integrality.
    """
    constraints = list(model.constraints)
    varying = [p for p in model.parameters() if id(p) in random]
    replacements = random | fixed_values(model.parameters(), varying)
    for variable in model.variables():
        twin, rows = _twin(variable, relax)
        replacements.setdefault(id(variable), twin)
        constraints += rows
    for node in nodes(model.objective, *model.constraints):
        if isinstance(node, PartialProblem):
            raise InputError("model uses partial_optimize; state that part in the model itself")
        if isinstance(node, indicator) and id(node) not in replacements:
            # A zero that is convex, as the indicator is, leaves cvxpy's rules in force.
            replacements[id(node)] = cp.abs(cp.Variable(name="indicator", bounds=[0, 0]))
            constraints += node.args
    cost = model.objective.expr.tree_copy(replacements)
    return (
        -cost if isinstance(model.objective, cp.Maximize) else cost,
        [constraint.tree_copy(replacements) for constraint in constraints],
        first.tree_copy(replacements),
    )
