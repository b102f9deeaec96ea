# Generated from book/foundations/expectation.ipynb; edit that, not this.
"""Problems whose objective and constraints are expectations of smooth functions."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Mask, as_array, as_between, as_vector, describe
from stochlit.core.errors import InputError
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.random_data import RandomVector, as_random
from stochlit.core.sampling import Sample

__all__ = ["CVaR", "Deterministic", "ExpectationProblem", "Maximum", "buffered_failure"]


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


@dataclass(frozen=True)
class CVaR:
    """The mean of the worst `1 - level` share of a loss, minus `limit`.

    Use it as an objective, or as an inequality to keep the CVaR at most `limit`. The problem
    appends the auxiliary variable z to x; your functions, bounds and `x0` never see it.

    Parameters
    ----------
    loss : `loss(x, xi)` of shape (N,); or (N, r), and then the largest of the r counts.
    jac : its derivative, of shape (N, n) or (N, r, n); it may be left out.
    weight : below 1, the function is `weight * CVaR + (1 - weight) * mean` of a single loss.
    """

    loss: Callable[..., Any]
    level: float = 0.95
    limit: float = 0.0
    jac: Callable[..., Any] | None = None
    weight: float = 1.0

    def __post_init__(self) -> None:
        as_between("level", self.level, 0, 1)
        as_between("limit", self.limit, -np.inf)
        if as_between("weight", self.weight) > 1:
            raise InputError(f"weight must be at most 1, got {self.weight}")


def buffered_failure(
    limit_states: Callable[..., Any], probability: float, jac: Callable[..., Any] | None = None
) -> CVaR:
    """The inequality "the buffered failure probability is at most `probability`".

    `limit_states(x, xi)` has shape (N,) or (N, r); the system fails if one of them is positive.
    """
    return CVaR(limit_states, 1 - as_between("probability", probability, 0, 1), jac=jac)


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


def _padded(slopes: Array, size: int) -> Array:
    extra = size - slopes.shape[-1]
    return (
        np.concatenate([slopes, np.zeros((*slopes.shape[:-1], extra))], axis=-1)
        if extra
        else slopes
    )


class Part:
    """One of the user's functions, with checked calls.

    It has `width` smooth columns. These are its `size` rows, or, for a `Maximum`, the pieces of
    its one row. Without randomness, the leading axis of what it returns has length one.
    """

    tail: "Tail | None" = None

    def __init__(
        self, name: str, given: Any, jac: Any, domain: Domain, x0: Array, trial: Array
    ) -> None:
        self.name, self.domain, self.n = name, domain, len(x0)
        self.random, self.is_max = not isinstance(given, Deterministic), isinstance(given, Maximum)
        if self.is_max or not self.random:
            if jac is not None and given.jac is not None:
                raise InputError(f"the derivative of {name} was given twice")
            given, jac = given.pieces if self.is_max else given.f, given.jac if jac is None else jac
        self.f, self.jac = given, jac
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
        array, lead = (
            _call(name, f, x[: self.n], self._xi(draws)),
            (len(draws),) if self.random else (),
        )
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
            return _padded(self._given_slopes(x, draws), len(x))
        return self.differenced(lambda y: self.columns(y, draws), x)

    def _given_slopes(self, x: Array, draws: Array) -> Array:
        return self._checked(f"the derivative of {self.name}", self.jac, x, draws, (self.n,))

    def differenced(
        self, f: Callable[[Array], Array], x: Array, typical: Array | None = None
    ) -> Array:
        """The derivative of f in the user's variables, and zero in the auxiliary ones."""
        at = self.domain
        typical = at.typical if typical is None else typical[: self.n]
        return _padded(differences(f, x[: self.n], at.low, at.high, typical), len(x))

    def summed_slopes(self, x: Array, draws: Array, weights: Array, typical: Array) -> Array:
        """Each column's derivative summed over the draws with weights (width, N): (width, n)."""
        if self.jac is not None:
            slopes = self._given_slopes(x, draws).transpose(1, 0, 2)
            return _padded((weights[:, None] @ slopes)[:, 0], len(x))
        return self.differenced(
            lambda y: np.einsum("kl,lk->k", weights, self.columns(y, draws)), x, typical
        )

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


