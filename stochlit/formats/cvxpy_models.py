"""Read a two-stage problem off a linear cvxpy model.

cvxpy compiles a model whose parameters follow its DPP rules into matrices that are affine in
those parameters. Compiling at zero and at each unit vector therefore reveals the random entries.
"""

from collections.abc import Mapping
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from stochlit.core.checks import Array, Indices, Mask, Sparse, describe
from stochlit.core.errors import InputError
from stochlit.core.random_data.reading import as_random
from stochlit.core.random_data.vectors import AffineImage, Independent, RandomVector
from stochlit.twostage.problem import RandomEntries, TwoStageProblem


def from_cvxpy(model: Any, first_stage: Any, random: Any = None) -> TwoStageProblem:
    """See `TwoStageProblem.from_cvxpy`."""
    if not isinstance(model, cp.Problem):
        raise InputError(f"model must be a cvxpy.Problem, got {describe(model)}")
    variables = _find("first_stage", first_stage, model.variables(), "variable")
    parameters, law = _read_laws(model, {} if random is None else random)
    compiled = _Compiled(model, variables, parameters)
    if compiled.needs_signs:
        _check_signs(parameters, law)
    names = [
        variable.name() + (f"[{','.join(map(str, index))}]" if index else "")
        for variable in variables
        for index in np.ndindex(variable.shape)
    ]
    return _split_stages(compiled, law, names)


def _find(argument: str, wanted: Any, leaves: list[Any], kind: str) -> list[Any]:
    """The model's variables or parameters that were given by object or by name."""
    found = []
    for item in wanted if isinstance(wanted, list | tuple | set) else [wanted]:
        matches = [k for k in leaves if k is item or (isinstance(item, str) and k.name() == item)]
        if len(matches) != 1:
            known = ", ".join(leaf.name() for leaf in leaves)
            raise InputError(f"{argument}: {describe(item)} is not one {kind} among {known}")
        found += matches
    if not found or len({leaf.id for leaf in found}) < len(found):
        raise InputError(f"{argument} must list at least one {kind}, and none twice")
    return found


def _read_laws(model: Any, random: Any) -> tuple[list[Any], RandomVector]:
    """The random parameters, and the law of their entries laid end to end, row by row."""
    if not isinstance(random, Mapping):
        raise InputError(f"random must map parameters to distributions, got {describe(random)}")
    parameters, laws = [], []
    for key, value in random.items():
        group = _find("random", key, model.parameters(), "parameter")
        label = f"the distribution of {', '.join(p.name() for p in group)}"
        law, size = as_random(label, value), sum(p.size for p in group)
        shape = group[0].shape if len(group) == 1 else (size,)
        if law.size != size or (len(law.shape) > 1 and law.shape != shape):
            raise InputError(f"{label} must draw shape {shape}, got shape {law.shape}")
        parameters += _in_column_order(group, getattr(law, "labels", []))
        laws.append(law)
    if len({p.id for p in parameters}) < len(parameters):
        raise InputError("random gives a parameter two distributions")
    return parameters, Independent(laws)


def _in_column_order(group: list[Any], labels: list[str]) -> list[Any]:
    """Parameters follow a DataFrame's columns by name if all are named so, else by position."""
    by_name = {parameter.name(): parameter for parameter in group}
    if sorted(by_name) == sorted(labels) and len(labels) == len(group):
        return [by_name[label] for label in labels]
    owners = [parameter.name() for parameter in group for _ in range(parameter.size)]
    for label, owner in zip(labels, owners, strict=False):
        if label in by_name and label != owner:
            raise InputError(f"column {label!r} would go to parameter {owner}; reorder the columns")
    return group


def _check_signs(group: list[Any], law: RandomVector) -> None:
    """cvxpy's reformulation of a term such as price * pos(x) relies on the declared sign."""
    if law.count is not None and law.count <= 10**5:
        draws = law.outcomes(np.arange(law.count))[0]
    else:
        draws = law.draw(np.random.default_rng(0), 1000)
    parts = np.split(draws, np.cumsum([p.size for p in group])[:-1], axis=1)
    for parameter, part in zip(group, parts, strict=True):
        if (parameter.is_nonneg() and part.min() < 0) or (parameter.is_nonpos() and part.max() > 0):
            raise InputError(f"parameter {parameter.name()} has draws against its declared sign")


