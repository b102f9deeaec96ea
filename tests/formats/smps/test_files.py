"""Finding the files, and reading them as people save them."""

import gzip
import re

import pytest
from smps_cases import BAKERY, TEXTS, contents, edited, save

import stochlit as sl
from stochlit.formats import text_files

EXPECTED = contents(sl.read_smps(BAKERY))
KEYWORDS = r"^[A-Z]+|^ [A-Z]{1,2} |DISCRETE|IMPLICIT"

SAVED = {
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: re.sub(" +", "\t", text),
    "no indent": lambda text: re.sub("(?m)^ +", "", text.replace("LIMITS", "RHS")),
    "no-break spaces": lambda text: text.replace(" ", "\xa0"),
    "blank lines": lambda text: text.replace("\n", "  \n\n"),
    "no final newline": str.rstrip,
    "Ctrl-Z": lambda text: text.rstrip() + "\x1a",
    "a remark after the end": lambda text: text + "Made for a course.\n",
    "a remark in a line": lambda text: text.replace("0\n", "0 $ a remark\n"),
    "# comments": lambda text: "#by hand\n" + text.replace("\n", " # a remark\n  # more\n"),
    "a remark without a blank": lambda text: text.replace("90.0", "90.0 #loaves a day"),
    "lower case": lambda text: re.sub(KEYWORDS, lambda m: m[0].lower(), text, flags=re.M),
    "Fortran": lambda text: text.replace("1000.0", "1.0D+3").replace("0.25", "+.025d1"),
    "Latin-1": lambda text: f"* Bäckerei \x85 x\n{text}".encode("latin-1"),
    "gzip": lambda text: gzip.compress(text.encode("utf-16")),
    **{
        encoding: lambda text, encoding=encoding: text.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
    },
}


@pytest.mark.parametrize("form", SAVED)
def test_the_way_of_saving_changes_nothing(read, form):
    assert contents(read(**{kind: SAVED[form](text) for kind, text in TEXTS.items()})) == EXPECTED


def test_a_name_is_the_same_in_every_encoding(read):
    texts = {kind: text.replace("BREAD", "BRÖT") for kind, text in TEXTS.items()}
    core = "* é\n".encode("latin-1") + texts["cor"].encode()
    assert read(cor=core, tim=texts["tim"].encode("latin-1")).names == ("BRÖT", "CAKE")


def test_names_cannot_steer_a_terminal(read):
    problem = read(cor=TEXTS["cor"].replace(" CAKE ", " \x1b[2J\u202eCAKE "))
    assert problem.names[1] == r"\x1b[2J\u202eCAKE"


@pytest.mark.parametrize(
    "names",
    [
        ("a.COR", "A.Tim", "a.STO"),
        ("a.core", "b.time", "c.stoch"),
        ("a.v1.mps.gz", "a.v1.tim.GZ", "a.v1.st2"),
    ],
)
def test_every_way_to_name_the_files(tmp_path, names):
    paths = [tmp_path / name for name in names]
    for path, text in zip(paths, TEXTS.values(), strict=True):
        path.write_bytes((gzip.compress if "gz" in path.suffix.lower() else bytes)(text.encode()))
    (tmp_path / "._a.cor").write_bytes(b"\0")
    for arguments in ([tmp_path], [str(tmp_path)], paths, paths[::-1], [paths], *zip(paths)):
        assert contents(sl.read_smps(*arguments)) == EXPECTED


def test_three_files_of_any_name_are_taken_in_order(tmp_path):
    for kind, text in TEXTS.items():
        (tmp_path / kind).write_text(text)
    assert contents(sl.read_smps(*(tmp_path / kind for kind in TEXTS))) == EXPECTED


def test_a_folder_with_several_problems_needs_a_choice(tmp_path):
    (save(tmp_path) / "bakery-2.sto").write_text(edited("sto", "140.0", "150.0")["sto"])
    for name in ("other.cor", "bakery.mps", "bakery.tim.gz"):
        (tmp_path / name).write_text("")
    with pytest.raises(sl.InputError, match=r"more than one core file.*bakery.cor, other.cor"):
        sl.read_smps(tmp_path)
    assert contents(sl.read_smps(tmp_path / "bakery")) == EXPECTED
    assert contents(sl.read_smps(tmp_path / "bakery-2.sto"))["random"][1][-1] == [150]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([BAKERY / "absent"], "absent: cannot be read"),
        ([BAKERY / "absent.sto"], "absent.sto: cannot be read"),
        ([BAKERY / "a" / "b"], "cannot be read"),
        ([BAKERY.parent], "found no core file"),
        ([BAKERY] * 2, "got 2 paths"),
        ([BAKERY] * 3, "cannot be read"),
        ([None], "path must be a string"),
        ([""], "path must name"),
        (["a\0"], "path must name"),
    ],
)
def test_bad_paths(arguments, cause):
    with pytest.raises(sl.InputError, match=cause):
        sl.read_smps(*arguments)


@pytest.mark.parametrize(("pack", "cause"), [(bytes, "is larger"), (gzip.compress, "unpacks")])
def test_the_size_limit_holds_before_and_after_unzipping(read, monkeypatch, pack, cause):
    monkeypatch.setattr(text_files, "MOST_BYTES", 2**20)
    assert contents(read(sto=pack(TEXTS["sto"].encode().ljust(2**20)))) == EXPECTED
    with pytest.raises(sl.InputError, match=f"sto: the file {cause} .* 1 MiB"):
        read(sto=pack(TEXTS["sto"].encode().ljust(2**20 + 1)))
