"""The one way out of a run: check the point, attach the certificate, and settle the status."""

import math
from dataclasses import replace
from typing import overload

import numpy as np

from stochlit.core.errors import warn
from stochlit.core.estimates import Estimate, known
from stochlit.core.monitor import Claim, Monitor
from stochlit.core.results import Certificate, Result
from stochlit.core.run.deadline import OutOfTime

UNSEEN = "Outcomes too rare for the sample"
UNCONFIRMED = "A level is not confirmed"


def finish(run: Monitor) -> Result:
    """The result of a run whose loop has ended."""
    kind, certificate, psi = "in-sample" if run.sampled and not run.claim else "exact", None, 0.0
    if np.isfinite(run.x).all():
        psi = run.problem.region.violation(run.x, getattr(run.problem, "integrality", None))
        certificate = _certificate(run) if run.certify else None
        if run.certify and run.bound is not None and math.isfinite(run.fun - run.bound):
            certificate = _with_bound(certificate, run.fun, run.bound, run.confidence)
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
        x=run.x + run.origin,
        fun=run.stated(run.fun),
        fun_kind=kind,
        status=run.status,
        message=run.message + run.caveat,
        method=run.method,
        nit=len(run.history) if run.nit is None else run.nit,
        nfev=run.nfev,
        history=run.history,
        certificate=certificate and shifted(in_sense(run.problem, certificate), run.offset),
        names=getattr(run.problem, "names", None),
        details=run.details,
        policy=run.policy,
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
        gap=None if claim.gap is None else claim.gap + 0.0,
        infeasible_probability=0.0 if claim.scenarios else None,
        estimate=known(fun, claim.scenarios),
        exact=True,
    )


def _with_bound(
    certificate: Certificate | None, fun: float, bound: float, confidence: float
) -> Certificate:
    """Add a run's own bound on the optimum. The true objective lies between that and `fun`."""
    note = "The objective's interval runs from the method's bound to its own value."
    ends = min(fun, bound), max(fun, bound)
    if certificate is None:
        certificate = Certificate(confidence=confidence, objective=ends, notes=(note,))
    elif certificate.exact and certificate.estimate:
        fun = certificate.estimate.value
    elif (found := certificate.estimate) and np.ptp(found.interval) > abs(fun - bound):
        kept = tuple(old for old in certificate.notes if old not in found.notes)
        certificate = replace(certificate, objective=ends, estimate=None, notes=(*kept, note))
    if not abs(fun - bound) < (math.inf if certificate.gap is None else certificate.gap):
        return certificate
    notes = tuple(note for note in certificate.notes if not note.startswith("No gap bound"))
    return replace(certificate, gap=abs(fun - bound), notes=notes)


def moved(estimate: Estimate, offset: float) -> Estimate:
    low, high = estimate.interval
    return replace(estimate, value=estimate.value + offset, interval=(low + offset, high + offset))


def _negated(estimate: Estimate) -> Estimate:
    low, high = estimate.interval
    return replace(estimate, value=-estimate.value, interval=(-high, -low))


@overload
def in_sense(problem: object, found: Estimate) -> Estimate: ...
@overload
def in_sense(problem: object, found: Certificate) -> Certificate: ...
def in_sense(problem: object, found: Estimate | Certificate) -> Estimate | Certificate:
    """A statement about the user's objective, from one about its negative if that was minimized."""
    if not getattr(problem, "negated", False):
        return found
    if isinstance(found, Estimate):
        return _negated(found)
    objective, estimate = found.objective, found.estimate
    return replace(
        found,
        objective=objective and (-objective[1], -objective[0]),
        estimate=estimate and _negated(estimate),
    )


def shifted(certificate: Certificate, offset: float) -> Certificate:
    """The certificate for the objective plus a constant."""
    if certificate.objective is None:
        return certificate
    (low, high), estimate = certificate.objective, certificate.estimate
    return replace(
        certificate,
        objective=(low + offset, high + offset),
        estimate=estimate and moved(estimate, offset),
    )


def _objection(fun: float, psi: float, certificate: Certificate | None) -> str | None:
    """Why a point that met its method's rule is no solution."""
    if psi:
        return f"x breaks a bound, a linear constraint or integrality by {psi:.3g}"
    if certificate and (share := certificate.infeasible_probability):
        return f"x has no feasible second stage with a probability of about {share:.2g}"
    for note in certificate.notes if certificate else ():
        if note.startswith((UNSEEN, UNCONFIRMED)):
            return note[0].lower() + note[1:-1]
    return None if math.isfinite(fun) else f"the objective at x is {fun}"


def _warn_of_unread_settings(run: Monitor) -> None:
    for name in sorted(run.unread | (run.idle & run.changed)):
        hint = "; call it through stochlit.solve" if name == "certify" else ""
        warn(f"{name} had no effect in this run of {run.method!r}{hint}")


def held_to(rtol: float | None, result: Result, constant: float) -> Result:
    """Withdraw a `converged` whose certificate does not show the accuracy that was asked for."""
    if not (rtol and result.success):
        return result
    proof = result.certificate or Certificate(confidence=0.0)
    gap = proof.local_gap if proof.gap is None else proof.gap
    if gap is not None and gap <= rtol * abs(result.fun - constant):
        return result
    fault = f"But the draws are too few to show a gap under {rtol:g} of the objective."
    return replace(result, status="stalled", message=f"{result.message} {fault}")


def pass_on_stop(result: Result) -> None:
    """Stop the outer run, if Ctrl-C or the time limit ended a run inside it."""
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.status == "time_limit":
        raise OutOfTime