class _Compiled:
    """A model as one sparse table: the cost row above the constraints, constants at the right.

    `fixed` is the table where all random parameters are zero. Its cell (`rows[k]`, `columns[k]`)
    changes by ``slopes[k] @ parameters``.
    """

    def __init__(self, model: Any, variables: list[Any], parameters: list[Any]) -> None:
        self.maximize = isinstance(model.objective, cp.Maximize)
        # A marker cost on the first-stage variables shows which columns they become.
        marker = cp.Parameter(sum(v.size for v in variables))
        marked = marker @ cp.hstack([cp.vec(v, order="C") for v in variables])
        self._model, twins = _with_own_parameters(model, parameters, marked, signed=False)
        self.needs_signs = not self._model.is_dpp()
        if self.needs_signs:
            self._model, twins = _with_own_parameters(model, parameters, marked, signed=True)
            _check_rules(self._model)
        marker.value = np.zeros(marker.size)
        self.fixed, data = self._table()
        self._read_columns(data)

        marker.value = np.arange(1.0, marker.size + 1)
        marks = np.round((self._table()[0] - self.fixed)[[0]].toarray()[0, :-1])
        self.first: Indices = np.flatnonzero(marks)[np.argsort(marks[marks != 0])]
        if not np.array_equal(marks[self.first], marker.value):
            raise InputError("first_stage variables must be plain: not symmetric, diag or sparse")
        marker.value = np.zeros(marker.size)

        changes = [self._change(twin, index) for twin in twins for index in np.ndindex(twin.shape)]
        stacked = sparse.vstack(
            [sparse.coo_array((0, np.prod(self.fixed.shape))), *changes]
        ).tocoo()
        cells, number = np.unique(stacked.col, return_inverse=True)
        self.rows, self.columns = np.divmod(cells, self.fixed.shape[1])
        shape = (len(cells), len(changes))
        self.slopes = sparse.csr_array((stacked.data, (number, stacked.row)), shape)

    def _table(self) -> tuple[Sparse, dict[str, Any]]:
        try:
            data, _, inverse = self._model.get_problem_data(cp.SCIPY, enforce_dpp=True)
        except cp.error.SolverError:
            raise InputError("model must be linear or piecewise linear, and is not") from None
        blocks = [[sparse.csr_array(data["c"][None]), np.array([[inverse[-1]["offset"]]])]]
        blocks += [[data[A], data[b][:, None]] for A, b in ("Ab", "Gh") if data[A] is not None]
        return sparse.block_array(blocks, format="csr"), data

    def _read_columns(self, data: dict[str, Any]) -> None:
        size, binary = len(data["c"]), data["bool_vars_idx"]
        equalities = 0 if data["A"] is None else data["A"].shape[0]
        self.equal: Mask = np.arange(self.fixed.shape[0]) <= equalities
        self.integer = np.isin(np.arange(size), [*binary, *data["int_vars_idx"]])
        self.low, self.high = (
            np.full(size, default) if data.get(key) is None else np.array(data[key], dtype=float)
            for key, default in (("lower_bounds", -np.inf), ("upper_bounds", np.inf))
        )
        self.low[binary], self.high[binary] = (
            self.low[binary].clip(0),
            self.high[binary].clip(max=1),
        )

    def _change(self, parameter: Any, index: tuple[int, ...]) -> Sparse:
        """The table's derivative in one entry of a parameter, flattened to a row."""
        unit, step = np.zeros(parameter.shape), -1.0 if parameter.is_nonpos() else 1.0
        unit[index] = step
        parameter.value = unit
        change = (self._table()[0] - self.fixed) * step
        parameter.value = np.zeros(parameter.shape)
        return change.tocoo().reshape(1, -1)


def _with_own_parameters(
    model: Any, random: list[Any], marked: Any, signed: bool
) -> tuple[Any, list[Any]]:
    """A copy to probe: twins stand for the random parameters, and constants for the others."""
    twins = [
        cp.Parameter(p.shape, nonneg=signed and p.is_nonneg(), nonpos=signed and p.is_nonpos())
        for p in random
    ]
    replacements = {id(p): twin for p, twin in zip(random, twins, strict=True)}
    for twin in twins:
        twin.value = np.zeros(twin.shape)
    for variable in model.variables():
        if variable.parameters():
            raise InputError(f"write the parameter in {variable.name()}'s bounds as a constraint")
    for parameter in model.parameters():
        if id(parameter) not in replacements:
            if parameter.value is None:
                raise InputError(f"parameter {parameter.name()} needs a value or a distribution")
            replacements[id(parameter)] = cp.Constant(parameter.value)
    objective = model.objective.expr.tree_copy(replacements)
    sign = -1 if isinstance(model.objective, cp.Maximize) else 1
    constraints = [constraint.tree_copy(replacements) for constraint in model.constraints]
    return cp.Problem(cp.Minimize(sign * objective + marked), constraints), twins


