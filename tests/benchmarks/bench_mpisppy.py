"""The 1998 problem on 1,000 scenarios, against mpi-sppy with HiGHS. Needs `stochlit[bench]`."""

import contextlib
import importlib.util
import io
import signal

import numpy as np
from harness import report, timed

import stochlit as sl

SCENARIOS = 1000
LIMIT = 30  # seconds for each of the peer's methods


def scenario_creator(problem, draws):
    import pyomo.environ as pyo
    from mpisppy.utils.sputils import attach_root_node

    A, W, T = (matrix.toarray() for matrix in (problem.region.A, problem.W, problem.T))

    def dot(row, variables):
        return sum(row[j] * variables[j] for j in np.flatnonzero(row).tolist())

    def create(name):
        model, h = pyo.ConcreteModel(), draws[int(name.removeprefix("scenario"))]
        model.x = pyo.Var(range(len(problem.c)), domain=pyo.NonNegativeReals)
        model.y = pyo.Var(range(len(problem.q)), domain=pyo.NonNegativeReals)
        model.rows = pyo.ConstraintList()
        for row, b in zip(A, problem.region.row_high, strict=True):
            model.rows.add(dot(row, model.x) == b)
        for i in range(len(h)):
            model.rows.add(dot(T[i], model.x) + dot(W[i], model.y) == h[i])
        first = dot(problem.c, model.x)
        model.cost = pyo.Objective(expr=first + dot(problem.q, model.y))
        model._mpisppy_probability = 1 / len(draws)
        attach_root_node(model, first, [model.x])
        return model

    return create


def extensive_form(names, create):
    from mpisppy.opt.ef import ExtensiveForm

    form = ExtensiveForm({"solver": "appsi_highs"}, names, create)
    form.solve_extensive_form()
    return form.get_objective_value()


def l_shaped(names, create):
    from mpisppy.opt.lshaped import LShapedMethod

    options = {"root_solver": "appsi_highs", "sp_solver": "highs", "verbose": False}
    options |= {"valid_eta_lb": dict.fromkeys(names, 0.0), "max_iter": 100}
    method = LShapedMethod(options, names, create)
    method.lshaped_algorithm()
    return method._LShaped_bound


def give_up(*_):
    raise TimeoutError


def main():
    signal.signal(signal.SIGALRM, give_up)
    if not importlib.util.find_spec("mpisppy"):
        print("Skipping mpi-sppy; `.venv/bin/pip install -e '.[bench]'` installs it.")
        return
    paper = sl.problems.shapiro_homem_de_mello()
    draws = paper.distribution.draw(np.random.default_rng(0), SCENARIOS)
    first = {"A_eq": paper.region.A, "b_eq": paper.region.row_high}

    def solve():
        problem = sl.TwoStageProblem(
            paper.c, paper.q, paper.W, paper.T, sl.Scenarios(draws), **first
        )
        return sl.solve(problem, "l-shaped", samples="all", rtol=1e-6, certify=False)

    ours, result = timed(solve, repeats=5)
    names, times = [f"scenario{i}" for i in range(SCENARIOS)], {}
    with contextlib.redirect_stdout(io.StringIO()):
        create = scenario_creator(paper, draws)
        for label, peer in (("extensive form", extensive_form), ("L-shaped", l_shaped)):
            signal.alarm(LIMIT)
            try:
                times[label], value = timed(lambda peer=peer: peer(names, create))
                np.testing.assert_allclose(result.fun, value, rtol=2e-6)
            except TimeoutError:
                times[label] = LIMIT
            finally:
                signal.alarm(0)
    best = min(times, key=times.get)
    peer = f"mpi-sppy, {best}"
    report(
        "1998 problem, 1,000 scenarios, model building included",
        peer,
        ours,
        times[best],
        100,
        times[best] == LIMIT,
    )


if __name__ == "__main__":
    main()
