"""Compare a `Stage` with its cvxpy model, at a few draws and incoming states."""

import cvxpy as cp
import numpy as np
from scipy import sparse

from stochlit.core.checks import Array
from stochlit.core.polyhedron import Polyhedron
from stochlit.core.random_data.vectors import Independent
from stochlit.formats.cvxpy_models.comparison import Program, as_written, check_alike
from stochlit.formats.cvxpy_models.multistage.links import Links
from stochlit.formats.cvxpy_models.multistage.tables import Table, vector
from stochlit.multistage.stage import Stage
from stochlit.twostage.inputs.feed import set_entries


def _translated(stage: Stage, draw: Array, size: int) -> tuple[Array, Polyhedron]:
    """The costs and the region, in the stage's variables and then its first `size` states."""
    feed, data = stage._feed, {name: getattr(stage, name) for name in "cWTh"}
    set_entries(data, feed.entries, feed.offset + feed.matrix @ draw)
    free = np.full(size, np.inf)
    region = Polyhedron(
        sparse.hstack([data["W"], data["T"][:, :size]], format="csr"),
        data["h"] + stage.row_low,
        data["h"] + stage.row_high,
        np.r_[stage.low, -free],
        np.r_[stage.high, free],
    )
    return np.r_[data["c"], np.zeros(size)], region


def _within(region: Polyhedron, low: Array, high: Array) -> Polyhedron:
    """The region with its states, which come last, in a box."""
    n = region.size - len(low)
    sides = np.r_[region.low[:n], low], np.r_[region.high[:n], high]
    return Polyhedron(region.A, region.row_low, region.row_high, *sides)


def _state(region: Polyhedron, links: Links, rng: np.random.Generator, feasible: bool) -> Array:
    """A state that the stage before allows; if asked and possible, one that this stage does too."""
    low = np.where(links.low > -np.inf, links.low, np.minimum(links.high, 1) - 1)
    high = np.where(links.high < np.inf, links.high, low + 1)
    state = np.asarray(low + (high - low) * rng.random(len(low)))
    if feasible and len(state):
        for box in ((state, state), (links.low, links.high)):
            point = Program(np.zeros(region.size), 0.0, _within(region, *box)).by_highs()[1]
            if point is not None:
                return point[-len(state) :].clip(links.low, links.high)
    return state


def compare(table: Table, links: Links, stage: Stage) -> None:
    """Raise `InputError` if the two have different optimal values.

    The second draw adds random costs, since a stage's own may be zero or ignore what it hands on.
    """
    rng, sign = np.random.default_rng(0), -1.0 if table.compiled.maximize else 1.0
    column = {name: j for j, name in enumerate(stage.names or ())}
    own = [column[name] for name, _ in table.columns.shown]
    # cvxpy needs a variable, and a last stage may have none.
    pinned = [cp.Variable(), *(leaf for leaf, _ in table.reads if isinstance(leaf, cp.Variable))]
    marked = vector(pinned + table.columns.own)
    for k, draw in enumerate(Independent(table.laws.parts).draw(rng, 2)):
        c, region = _translated(stage, draw, len(links.names))
        state = _state(region, links, rng, feasible=k > 0)
        values, x, start = table.numbers | table.laws.values(draw), [np.zeros(1)], 0
        for leaf, _ in table.reads:
            entries = state[links.places[start : (start := start + leaf.size)]]
            if isinstance(leaf, cp.Variable):
                x.append(entries)
            else:
                values[id(leaf)] = entries.reshape(leaf.shape)
        c, tilt = sign * c, k * (abs(c).max() or 1.0) * rng.random(len(own))
        c[own] += tilt
        tilt = np.r_[np.zeros(marked.size - len(own)), tilt]
        try:
            original = as_written(table.model, marked, values, np.concatenate(x), tilt)
        except (cp.error.SolverError, cp.error.DCPError):
            return  # a FiniteSet has no relaxation, and a rare draw may break a declared sign
        check_alike(original, Program(c, 0.0, _within(region, state, state)), sign, "Stage")