def _check_rules(model: Any) -> None:
    if not model.is_dcp():
        raise InputError("model must be convex by cvxpy's rules, and is not")
    if not model.is_dpp():
        raise InputError(
            "model must be affine in its random parameters (cvxpy's DPP rules); name a product of "
            "two of them as a parameter, or a term such as minimum(x, demand) as a variable"
        )


def _absorb_bounds(compiled: _Compiled, sides: Array) -> Mask:
    """Turn fixed rows with a single variable into bounds; return the rows that remain."""
    matrix = compiled.fixed[:, :-1]
    matrix.eliminate_zeros()
    remain = np.arange(len(sides)) > 0
    single = remain & (np.diff(matrix.indptr) == 1)
    single[compiled.rows] = False
    for i in np.flatnonzero(single):
        j, factor = matrix.indices[matrix.indptr[i]], matrix.data[matrix.indptr[i]]
        low, high = compiled.low[j], compiled.high[j]
        low = max(low, sides[i] / factor) if compiled.equal[i] or factor < 0 else low
        high = min(high, sides[i] / factor) if compiled.equal[i] or factor > 0 else high
        if low <= high:  # a contradiction stays a row, for the solver to report
            compiled.low[j], compiled.high[j], remain[i] = low, high, False
    return remain


def _split_stages(compiled: _Compiled, law: RandomVector, names: list[str]) -> TwoStageProblem:
    """A row belongs to the first stage if it is fixed and holds first-stage variables only."""
    table, x, last = compiled.fixed, compiled.first, compiled.fixed.shape[1] - 1
    costs, sides = table[[0]].toarray()[0], table[:, [last]].toarray()[:, 0]
    y, remain = np.setdiff1d(np.arange(last), x), _absorb_bounds(compiled, sides)
    late = abs(table[:, y]).sum(axis=1) > 0
    late[compiled.rows] = True
    second = np.flatnonzero(remain & late)
    upper, equal = (remain & ~late & (compiled.equal == kind) for kind in (False, True))

    # A random constant is the cost of one more variable, fixed at one, with a row of its own.
    spare = int(
        not (len(y) and len(second)) or ((compiled.rows == 0) & (compiled.columns == last)).any()
    )
    column = {j: ("c", "T", k) for k, j in enumerate(x)}
    column |= {j: ("q", "W", k) for k, j in enumerate([*y, last])}
    row = {i: k for k, i in enumerate(second)}
    entries: list[tuple[Any, ...]] = []
    for i, j in zip(compiled.rows, compiled.columns, strict=True):
        cost, matrix, k = column[j]
        entries.append((cost, k) if i == 0 else ("h", row[i]) if j == last else (matrix, row[i], k))
    sign, random = -1.0 if compiled.maximize else 1.0, None
    if entries:
        signs = sparse.diags_array(np.where(compiled.rows == 0, sign, 1.0))
        at_zero = signs @ table[compiled.rows, compiled.columns]
        random = RandomEntries(entries, AffineImage(law, signs @ compiled.slopes, at_zero))
    bounds = np.column_stack([compiled.low, compiled.high])
    return TwoStageProblem(
        c=sign * costs[x],
        q=sign * np.r_[costs[y], [costs[last]] * spare],
        W=sparse.block_diag([table[second][:, y], sparse.eye_array(spare)]),
        T=sparse.vstack([table[second][:, x], sparse.csr_array((spare, len(x)))]),
        h=np.r_[sides[second], [1.0] * spare],
        sense=["=" if compiled.equal[i] else "<=" for i in second] + ["="] * spare,
        A_ub=table[upper][:, x],
        b_ub=sides[upper],
        A_eq=table[equal][:, x],
        b_eq=sides[equal],
        bounds=bounds[x],
        y_bounds=[*bounds[y], *[(0.0, np.inf)] * spare],
        maximize=compiled.maximize,
        constant=0.0 if spare else sign * costs[last],
        integrality=compiled.integer[x],
        y_integrality=np.r_[compiled.integer[y], [0] * spare],
        names=names,
        random=random,
    )
