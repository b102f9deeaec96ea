"""Read a problem from SMPS files."""

import warnings
from collections.abc import Sequence

from stochlit.core.checks import as_flag
from stochlit.core.errors import InputError
from stochlit.formats.smps.assembly import assemble
from stochlit.formats.smps.core_file import Core, mps_records
from stochlit.formats.smps.lp_file import is_lp, lp_records
from stochlit.formats.smps.many.assembly import assemble_many
from stochlit.formats.smps.paths import PathLike, as_path, find_files, in_order
from stochlit.formats.smps.records import in_either_layout
from stochlit.formats.smps.stoch_file import Stoch
from stochlit.formats.smps.time_file import read_time
from stochlit.formats.text_files import TextFile
from stochlit.multistage.problem import MultistageProblem
from stochlit.twostage.problem import TwoStageProblem


def read_smps(
    path: PathLike | Sequence[PathLike], *others: PathLike, maximize: bool | None = None
) -> TwoStageProblem | MultistageProblem:
    """Read a problem from its core, time and stoch files, which may be gzipped.

    Two periods give a `TwoStageProblem`, and more give a `MultistageProblem`.

    Parameters
    ----------
    path : the folder with the three files, any one of them, their name without an extension, or
        an .smps file that lists them. Or give all three, as separate arguments or in a list.
    maximize : the objective's sense, for a core that states none. Left out, it is minimized.

    Raises
    ------
    InputError : with the file, the line and the cause, for what is wrong or not supported.

    Warns
    -----
    UserWarning : if probabilities are normalized, or a convention settles what readers differ on.
    """
    paths = [as_path(p) for p in (*(path if isinstance(path, list | tuple) else [path]), *others)]
    if len(paths) not in (1, 3):
        raise InputError(
            f"give one path, or the core, time and stoch files; got {len(paths)} paths"
        )
    files = find_files(paths[0]) if len(paths) == 1 else in_order(paths)
    core_file, time_file, stoch_file = map(TextFile, files)
    if is_lp(core_file):
        core = Core(core_file.name, lp_records(core_file), is_lp=True)
    else:
        core = in_either_layout(lambda fixed: Core(core_file.name, mps_records(core_file, fixed)))
    stages = in_either_layout(lambda fixed: read_time(time_file, fixed, core))
    stoch = in_either_layout(lambda fixed: Stoch(stoch_file, fixed, core))
    if maximize is not None:
        core.take_sense(as_flag("maximize", maximize))
    problem = (assemble if len(stages) == 2 else assemble_many)(core, stages, stoch)
    if maximize is None and not core.states_sense:
        problem._if_unbounded = (
            " The files state no sense, so it was minimized. If it is a profit, read them with"
            " maximize=True, or --maximize."
        )
    for message in core.warnings + stoch.warnings:
        warnings.warn(message, stacklevel=2)
    return problem
