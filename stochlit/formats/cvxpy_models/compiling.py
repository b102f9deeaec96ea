"""Compile a cvxpy model into one table of numbers.

cvxpy compiles a model whose parameters follow its DPP rules into matrices that are affine in
those parameters. Compiling at zero and along each axis therefore reveals the random entries.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solvers.conic_solvers.scipy_conif import SCIPY
from scipy import sparse

from stochlit.core.checks import Array, Indices, Mask, Sparse
from stochlit.core.errors import InputError
from stochlit.core.history.sources import entry_titles
from stochlit.formats.cvxpy_models.arguments import Laws, Marked, entry_names
from stochlit.formats.cvxpy_models.copies import copy_model, nodes

# So long a step that a tiny slope is not rounded away beside a huge constant.
_STEP = 2.0**300
_NOT_FINITE = "it has a NaN, or an infinity other than a limit that always holds"


class _RowsOnly(SCIPY):  # type: ignore[misc]
    """A target that takes bounds as rows.

    For one that takes them as bounds, cvxpy also infers bounds for the helper variables of abs,
    maximum and the like. Those can be wrong, and hold for one value of the parameters only.
    """

    BOUNDED_VARIABLES = False

    def name(self) -> str:
        return "STOCHLIT"


class Compiled:
    """A model as one sparse table: the cost row above the constraints, constants at the right.

    `fixed` is the table where all random parameters are zero. Its cell (`rows[k]`, `columns[k]`)
    changes by ``slopes[k] @ draw``. `first` are the first stage's columns. `row_names` quote the
    model's constraints, and `draw_names` name the parameters' entries in a draw. `row_signs` are
    from `_orientation`, and zero for a row that cvxpy made. `shown` has the name and the column of
    each entry of the second stage's variables.

    The parameters in `states` become variables. Those in `settable` are zero in `fixed`, and get
    their values from `at`. `constants` has numbers for the `id` of other parameters or variables.
    `signed` and `signed_states` say whether convexity rests on the declared signs.
    """

    def __init__(
        self,
        model: Any,
        first: Marked,
        laws: Laws,
        states: Sequence[Any] = (),
        settable: Sequence[Any] = (),
        constants: Mapping[int, Array] | None = None,
    ) -> None:
        self.maximize, self._target = isinstance(model.objective, cp.Maximize), _RowsOnly()
        numbered = {key: cp.Constant(value) for key, value in (constants or {}).items()}
        for self.signed, self.signed_states in ((False, False), (True, False), (True, True)):
            twins = {id(p): _twin(p, self.signed) for p in laws.parameters}
            self._settable = {id(p): _twin(p, self.signed) for p in settable}
            freed = {id(p): _freed(p, self.signed_states) for p in states}
            stand_ins = twins | self._settable | freed | numbered
            cost, constraints, x = copy_model(model, first.extended, stand_ins)
            if (plain := cp.Problem(cp.Minimize(cost), constraints)).is_dpp():
                break
        else:
            raise InputError(_broken_rule(plain))
        if self.signed:
            laws.check_signs()
        # A marker cost on the model's variables shows which columns they become.
        marker = cp.Parameter(x.size, value=np.zeros(x.size))
        self._model = cp.Problem(cp.Minimize(cost + marker @ x), constraints)
        try:
            self.fixed, data = self._table()
        except cp.error.SolverError:
            raise InputError(_not_linear(plain)) from None
        except ValueError as error:
            raise InputError(f"model cannot be compiled: {error}") from error
        self._read_columns(data)
        self.row_names, self.row_signs = _user_rows(model, data, first.later)
        names = entry_names(laws.parameters)
        self.draw_names = [names[k] for k in laws.places]

        numbers = np.arange(1.0, x.size + 1)
        marks = np.round(self._change(marker, numbers).tocsr()[[0]].toarray()[0, :-1])
        marked: Indices = np.flatnonzero(marks)[np.argsort(marks[marks != 0])]
        if not np.array_equal(marks[marked], numbers):
            raise InputError("first_stage variables must be plain: not symmetric, diag or sparse")
        self.first = marked[: len(first.names)]
        self.shown = [(name, int(marked[k])) for name, k in first.shown]

        changes = [
            self._change(twin, np.eye(1, twin.size, k).reshape(twin.shape)).reshape(1, -1)
            for twin in twins.values()
            for k in range(twin.size)
        ]
        empty = sparse.coo_array((0, np.prod(self.fixed.shape)))
        stacked = sparse.vstack([empty, *(changes[k] for k in laws.places)]).tocoo()
        cells, number = np.unique(stacked.col, return_inverse=True)
        self.rows, self.columns = np.divmod(cells, self.fixed.shape[1])
        shape = (len(cells), len(changes))
        self.slopes = sparse.csr_array((stacked.data, (number, stacked.row)), shape)

    def at(self, values: Mapping[int, Array]) -> Sparse:
        """`fixed`, with finite values for the `id` of each settable parameter."""
        for key, twin in self._settable.items():
            twin.value = values[key]
        return self._table()[0] if self._settable else self.fixed

    def _table(self) -> tuple[Sparse, dict[str, Any]]:
        data, _, inverse = self._model.get_problem_data(self._target, enforce_dpp=True)
        blocks = [[sparse.csr_array(data["c"][None]), np.array([[inverse[-1]["offset"]]])]]
        if data["A"] is not None:
            blocks.append([data["A"], data["b"][:, None]])
        if data["G"] is not None:
            binding = data["h"] != np.inf
            blocks.append([sparse.csr_array(data["G"])[binding], data["h"][binding, None]])
        table = sparse.block_array(blocks, format="csr")
        if not np.isfinite(table.data).all():
            raise ValueError(_NOT_FINITE)
        kinds = self._target.EQ_CONSTR, self._target.NEQ_CONSTR
        return table, data | {"constraints": [c for kind in kinds for c in inverse[-1][kind]]}

    def _read_columns(self, data: dict[str, Any]) -> None:
        columns = np.arange(len(data["c"]))
        equalities = 0 if data["A"] is None else data["A"].shape[0]
        self.equal: Mask = np.arange(self.fixed.shape[0]) <= equalities
        binary = np.isin(columns, data["bool_vars_idx"])
        self.integer = binary | np.isin(columns, data["int_vars_idx"])
        self.low, self.high = np.where(binary, 0.0, -np.inf), np.where(binary, 1.0, np.inf)

    def _change(self, parameter: Any, direction: Array) -> Any:
        """The table's derivative as a parameter moves in a direction."""
        step = -_STEP if parameter.is_nonpos() else _STEP
        parameter.value = step * direction
        change = (self._table()[0] - self.fixed) / step
        parameter.value = np.zeros(parameter.shape)
        return change.tocoo()