@dataclass(frozen=True)
class Tail:
    """A CVaR's parameters: the tail's `share` of the draws, and the `index` of its z in x."""

    share: float
    limit: float
    weight: float
    index: int


class TailPart(Part):
    """A CVaR as the expectation of z + max(loss - z, 0) / share. Its columns are the losses."""

    tail: Tail

    def __init__(self, name: str, given: CVaR, jac: Any, index: int, *context: Any) -> None:
        super().__init__(name, Maximum(given.loss, given.jac), jac, *context)
        self.tail = Tail(1 - given.level, given.limit, given.weight, index)
        if given.weight < 1 and self.width > 1:
            raise InputError(f"{name} has a weight below 1 and needs one loss, got {self.width}")

    def values(self, x: Array, draws: Array) -> Array:
        tail, loss = self.tail, super().values(x, draws)
        z = x[tail.index]
        risk = z + np.maximum(loss - z, 0) / tail.share
        return np.asarray(tail.weight * risk + (1 - tail.weight) * loss - tail.limit)

    def jacobian(self, x: Array, draws: Array) -> Array:
        tail, slopes = self.tail, np.zeros((len(draws), 1, len(x)))
        beyond = (super().values(x, draws)[:, 0] > x[tail.index]) * tail.weight / tail.share
        factors = beyond + (1 - tail.weight)
        if (rows := np.flatnonzero(factors)).size:
            slopes[rows] = factors[rows, None, None] * super().jacobian(x, draws[rows])
        slopes[:, 0, tail.index] = tail.weight - beyond
        return slopes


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


def upper_quantile(values: Array, weights: Array, share: float) -> float:
    """The least of the values that is exceeded with probability at most `share`."""
    if weights.min() == weights.max():
        rank = max(len(values) - 1 - int(share * len(values)), 0)
        return float(np.partition(values, rank)[rank])
    return float(np.quantile(values, max(1 - share, 0), weights=weights, method="inverted_cdf"))


def value_at_risk(part: TailPart, x: Array, law: RandomVector) -> float:
    """The best z for a decision: exact for a small finite law, else from a fixed pilot sample."""
    size = min(int(2000 / part.tail.share), 2**20)
    listed = law.count is not None and law.count <= 2**20
    blocks = (block.load(law) for block in Sample(law, "all" if listed else size, rng=0))
    pairs = [(part.columns(x, draws).max(axis=1), weights) for draws, weights in blocks]
    losses, weights = map(np.concatenate, zip(*pairs, strict=True))
    return upper_quantile(losses, weights, part.tail.share)


class _Reader:
    """Turns the user's functions into parts, and numbers the auxiliary variables."""

    def __init__(self, domain: Domain, x0: Array, trial: Array) -> None:
        self.context, self.size = (domain, x0, trial), len(x0)
        self.tails: list[TailPart] = []

    def part(self, name: str, given: Any, jac: Any) -> Part:
        if not isinstance(given, CVaR):
            return Part(name, given, jac, *self.context)
        if name.startswith("equality"):
            raise InputError(f"{name} cannot be a CVaR; use it as an objective or an inequality")
        self.tails.append(TailPart(name, given, jac, self.size + len(self.tails), *self.context))
        return self.tails[-1]

    def functions(self, name: str, given: Any, jac: Any) -> Functions:
        if given is None and jac is not None:
            raise InputError(f"{name}_jac was given without {name}")
        if not isinstance(given, list | tuple):
            return Functions([] if given is None else [self.part(name, given, jac)])
        jacs = [None] * len(given) if jac is None else jac
        if not isinstance(jacs, list | tuple) or len(jacs) != len(given):
            wanted = f"a list of {len(given)} functions or None, like {name}"
            raise InputError(f"{name}_jac must be {wanted}, got {describe(jac)}")
        pairs = enumerate(zip(given, jacs, strict=True))
        return Functions([self.part(f"{name}[{j}]", *pair) for j, pair in pairs])


