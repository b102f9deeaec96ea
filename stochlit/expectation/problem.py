# Generated from book/foundations/expectation.ipynb; edit that, not this.
"""Problems whose objective and constraints are expectations of smooth functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stochlit.core.checks import Array, Mask, as_vector, describe
from stochlit.core.errors import InputError
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.random_data import as_random

__all__ = ["Deterministic", "ExpectationProblem", "Maximum"]


@dataclass(frozen=True)
class Deterministic:
    """A function without randomness: `f(x)` is a number or has shape (m,).

    Its derivative `jac(x)`, of shape (n,) or (m, n), may be left out.
    """

    f: Callable[..., Any]
    jac: Callable[..., Any] | None = None


@dataclass(frozen=True)
class Maximum:
    """The largest of r smooth random functions: `pieces(x, xi)` has shape (N, r).

    Their derivative `jac(x, xi)`, of shape (N, r, n), may be left out.
    """

    pieces: Callable[..., Any]
    jac: Callable[..., Any] | None = None


def differences(
    f: Callable[[Array], Array], x: Array, low: Array, high: Array, typical: Array
) -> Array:
    """The derivative of f along a new last axis, to second order, from within the bounds."""
    steps, columns, here = 6e-6 * np.maximum(abs(x), typical), [], None
    for j, step in enumerate(steps):
        move, below, above = np.eye(1, len(x), j)[0], x[j] - low[j], high[j] - x[j]
        if min(below, above) >= step or min(below, above) < -step:
            columns.append((f(x + step * move) - f(x - step * move)) / (2 * step))
            continue
        here = f(x) if here is None else here
        step = min(step, max(below, above) / 2) * (1 if above > below else -1)
        near, far = f(x + step * move) - here, f(x + 2 * step * move) - here
        columns.append((4 * near - far) / (2 * step or 1))
    return np.stack(columns, axis=-1)


class NotFinite(InputError):
    """A function returned NaN or an infinity. A line search may catch this and step back."""


@dataclass(frozen=True)
class Domain:
    """What a function needs to know of its problem: the bounds, x's scale and a draw's shape."""

    low: Array
    high: Array
    typical: Array
    shape: tuple[int, ...]


def _call(name: str, f: Callable[..., Any], x: Array, xi: Array | None) -> Array:
    with np.errstate(all="ignore"):
        returned = f(x.copy()) if xi is None else f(x.copy(), xi)
    try:
        array = np.asarray(returned.toarray() if hasattr(returned, "toarray") else returned)
        if returned is None or array.dtype.kind in "cSUMm":
            raise TypeError
        array = array.astype(float, copy=False)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} must return real numbers, got {describe(returned)} at {_point(x)}"
        ) from None
    if not np.isfinite(array).all():
        where = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0]
        value = np.atleast_1d(array)[tuple(where)]
        draw = (
            f", for the draw {describe(xi[where[0]].tolist())}"
            if xi is not None and array.shape[:1] == (len(xi),)
            else ""
        )
        raise NotFinite(
            f"{name} returned {'NaN' if np.isnan(value) else value} at {_point(x)}{draw}"
        )
    return array


def _point(x: Array) -> str:
    entries = ", ".join(f"{entry:.6g}" for entry in x[:20])
    return f"x = [{entries}{', ...' if len(x) > 20 else ''}]"


class Part:
    """One of the user's functions, with checked calls.

    It has `width` smooth columns. These are its `size` rows, or, for a `Maximum`, the pieces of
    its one row. Without randomness, the leading axis of what it returns has length one.
    """

    def __init__(
        self, name: str, given: Any, jac: Any, domain: Domain, x0: Array, trial: Array
    ) -> None:
        self.name, self.domain = name, domain
        self.random = type(given).__name__ != "Deterministic"
        self.is_max = type(given).__name__ == "Maximum"
        if self.is_max or not self.random:
            if jac is not None and given.jac is not None:
                raise InputError(f"the derivative of {name} was given twice")
            given, jac = given.pieces if self.is_max else given.f, given.jac if jac is None else jac
        self.f, self.jac = (
            given,
            getattr(jac, "f", jac) if type(jac).__name__ == "Deterministic" else jac,
        )
        if not callable(self.f) or not (self.jac is None or callable(self.jac)):
            found = describe(self.jac if callable(self.f) else self.f)
            raise InputError(f"{name} and its derivative must be functions, got {found}")
        try:
            first = _call(name, self.f, x0, self._xi(trial))
            self.width = first.shape[-1] if first.ndim > self.random else 1
            # Two batch sizes, so that a transposed answer cannot pass by luck.
            for draws in (trial, trial[:2]):
                self.columns(x0, draws)
                if self.jac is not None:
                    self.column_slopes(x0, draws)
        except InputError:
            raise
        except (TypeError, ValueError, IndexError) as error:
            call = (
                f"(x, xi), with xi of shape {(len(trial), *domain.shape)}" if self.random else "(x)"
            )
            hint = (
                "; wrap a function of x alone in Deterministic"
                if self.random and "argument" in str(error)
                else ""
            )
            failure = f"{name} or its derivative failed at {_point(x0)}"
            raise InputError(f"{failure} when called as {call}: {error}{hint}") from error
        if not self.width:
            raise InputError(f"{name} must return at least one value, got shape {first.shape}")
        self.size = 1 if self.is_max else self.width

    def _xi(self, draws: Array) -> Array | None:
        if not self.random:
            return None
        xi = draws.reshape(len(draws), *self.domain.shape).view()
        xi.flags.writeable = False  # the same draws are used again
        return xi

    def _checked(self, name: str, f: Any, x: Array, draws: Array, tail: tuple[int, ...]) -> Array:
        array, lead = _call(name, f, x, self._xi(draws)), (len(draws),) if self.random else ()
        full, short = (*lead, self.width, *tail), (*lead, *tail)
        alone = self.width == 1 and (array.shape == short or (tail == (1,) and array.shape == lead))
        if array.shape != full and not alone:
            wanted = f"{short if self.width == 1 else full}" + (
                f" for {len(draws)} draws" if lead else ""
            )
            raise InputError(
                f"{name} must return shape {wanted}, got shape {array.shape} at {_point(x)}"
            )
        return array.reshape(-1, self.width, *tail)

    def columns(self, x: Array, draws: Array) -> Array:
        """The smooth columns, of shape (N, width)."""
        return self._checked(self.name, self.f, x, draws, ())

    def column_slopes(self, x: Array, draws: Array) -> Array:
        """Their derivatives, of shape (N, width, n)."""
        if self.jac is not None:
            return self._checked(f"the derivative of {self.name}", self.jac, x, draws, (len(x),))
        at = self.domain
        return differences(lambda y: self.columns(y, draws), x, at.low, at.high, at.typical)

    def values(self, x: Array, draws: Array) -> Array:
        """The rows, of shape (N, size)."""
        columns = self.columns(x, draws)
        return columns.max(axis=1, keepdims=True) if self.is_max else columns

    def jacobian(self, x: Array, draws: Array) -> Array:
        """Their derivatives, of shape (N, size, n); a maximum has that of its largest piece."""
        slopes = self.column_slopes(x, draws)
        if not self.is_max:
            return slopes
        return slopes[np.arange(len(draws)), self.columns(x, draws).argmax(axis=1), None]


class Functions:
    """The objective, the inequalities or the equalities of a problem, as `size` rows.

    `draws` are flat, as `problem.distribution.draw` and `Sample.load` give them. `random` marks
    the rows that depend on the draw; the others are repeated for each. Do not write to a result.
    """

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = tuple(parts)
        self.size = sum(part.size for part in parts)
        self.random: Mask = np.array(
            [part.random for part in parts for _ in range(part.size)], dtype=bool
        )

    def values(self, x: Array, draws: Array) -> Array:
        """Each draw's values, of shape (N, size)."""
        return _side_by_side([part.values(x, draws) for part in self.parts], len(draws), ())

    def jacobian(self, x: Array, draws: Array) -> Array:
        """Each draw's derivatives, of shape (N, size, n)."""
        return _side_by_side(
            [part.jacobian(x, draws) for part in self.parts], len(draws), (len(x),)
        )


