"""Send a value to another process, with the means to prove that it arrived unchanged.

A pickle can open as something else: an object may restore itself wrongly, and a function sent by
name may read other data there. So a parcel holds what each distribution and each user's function
gives on a few seeded draws, and whoever opens it must get the same.
"""

import io
import pickle
import sys
from typing import Any

import numpy as np

from stochlit.core.checks import Array
from stochlit.core.errors import InputError
from stochlit.core.random_data.vectors import RandomVector

_DRAWS = 16
_ROUNDING = 1e-12  # of a column's size; another processor may round differently


class BadCopy(Exception):
    """A parcel did not open as what was packed. The message says how."""


def _can_testify(value: Any) -> bool:
    """Whether this is a distribution, or the wrapper of a user's function F(x, ξ)."""
    wraps = type(value).__module__.startswith("stochlit.") and hasattr(type(value), "columns")
    return isinstance(value, RandomVector) or (wraps and hasattr(value, "domain"))


def _testimonies(witnesses: list[Any]) -> list[Array]:
    """For each witness, a row of numbers for each seeded draw."""
    laws = [witness for witness in witnesses if isinstance(witness, RandomVector)]
    draws = {id(law): law.draw(np.random.default_rng(0), _DRAWS) for law in laws}
    by_shape = {law.shape: draws[id(law)] for law in reversed(laws)}

    def values(function: Any) -> Array:
        at, rng = function.domain, np.random.default_rng(0)
        x = (at.typical * rng.uniform(1, 2, len(at.typical))).clip(at.low, at.high)
        shape = at.form.shape
        xi = by_shape.get(shape, rng.random((_DRAWS, *shape)).reshape(_DRAWS, -1))
        try:
            return np.asarray(function.columns(x, xi))
        except Exception:  # the work itself may never come to this point
            return np.empty((1, 0))

    return [
        draws[id(witness)] if id(witness) in draws else values(witness) for witness in witnesses
    ]


def pack(value: Any) -> bytes:
    import cloudpickle  # unlike pickle, it takes lambdas and functions from notebooks

    normal = getattr(sys.modules.get("scipy.stats"), "Normal", ())
    witnesses: list[Any] = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, normal):  # its __new__, given no arguments, makes a StandardNormal
                return object.__new__, (type(item),), vars(item)
            if _can_testify(item):
                witnesses.append(item)
            return super().reducer_override(item)

    pickler = Pickler(file := io.BytesIO())
    try:
        pickler.dump(value)
    except (TypeError, pickle.PicklingError) as error:
        message = f"the problem cannot be sent to other processes ({error}); use a count as workers"
        raise InputError(message) from error
    # One pickler remembers what it wrote, so these are the very objects inside the value.
    pickler.dump((list(witnesses), _testimonies(witnesses)))
    return file.getvalue()


def unpack(parcel: bytes) -> Any:
    unpickler = pickle.Unpickler(io.BytesIO(parcel))
    try:
        value = unpickler.load()
        witnesses, expected = unpickler.load()
        records = zip(witnesses, expected, _testimonies(witnesses), strict=True)
    except Exception as error:
        raise BadCopy(f"cannot be used there ({error!r})") from error
    for witness, sent, found in records:
        slack = _ROUNDING * abs(sent).max(axis=0)
        if sent.shape != found.shape or not (abs(sent - found) <= slack).all():
            what = "draws" if isinstance(witness, RandomVector) else "function values"
            raise BadCopy(f"gives other {what} for the same seed")
    return value
