"""A write replaces all of its files or none."""

import errno
import os

import pytest

import stochlit as sl


def snapshot(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("failing", [1, 2, 3])
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "full"), KeyboardInterrupt()])
def test_a_failure_at_any_step_changes_nothing(tmp_path, monkeypatch, step, failing, error):
    sl.write_smps(sl.problems.farmer(), tmp_path / "p")[1].unlink()
    before, real, calls = snapshot(tmp_path), getattr(os, step), []

    def flaky(*arguments):
        calls.append(arguments)
        if len(calls) == failing:
            raise error
        real(*arguments)

    monkeypatch.setattr(os, step, flaky)
    with pytest.raises(sl.InputError if isinstance(error, OSError) else KeyboardInterrupt):
        sl.write_smps(sl.problems.newsvendor(), tmp_path / "p", samples=5, rng=0)
    assert snapshot(tmp_path) == before


def test_a_folder_in_the_way_is_named(tmp_path):
    (tmp_path / "p.cor").write_text("old")
    (tmp_path / "p.sto").mkdir()
    with pytest.raises(sl.InputError, match=r"p\.sto: cannot be written"):
        sl.write_smps(sl.problems.farmer(), tmp_path / "p")
    assert snapshot(tmp_path) == {"p.cor": b"old"}


def test_links_and_permissions_stay(tmp_path):
    (kept := tmp_path / "kept").write_text("old")
    kept.chmod(0o640)
    (tmp_path / "p.cor").symlink_to(kept)
    sl.write_smps(sl.problems.farmer(), tmp_path / "p")
    assert kept.read_text().startswith("NAME") and kept.stat().st_mode & 0o777 == 0o640
    assert set(snapshot(tmp_path)) == {"kept", "p.cor", "p.tim", "p.sto"}
