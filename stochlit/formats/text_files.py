"""Text files as people save them, and text from them that is safe to print."""

import codecs
import gzip
import io
import os
import re
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from stochlit.core.errors import InputError

MOST_BYTES = 256 * 2**20

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(
    r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?)", re.I | re.A
)


def inert(text: object) -> str:
    """One line of text, with whatever could steer a terminal written as an escape."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def parse_number(word: str) -> float | None:
    """The number that a word spells, also with Fortran's exponent D; None if it spells none."""
    if not _NUMBER.fullmatch(word):
        return None
    return float(word.replace("D", "e").replace("d", "e"))


def parse_local_number(word: str, point: str) -> float | None:
    """A number as a spreadsheet shows it, with "." or "," as its point and thousands set apart."""
    word, other = word.replace("\u2212", "-"), "." if point == "," else ","
    grouped = re.match(rf"[+-]?[1-9]\d{{0,2}}([{other}'\u2019\s])\d{{3}}(?:\1\d{{3}})*(?!\d)", word)
    if grouped:
        word = grouped[0].replace(grouped[1], "") + word[grouped.end() :]
    return None if other in word else parse_number(word.replace(",", "."))


def _read_bytes(path: Path) -> bytes:
    name, too_large = inert(path), f"the limit of {MOST_BYTES / 2**20:g} MiB"
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > MOST_BYTES:
                raise InputError(f"{name}: the file is larger than {too_large}")
            zipped = file.peek(2)[:2] == b"\x1f\x8b"
            data = (gzip.GzipFile(fileobj=file) if zipped else file).read(MOST_BYTES + 1)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{name}: the gzip data are damaged or truncated ({error})") from None
    except OSError as error:
        raise InputError(f"{name}: cannot be read ({error.strerror})") from None
    if len(data) > MOST_BYTES:
        raise InputError(f"{name}: the file unpacks to more than {too_large}")
    return data


def _decode(line: str) -> str:
    """A line that was read as Latin-1, in the first encoding that fits its bytes."""
    for encoding in ("utf-8", "cp1252"):
        with suppress(UnicodeDecodeError):
            return line.encode("latin-1").decode(encoding)
    return line


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero bytes beside ASCII characters.
    even, odd = data[0:64:2].count(0), data[1:64:2].count(0)
    if max(even, odd) > len(data[:64]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


class TextFile:
    """A file, perhaps gzipped, in UTF-8, UTF-16, UTF-32 or Windows-1252; iterate for its lines."""

    def __init__(self, path: Path) -> None:
        self.name, data = inert(path), _read_bytes(path)
        if encoding := _wide_encoding(data):
            data = data.decode(encoding, errors="replace").encode()
        self._data = data.removeprefix(codecs.BOM_UTF8)

    def __iter__(self) -> Iterator[str]:
        # Each line is decoded by itself: a Latin-1 comment must not change UTF-8 names.
        for line in io.TextIOWrapper(io.BytesIO(self._data), encoding="latin-1"):
            yield line if line.isascii() else _decode(line)
