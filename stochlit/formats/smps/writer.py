"""Write a problem as SMPS files."""

from collections.abc import Callable
from pathlib import Path

from stochlit.core.checks import describe
from stochlit.core.errors import InputError
from stochlit.core.sampling import Seed
from stochlit.formats.atomic_write import write_all
from stochlit.formats.smps.many.lines import many_stage_contents
from stochlit.formats.smps.paths import PathLike, files_to_write
from stochlit.formats.smps.stoch_lines import Contents, with_headers
from stochlit.formats.smps.two_stage_lines import two_stage_contents
from stochlit.formats.text_files import inert
from stochlit.multistage.problem import MultistageProblem
from stochlit.twostage.problem import TwoStageProblem

_CONTENTS: dict[object, Callable[..., Contents]] = {
    TwoStageProblem.family: two_stage_contents,
    MultistageProblem.family: many_stage_contents,
}


def write_smps(
    problem: TwoStageProblem | MultistageProblem,
    path: PathLike,
    *,
    samples: int | str | None = None,
    rng: Seed = None,
) -> tuple[Path, Path, Path]:
    """Write a problem's core, time and stoch files, and return their paths.

    Parameters
    ----------
    path : the files' name without an extension, or a folder. Files of those names are replaced,
        all three or none.
    samples : write this many drawn scenarios, or "all" of a finite distribution, in place of the
        distribution. Needed unless it is made of finite, uniform and independent normal parts.
        With many stages, it is the number of draws for each stage that has more outcomes.
    rng : a seed or a `numpy.random.Generator` for the draws.

    Examples
    --------
    >>> import tempfile
    >>> import stochlit as sl
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     files = sl.write_smps(sl.problems.farmer(), folder)
    ...     problem = sl.read_smps(folder)
    >>> sl.solve(problem).x.round(4)
    array([170.,  80., 250.])
    """
    if (contents := _CONTENTS.get(getattr(problem, "family", None))) is None:
        wanted = "a TwoStageProblem or a MultistageProblem"
        raise InputError(f"problem must be {wanted}, got {describe(problem)}")
    files = files_to_write(path)
    model, means, lines = contents(problem, samples, rng)
    stoch = list(with_headers(lines))
    bodies = {"NAME": list(model.core_lines(means)), "TIME": model.time_lines(), "STOCH": stoch}
    name = inert("_".join(files[0].stem.split()))
    texts = (
        "\n".join([f"{title:14}{name}", *lines, "ENDATA\n"]) for title, lines in bodies.items()
    )
    write_all(dict(zip(files, texts, strict=True)))
    return files
