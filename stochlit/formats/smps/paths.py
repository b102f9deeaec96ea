"""Find a problem's core, time and stoch files."""

import os
import re
from pathlib import Path

from stochlit.core.checks import describe
from stochlit.core.errors import InputError
from stochlit.formats.text_files import TextFile, inert

PathLike = str | os.PathLike[str]

_NAME = re.compile(r"(.+)\.(?:(core?|mps|lp)|(time?)|(sto|stoc|stoch|st\d))(?:\.gz)?", re.I)
_INDEX = re.compile(r"(.+)\.smps(?:\.gz)?", re.I)
_KINDS = (
    "core file (.cor, .core, .mps, .lp)",
    "time file (.tim, .time)",
    "stoch file (.sto, .stoch)",
)


def as_path(value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not isinstance(name := os.fspath(value), str):
        raise InputError(f"path must be a string or a Path, got {describe(value)}")
    if not name or "\0" in name:
        raise InputError(f"path must name a file or a folder, got {describe(value)}")
    return Path(os.path.expanduser(name))


def _stem_and_kind(path: Path) -> tuple[str, int | None]:
    if (match := _NAME.fullmatch(path.name)) is None:
        return path.name.lower(), None
    return match[1].lower(), (match.lastindex or 0) - 2


def _files_of_kind(folder: Path, kind: int) -> list[Path]:
    # Archives made on macOS put a hidden "._" twin beside each file.
    visible = (path for path in folder.iterdir() if not path.name.startswith("._"))
    return sorted(path for path in visible if _stem_and_kind(path)[1] == kind and path.is_file())


def _only(found: list[Path], kind: int, place: Path) -> Path:
    # Beside a .cor file, an .lp or .mps file is usually the extensive form.
    for suffix in (".lp", ".mps"):
        found = [
            p for p in found if not p.name.lower().removesuffix(".gz").endswith(suffix)
        ] or found
    found = [p for p in found if p.suffix.lower() != ".gz" or p.with_suffix("") not in found]
    if not found:
        raise InputError(f"{inert(place)}: found no {_KINDS[kind]}")
    if len(found) > 1:
        listed = ", ".join(inert(path.name) for path in found[:6]) + ", ..." * (len(found) > 6)
        raise InputError(
            f"{inert(place)}: found more than one {_KINDS[kind]}: {listed}; "
            "name the one that you mean, or all three files"
        )
    return found[0]


def _companion(path: Path, kind: int) -> Path:
    """The file of a kind that goes with a file, or with a name without an extension."""
    stem, own_kind = _stem_and_kind(path)
    if kind == own_kind:
        return path
    stems = {file: _stem_and_kind(file)[0] for file in _files_of_kind(path.parent, kind)}
    found = [file for file in stems if stems[file] == stem]
    if not found and own_kind is not None:
        # Collections keep storm-8.sto and storm-27.sto beside one storm.cor.
        longest = max((s for s in stems.values() if stem.startswith(s)), key=len, default=None)
        found = [file for file in stems if longest in (None, stems[file])]
    return _only(found, kind, path)


def _listed_files(index: Path) -> list[Path]:
    """The files that SCIP's index names, relative to its own folder."""
    file, found = TextFile(index), dict[int, Path]()
    for line, text in enumerate(file, 1):
        text = re.sub(r"^\s*[*#].*|\s[*#$]\s.*|\x1a", "", text).strip()
        # A name may hold blanks, and a line may hold several names.
        several = all(map(_NAME.fullmatch, text.split()))
        for name in text.split() if several else [text]:
            path = index.parent / name.strip('"').replace("\\", "/")
            kind, where = _stem_and_kind(path)[1], f"{file.name}, line {line}"
            if kind is None or kind in found:
                cause = "expected the names of one core, one time and one stoch file"
                raise InputError(f"{where}: {cause}, got {describe(name)}")
            if not os.path.isfile(path):
                raise InputError(f"{where}: there is no file {inert(path)}")
            found[kind] = path
    for kind, wanted in enumerate(_KINDS):
        if kind not in found:
            raise InputError(f"{file.name}: the list has no {wanted}")
    return [found[kind] for kind in range(3)]


def _indexes(folder: Path, stem: str | None = None) -> list[Path]:
    matches = ((path, _INDEX.fullmatch(path.name)) for path in folder.iterdir())
    return [p for p, m in matches if m and stem in (None, m[1]) and not p.name.startswith("._")]


def _files_by_name(path: Path) -> list[Path]:
    if path.is_dir():
        return [_only(_files_of_kind(path, kind), kind, path) for kind in range(3)]
    stem, kind = _stem_and_kind(path)
    if kind is not None or all(_stem_and_kind(p)[0] != stem for p in path.parent.iterdir()):
        path.stat()  # fails with the system's reason if nothing has this name
    return [_companion(path, kind) for kind in range(3)]


def find_files(path: Path) -> list[Path]:
    """The core, time and stoch files from their folder, an index, one of them, or their stem."""
    try:
        if _INDEX.fullmatch(path.name) and path.is_file():
            return _listed_files(path)
        try:
            return _files_by_name(path)
        except (InputError, FileNotFoundError):
            indexes = _indexes(path) if path.is_dir() else _indexes(path.parent, path.name)
            if len(indexes) != 1:
                raise
            return _listed_files(indexes[0])
    except OSError as error:
        raise InputError(f"{inert(path)}: cannot be read ({error.strerror})") from None


def in_order(paths: list[Path]) -> list[Path]:
    """Three files as core, time and stoch: by their extensions, or else as they were given."""
    by_kind = {_stem_and_kind(path)[1]: path for path in paths}
    return [by_kind[kind] for kind in range(3)] if set(by_kind) == {0, 1, 2} else paths


def files_to_write(value: PathLike) -> tuple[Path, Path, Path]:
    """The three names for a folder, or for a name with or without one of their extensions."""
    path = as_path(value)
    if os.path.isdir(path) or os.fspath(value).endswith(("/", os.sep)):
        path /= path.resolve().name or "problem"
    elif match := _NAME.fullmatch(path.name):
        path = path.parent / match[1]
    return Path(f"{path}.cor"), Path(f"{path}.tim"), Path(f"{path}.sto")
