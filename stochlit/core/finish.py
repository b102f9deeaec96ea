"""The one way out of a run: check the point, attach the certificate, and settle the status."""

import math
from dataclasses import replace

import numpy as np

from stochlit.core.errors import warn
from stochlit.core.estimates import Estimate
from stochlit.core.monitor import Claim, Monitor
from stochlit.core.results import Certificate, Result
from stochlit.core.run.deadline import OutOfTime


def finish(run: Monitor) -> Result:
    """The result of a run whose loop has ended."""
    kind, certificate, psi = "in-sample" if run.sampled and not run.claim else "exact", None, 0.0
    if np.isfinite(run.x).all():
        psi = run.problem.region.violation(run.x, getattr(run.problem, "integrality", None))
        certificate = _certificate(run) if run.certify else None
    if certificate is not None:
        certificate = replace(certificate, psi=max(certificate.psi or 0.0, psi))
        if certificate.estimate is not None:
            run.fun, kind = certificate.estimate.value, "exact" if certificate.exact else "fresh"
        run.unread.discard("certify")
    if run.status == "converged":
        _warn_of_unread_settings(run)
        if objection := _objection(run.fun, psi, certificate):
            run.status, run.message = "stalled", f"{run.message} But {objection}."
    return Result(
        x=run.x,
        fun=run.fun,
        fun_kind=kind,
        status=run.status,
        message=run.message,
        method=run.method,
        nit=len(run.history) if run.nit is None else run.nit,
        nfev=run.nfev,
        history=run.history,
        certificate=certificate,
        names=getattr(run.problem, "names", None),
        details=run.details,
    )


def _certificate(run: Monitor) -> Certificate | None:
    if run.claim:
        return _claimed(run.claim, run.fun, run.confidence)
    if run.certifier and run.status != "interrupted":
        with run.stoppable(" while certifying"):
            return run.certifier(run.x)
    return run.certificate


def _claimed(claim: Claim, fun: float, confidence: float) -> Certificate:
    return Certificate(
        confidence=confidence,
        objective=(fun, fun),
        gap=claim.gap,
        infeasible_probability=0.0 if claim.scenarios else None,
        estimate=Estimate(fun, 0.0, (fun, fun), claim.scenarios),
        exact=True,
    )


def _objection(fun: float, psi: float, certificate: Certificate | None) -> str | None:
    """Why a point that met its method's rule is no solution."""
    if psi:
        return f"x breaks a bound, a linear constraint or integrality by {psi:.3g}"
    if certificate and (share := certificate.infeasible_probability):
        return f"x has no feasible second stage with a probability of about {share:.2g}"
    return None if math.isfinite(fun) else f"the objective at x is {fun}"


def _warn_of_unread_settings(run: Monitor) -> None:
    for name in sorted(run.unread):
        hint = "; call it through stochlit.solve" if name == "certify" else ""
        warn(f"{name} had no effect in this run of {run.method!r}{hint}")


def pass_on_stop(result: Result) -> None:
    """Stop the outer run, if Ctrl-C or the time limit ended a run inside it."""
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.status == "time_limit":
        raise OutOfTime