def _domain(x0: Array, region: Polyhedron, shape: tuple[int, ...]) -> Domain:
    # Small starting values and narrow bounds reveal a variable in small units.
    typical = np.minimum(np.where(x0 == 0, 1.0, abs(x0).clip(1e-3, 1)), region.high - region.low)
    return Domain(region.low, region.high, np.where(typical > 0, typical, 1.0), shape)


def _widened(region: Polyhedron, extra: int) -> Polyhedron:
    """The region with `extra` more variables, all free."""
    A = sparse.hstack([region.A, sparse.csr_array((region.A.shape[0], extra))], format="csr")
    free = np.full(extra, np.inf)
    return replace(region, A=A, low=np.r_[region.low, -free], high=np.r_[region.high, free])


def _names(names: Any, size: int, tails: list[TailPart]) -> tuple[str, ...] | None:
    if names is None and not tails:
        return None
    names = [f"x[{j}]" for j in range(size)] if names is None else names
    if isinstance(names, str) or np.shape(names) != (size,):
        raise InputError(f"names must be a list of {size} names, got {describe(names)}")
    return (*map(str, names), *(f"z of {part.name}" for part in tails))


class ExpectationProblem:
    """Minimize E F(x, ξ) subject to E G(x, ξ) <= 0, E H(x, ξ) = 0 and linear constraints.

    Parameters
    ----------
    objective : `F(x, xi)`, which takes N draws and returns shape (N,); or a `Deterministic`, a
        `Maximum` or a `CVaR`.
    sample : the law of ξ: a SciPy distribution, a list of them, `Scenarios` or `(rng, n) -> array`.
    x0 : a starting point with n entries. It need not be feasible.
    inequality, equality : like `objective`, with shape (N,) or (N, m); or lists of such.
    A_ub, b_ub, A_eq, b_eq, bounds : as in `scipy.optimize.linprog`, but x is free by default.
    objective_grad, inequality_jac, equality_jac : derivatives of shape (N, n) or (N, m, n), in a
        list if the functions are. Missing ones come from differences on common draws.
    names : names for the entries of x.

    Each `CVaR` appends an auxiliary variable: a solution has `size` entries, of which the first
    `decisions` are yours. `evaluate` and `validate` take a point of either length.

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
        x0 = as_vector("x0", x0)
        if not x0.size:
            raise InputError("x0 must have at least one entry, got none")
        region = Polyhedron.from_linprog(len(x0), A_ub, b_ub, A_eq, b_eq, bounds)
        self.distribution, start = as_random("sample", sample), x0.clip(region.low, region.high)
        domain = _domain(start, region, self.distribution.shape)
        reader = _Reader(domain, start, self.distribution.draw(np.random.default_rng(0), 3))
        self.objective = Functions([reader.part("objective", objective, objective_grad)])
        if self.objective.size != 1:
            raise InputError(f"objective must return one value per draw, got {self.objective.size}")
        self.inequality = reader.functions("inequality", inequality, inequality_jac)
        self.equality = reader.functions("equality", equality, equality_jac)
        self.tails, self.decisions = reader.tails, len(x0)
        self.size, self.names = len(x0) + len(self.tails), _names(names, len(x0), self.tails)
        self.region = _widened(region, len(self.tails))
        losses = [part.columns(start, reader.context[2]).max() for part in self.tails]
        self.x0 = np.r_[x0, losses]
        self.domain = _domain(np.r_[start, losses], self.region, self.distribution.shape)

    def point(self, x: Any, name: str = "x") -> Array:
        """A checked point of full size; auxiliary variables that are left out are filled in.

        With the name "x0", None stands for the problem's own start, moved inside the bounds.
        """
        if x is None and name == "x0":
            return np.asarray(np.clip(self.x0, self.region.low, self.region.high))
        if as_array(name, x).size == self.size:
            return as_vector(name, x, self.size)
        x = as_vector(name, x, self.decisions)
        return np.array([*x, *(value_at_risk(part, x, self.distribution) for part in self.tails)])

    def __repr__(self) -> str:
        sizes = f"inequalities={self.inequality.size}, equalities={self.equality.size}"
        rows = len(self.region.row_low)
        return f"ExpectationProblem(variables={self.size}, {sizes}, linear_rows={rows})"
