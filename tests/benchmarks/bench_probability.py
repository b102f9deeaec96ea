"""The normal distribution function and `columns`, against SciPy's cdf and SLSQP."""

import sys
from pathlib import Path

import numpy as np
from harness import report, timed
from scipy import optimize, stats

import stochlit as sl
from stochlit.probability.distributions import distribution_function
from stochlit.probability.distributions.laws import Elliptical

sys.path.insert(0, str(Path(__file__).parents[1]))
from probability_cases import exact, one_factor

LOADINGS, PRICES, BEST = np.linspace(-0.6, 0.9, 15), np.arange(1.0, 16), 0.8785428
LAW = one_factor(LOADINGS)


def scipy_cdf(z, covariance, seed, points=10_000):
    return stats.multivariate_normal.cdf(z, cov=covariance, maxpts=points, rng=seed)


def by_conditioning(z, seed):
    """The value and gradient from 16 calls of SciPy."""
    gradient = stats.norm.pdf(z)
    for i in range(15):
        others = np.arange(15) != i
        r = LAW.cov[others, i]
        given = LAW.cov[np.ix_(others, others)] - np.outer(r, r)
        gradient[i] *= scipy_cdf(z[others] - r * z[i], given, seed + i)
    return scipy_cdf(z, LAW.cov, seed + 15), gradient


def errors(method, z):
    """The median time, and the root mean square errors of the value and the gradient's entries."""
    truth = np.hstack(exact(LOADINGS, z))
    runs = [timed(lambda k=k: method(z, 16 * k)) for k in range(12)]
    squares = [(np.hstack(found) - truth) ** 2 for _, found in runs]
    return np.median([seconds for seconds, _ in runs]), np.sqrt(np.mean(squares, axis=0))


def value_and_gradient():
    z = np.linspace(3, 2, 15)
    theirs, allowed = errors(by_conditioning, z)
    ladder = []
    for samples in 15 * 2 ** np.arange(8, 16):

        def one_pass(z, seed, samples=samples):
            found = distribution_function(LAW, z, rng=seed, samples=samples)
            return found.estimate.value, found.gradient

        ladder.append(errors(one_pass, z))
    # SciPy's gradient is far more accurate than its value, so "the same error" has two readings.
    for label, part in (
        ("largest error", slice(None)),
        ("largest error in the gradient", slice(1, None)),
    ):
        ours = next(t for t, reached in ladder if reached[part].max() <= allowed[part].max())
        report(
            f"normal value and gradient, 15 rows, same {label}", "16 SciPy calls", ours, theirs, 5
        )


def shortfall(x):
    assert PRICES @ x <= 270 + 1e-5
    return BEST - exact(LOADINGS, x)[0]


def slsqp(function, **options):
    """Seconds until SLSQP is within 2e-4 of the optimum. It is stopped there, which favours it."""

    def stop(x):
        if shortfall(x) < 2e-4:
            raise StopIteration

    budget = optimize.LinearConstraint(PRICES, ub=270)
    settings = {"method": "SLSQP", "bounds": [(0, 5)], "constraints": budget, "tol": 1e-9}
    start = np.full(15, 2.25)  # where `columns` starts
    seconds, found = timed(
        lambda: optimize.minimize(function, start, callback=stop, **settings, **options)
    )
    return seconds if shortfall(found.x) < 2e-4 else np.inf


def our_phi():
    """−log F and its gradient on one fixed sample."""
    integral = Elliptical(LAW.cov).integral(np.full(15, 2.25))
    log_F = integral.sampled(np.random.default_rng(0), 256)
    return lambda x: tuple(-part for part in log_F(x))


def solving():
    problem = sl.problems.correlated_reserves()
    ours, result = timed(lambda: sl.solve(problem, rng=0), 3)
    assert result.success and shortfall(result.x) < 2e-4
    work = "15 correlated reserves within 2e-4; ours with its certificate"
    theirs = min(
        slsqp(lambda x: -np.log(scipy_cdf(x, LAW.cov, 0)), options={"eps": step, "maxiter": 30})
        for step in (1e-4, 1e-3, 1e-2)
    )
    assert theirs < np.inf
    report(work, "SLSQP on SciPy's cdf, fixed seed, best of three steps", ours, theirs, 3)
    setup, phi = timed(our_phi)
    theirs = setup + slsqp(phi, jac=True)
    assert theirs < np.inf
    report(work, "SLSQP on our distribution function, no certificate", ours, theirs)


if __name__ == "__main__":
    value_and_gradient()
    solving()