def _side_by_side(arrays: list[Array], count: int, tail: tuple[int, ...]) -> Array:
    full = [a if len(a) == count else np.broadcast_to(a, (count, *a.shape[1:])) for a in arrays]
    return (
        full[0] if len(full) == 1 else np.concatenate([np.empty((count, 0, *tail)), *full], axis=1)
    )


def _functions(
    name: str, given: Any, jac: Any, domain: Domain, x0: Array, trial: Array
) -> Functions:
    if given is None and jac is not None:
        raise InputError(f"{name}_jac was given without {name}")
    if not isinstance(given, list | tuple):
        return Functions([] if given is None else [Part(name, given, jac, domain, x0, trial)])
    jacs = [None] * len(given) if jac is None else jac
    if not isinstance(jacs, list | tuple) or len(jacs) != len(given):
        wanted = f"a list of {len(given)} functions or None, like {name}"
        raise InputError(f"{name}_jac must be {wanted}, got {describe(jac)}")
    pairs = enumerate(zip(given, jacs, strict=True))
    return Functions([Part(f"{name}[{j}]", *pair, domain, x0, trial) for j, pair in pairs])


def _domain(x0: Array, region: Polyhedron, shape: tuple[int, ...]) -> Domain:
    # Small starting values and narrow bounds reveal a variable in small units.
    typical = np.minimum(np.where(x0 == 0, 1.0, abs(x0).clip(1e-3, 1)), region.high - region.low)
    return Domain(region.low, region.high, np.where(typical > 0, typical, 1.0), shape)


