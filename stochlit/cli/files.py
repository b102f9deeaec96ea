"""The files of `--x` and `--policy`."""

import errno
import os
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import stochlit
from stochlit.core.errors import InputError
from stochlit.formats.atomic_write import as_file
from stochlit.formats.point_files import holds_policy, read_point
from stochlit.formats.text_files import inert


def has_policy(problem: Any) -> bool:
    return bool(problem.family == "multistage")


def check_writable(name: str) -> None:
    """Fail now, rather than after a long run. Nothing is left behind."""
    path = as_file(name)
    try:
        target = Path(os.path.realpath(path))
        if name.endswith(("/", os.sep)) or target.is_dir():
            raise OSError(errno.EISDIR, os.strerror(errno.EISDIR))
        with suppress(FileNotFoundError):  # `exists` would hide a name that is too long
            target.stat()
            if not (target.is_file() and os.access(target, os.W_OK)):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))
        tempfile.TemporaryFile(dir=next(filter(Path.exists, target.parents))).close()
    except OSError as error:
        raise InputError(f"{inert(path)}: cannot be written ({error.strerror})") from None


def read_decision(problem: Any, name: str) -> Any:
    """The policy that a file holds, or else its x."""
    path = Path(name)
    if not holds_policy(path):
        return read_point(path, problem.region.size, getattr(problem, "names", None))
    if not has_policy(problem):
        raise InputError(f"{inert(path)}: this is a policy, which needs a problem with many stages")
    saved = stochlit.load(path)
    return getattr(saved, "policy", saved)