def _signs(p: Any, signed: bool) -> dict[str, bool]:
    return {"nonneg": signed and p.is_nonneg(), "nonpos": signed and p.is_nonpos()}


def _freed(p: Any, signed: bool) -> Any:
    return cp.Variable(p.shape, name=p.name(), **_signs(p, signed))


def _twin(p: Any, signed: bool) -> Any:
    if p.is_complex():
        raise InputError(f"random parameter {p.name()} is complex, and must be real")
    return cp.Parameter(p.shape, name=p.name(), value=np.zeros(p.shape), **_signs(p, signed))


def _text(node: Any) -> str:
    text = " ".join(str(node).split())
    return text if len(text) <= 120 else f"{text[:80]} ... {text[-35:]}"


def _orientation(constraint: Any, later: set[int]) -> float:
    """What one more unit on a constraint's side of data adds to its row's right side.

    That is the side without variables, or else without second-stage ones, or else the right one.
    cvxpy has turned ``a >= b`` into ``b <= a``.
    """
    if len(constraint.args) != 2:
        return -1.0 if type(constraint).__name__ == "NonNeg" else 1.0
    left, right = (
        (any(v.id in later for v in side.variables()), bool(side.variables()))
        for side in constraint.args
    )
    return -1.0 if left < right else 1.0


def _user_rows(model: Any, data: dict[str, Any], later: set[int]) -> tuple[list[str], Array]:
    """A name and a sign for each row. cvxpy keeps a constraint's id, and goes by columns."""
    own = {constraint.id: constraint for constraint in model.constraints}
    rows = [("(the cost)", 0.0)]
    for compiled in data["constraints"]:
        if (given := own.get(compiled.id)) is None or given.size != compiled.size:
            rows += [("(a bound or a piecewise linear term)", 0.0)] * compiled.size
            continue
        text = getattr(given, "label", None) or f"`{_text(given)}`"
        titles = entry_titles(text, given.shape if given.size > 1 else ())
        by_columns = np.arange(given.size).reshape(given.shape).ravel("F")
        sign = _orientation(given, later)
        rows += [(titles[k], sign) for k in by_columns]
    if data["G"] is not None:
        dropped = set(len(rows) - len(data["h"]) + np.flatnonzero(data["h"] == np.inf))
        rows = [row for i, row in enumerate(rows) if i not in dropped]
    return [name for name, _ in rows], np.array([sign for _, sign in rows])


def _first_term(model: Any, bad: Callable[[Any], bool]) -> str | None:
    """The first of the innermost terms that are bad, as text."""
    return next((_text(k) for k in nodes(model.objective, *model.constraints) if bad(k)), None)


def _is_curved(node: Any) -> bool:
    if isinstance(node, cp.Variable):
        return bool(node.is_psd() or node.is_nsd())
    if isinstance(node, cp.Expression):
        return bool(node.variables() or node.parameters()) and _needs_cones(node)
    linear = ("Minimize", "Equality", "Inequality", "Zero", "NonNeg", "NonPos", "FiniteSet")
    return type(node).__name__ not in linear


def _needs_cones(node: Any) -> bool:
    if not node.args or node.is_atom_affine():
        return False
    return not node.copy(
        [cp.Variable(k.shape) if k.parameters() else k for k in node.args]
    ).is_pwl()


def _not_linear(model: Any) -> str:
    term = _first_term(model, _is_curved) or "one of its terms"
    return f"model must be linear or piecewise linear, and {term} is not"


def _broken_rule(model: Any) -> str:
    if term := _first_term(model, lambda node: not node.is_dcp()):
        return f"model must be piecewise linear and convex by cvxpy's rules, and {term} is not"
    return (
        "model must be affine in its random parameters (cvxpy's DPP rules), and "
        f"{_first_term(model, lambda node: not node.is_dcp(dpp=True))} is not; name a function of "
        "them as a parameter, or a term such as minimum(x, demand) as a variable"
    )
