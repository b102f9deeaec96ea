"""Against mpi-sppy with HiGHS, in one process. Needs `stochlit[bench]`.

    bench_mpisppy.py [1998] [sslp_10_50_50] [dcap233_200] [sizes_10]

The 1998 problem meets its extensive form and its L-shaped method, and the integer instances its
progressive hedging.
"""

import contextlib
import importlib.util
import io
import itertools
import signal
import sys

import numpy as np
from bench_library import FOLDER, GOALS, load, outcome
from harness import report, timed

import stochlit as sl
from stochlit.twostage.forms import draw_scenarios
from stochlit.twostage.forms import extensive_form as form_of

SCENARIOS = 1000
LIMIT = 30  # seconds for each of the peer's methods


def scenario_creator(problem, draws):
    import pyomo.environ as pyo
    from mpisppy.utils.sputils import attach_root_node

    def limits(low, high):
        return [float(side) if np.isfinite(side) else None for side in (low, high)]

    whole, n = np.r_[problem.integrality, problem.y_integrality], len(problem.c)

    def create(name):
        costs, form = form_of(problem, draws[[int(name.removeprefix("scenario"))]], np.ones(1))
        model, A = pyo.ConcreteModel(), form.A
        binary = whole & (form.low == 0) & (form.high == 1)
        model.z = pyo.Var(
            range(len(costs)),
            domain=lambda _, j: (
                pyo.Binary if binary[j] else pyo.Integers if whole[j] else pyo.Reals
            ),
            bounds=lambda _, j: tuple(limits(form.low[j], form.high[j])),
        )
        z, model.rows = list(model.z.values()), pyo.ConstraintList()
        for i, (a, b) in enumerate(itertools.pairwise(A.indptr)):
            low, high = limits(form.row_low[i], form.row_high[i])
            level = sum(v * z[j] for v, j in zip(A.data[a:b].tolist(), A.indices[a:b], strict=True))
            model.rows.add(level == low if low == high else (low, level, high))
        terms = [cost * variable for cost, variable in zip(costs.tolist(), z, strict=True)]
        model.cost = pyo.Objective(expr=sum(terms))
        model._mpisppy_probability = 1 / len(draws)
        attach_root_node(model, sum(terms[:n]), z[:n])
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


def progressive_hedging(problem, seconds):
    """The cost of the best plan that it suggests, and its Lagrangian bound.

    HiGHS has no integer quadratic programs, so the penalty is linearized. Each rho is proportional
    to its variable's cost. Pricing the plans is our work, and is not timed.
    """
    from mpisppy.opt.ph import PH

    draws = draw_scenarios(problem, "all", 0)[0]
    names = [f"scenario{i}" for i in range(len(draws))]
    options = {"solver_name": "appsi_highs", "PHIterLimit": 1000, "time_limit": seconds}
    options |= {"defaultPHrho": 1.0, "convthresh": 1e-4, "verbose": False, "display_timing": False}
    options |= {"display_progress": False, "linearize_proximal_terms": True}
    options |= {"linearize_binary_proximal_terms": True, "proximal_linearization_tolerance": 0.1}
    options |= {"iter0_solver_options": {}, "iterk_solver_options": {}}
    sizes = np.where(problem.integrality, 1.0, abs(draws).mean())
    rho = np.maximum(abs(problem.c), 1.0) / sizes

    def set_rho(model):
        return [(id(model.z[j]), float(rho[j])) for j in range(len(rho))]

    def run():
        method = PH(options, names, scenario_creator(problem, draws), rho_setter=set_rho)
        first = method.ph_main()[2]
        models = method.local_scenarios.values()
        plans = [[model.z[j].value or 0.0 for j in range(len(rho))] for model in models]
        return np.array(plans), max(first, method.post_solve_bound())

    with contextlib.redirect_stdout(io.StringIO()):
        seconds, (plans, bound) = timed(run)
    plans = np.vstack([plans.mean(axis=0), plans])
    plans = np.unique(np.where(problem.integrality, plans.round(), plans.round(9)), axis=0)
    plans = plans[np.argsort(abs(plans - plans.mean(axis=0)).sum(axis=1))[:10]]
    allowed = [x for x in plans if not problem.region.violation(x)]
    value = min((sl.evaluate(problem, x, samples="all").value for x in allowed), default=np.inf)
    return seconds, value, bound


def against_hedging(name):
    (problem, _), rtol = load(name), GOALS[name][0]
    seconds, result = timed(lambda: sl.solve(problem, rng=0, rtol=rtol, time_limit=LIMIT))
    bound, theirs = result.fun - result.certificate.gap, progressive_hedging(problem, LIMIT)
    assert bound <= theirs[1] + 1e-6 * abs(bound) and theirs[2] <= result.fun + 1e-4 * abs(bound)
    worse = f"{100 * (theirs[1] - result.fun) / abs(result.fun):.2g}%"
    print(
        f"| {name} | {outcome(seconds, result.fun, bound)} | {outcome(*theirs)} | {worse} |",
        flush=True,
    )


def against_linear_methods():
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


def main():
    signal.signal(signal.SIGALRM, give_up)
    if not importlib.util.find_spec("mpisppy"):
        print("Skipping mpi-sppy; `.venv/bin/pip install -e '.[bench]'` installs it.")
        return
    for name in sys.argv[1:] or ["1998", "sslp_10_50_50", "dcap233_200", "sizes_10"]:
        if name == "1998":
            against_linear_methods()
        elif FOLDER.is_dir():
            against_hedging(name)


if __name__ == "__main__":
    main()
