"""A small SMPS problem to edit, and a comparison of problems."""

from pathlib import Path

import numpy as np

BAKERY = Path(__file__).parent / "formats" / "smps" / "bakery"
TEXTS = {kind: (BAKERY / f"bakery.{kind}").read_text() for kind in ("cor", "tim", "sto")}
# 100 loaves earn 3 * 95 - 100, and 20 cakes earn 20 * 2.5.
BEST_X, BEST_COST = [100, 20], -235


def edited(kind, old, new):
    assert old in TEXTS[kind]
    return {kind: TEXTS[kind].replace(old, new, 1)}


def stoch(*lines):
    return {"sto": "\n".join(["STOCH", *lines, "ENDATA"])}


def save(folder, **texts):
    """Write the bakery's files, with these texts or bytes in place of some."""
    for kind, text in (TEXTS | texts).items():
        (folder / f"bakery.{kind}").write_bytes(text.encode() if isinstance(text, str) else text)
    return folder


def contents(problem):
    """Everything that defines a problem with few scenarios, as plain data."""
    law, region = problem.distribution, problem.region
    values, probabilities = law.outcomes(np.arange(law.count))
    vectors = [
        "c",
        "q",
        "h",
        "row_low",
        "row_high",
        "y_low",
        "y_high",
        "integrality",
        "y_integrality",
    ]
    return {
        **{name: getattr(problem, name).tolist() for name in vectors},
        "matrices": [matrix.toarray().tolist() for matrix in (problem.W, problem.T, region.A)],
        "region": np.r_[region.row_low, region.row_high, region.low, region.high].tolist(),
        "objective": (problem.maximize, problem.constant),
        "random": (problem.entries, values.tolist(), probabilities.round(14).tolist()),
    }