def _names(names: Any, size: int) -> tuple[str, ...] | None:
    if names is not None and (isinstance(names, str) or np.shape(names) != (size,)):
        raise InputError(f"names must be a list of {size} names, got {describe(names)}")
    return None if names is None else tuple(map(str, names))


class ExpectationProblem:
    """Minimize E F(x, ξ) subject to E G(x, ξ) <= 0, E H(x, ξ) = 0 and linear constraints.

    Parameters
    ----------
    objective : `F(x, xi)`, which takes N draws and returns shape (N,); or a `Deterministic` or a
        `Maximum`.
    sample : the law of ξ: a SciPy distribution, a list of them, `Scenarios` or `(rng, n) -> array`.
    x0 : a starting point with n entries. It need not be feasible.
    inequality, equality : like `objective`, with shape (N,) or (N, m); or lists of such.
    A_ub, b_ub, A_eq, b_eq, bounds : as in `scipy.optimize.linprog`, but x is free by default.
    objective_grad, inequality_jac, equality_jac : derivatives of shape (N, n) or (N, m, n), in a
        list if the functions are. Missing ones come from differences on common draws.
    names : names for the entries of x.

    Examples
    --------
    >>> import stochlit as sl
    >>> problem = sl.ExpectationProblem(
    ...     objective=lambda x, xi: (x[0] - xi) ** 2, sample=sl.Scenarios([1, 3]), x0=[0]
    ... )
    >>> sl.evaluate(problem, [2]).value
    1.0
    """

    family = "expectation"

    def __init__(
        self,
        *,
        objective: Any,
        sample: Any,
        x0: Any,
        inequality: Any = None,
        equality: Any = None,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        bounds: Any = None,
        objective_grad: Any = None,
        inequality_jac: Any = None,
        equality_jac: Any = None,
        names: Any = None,
    ) -> None:
        self.x0 = as_vector("x0", x0)
        if not self.x0.size:
            raise InputError("x0 must have at least one entry, got none")
        self.size, self.names = len(self.x0), _names(names, len(self.x0))
        self.region = Polyhedron.from_linprog(self.size, A_ub, b_ub, A_eq, b_eq, bounds)
        self.distribution = as_random("sample", sample)
        start = self.x0.clip(self.region.low, self.region.high)
        self.domain = _domain(start, self.region, self.distribution.shape)
        trial = self.domain, start, self.distribution.draw(np.random.default_rng(0), 3)
        self.objective = Functions([Part("objective", objective, objective_grad, *trial)])
        self.inequality = _functions("inequality", inequality, inequality_jac, *trial)
        self.equality = _functions("equality", equality, equality_jac, *trial)
        if self.objective.size != 1:
            raise InputError(f"objective must return one value per draw, got {self.objective.size}")

    def point(self, x: Any, name: str = "x") -> Array:
        """A checked decision; None stands for `x0`, moved inside the bounds."""
        if x is None and name == "x0":
            return self.x0.clip(self.region.low, self.region.high)
        return as_vector(name, x, self.size)

    def __repr__(self) -> str:
        sizes = f"inequalities={self.inequality.size}, equalities={self.equality.size}"
        rows = len(self.region.row_low)
        return f"ExpectationProblem(variables={self.size}, {sizes}, linear_rows={rows})"
