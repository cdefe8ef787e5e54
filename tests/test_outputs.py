"""Outputs are atomic, spare the inputs, and hold no formulas."""

import csv
import errno
import io
import os

import pandas as pd
import pytest

from copula_abp.errors import InputError
from copula_abp.io.outputs import checksum, refuse_overwrite, results_csv, write_atomically


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "old.csv"
    path.write_text("old")
    return path


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize(
    ("fault", "raised"), [(OSError(errno.ENOSPC, "Disk full"), InputError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(old, monkeypatch, step, fault, raised):
    def fail(*_):
        raise fault

    with monkeypatch.context() as patch, pytest.raises(raised):
        patch.setattr(os, step, fail)
        write_atomically(old, "new")
    assert list(old.parent.iterdir()) == [old] and old.read_text() == "old"


def test_links_and_permissions_survive(old):
    old.chmod(0o600)
    link = old.with_name("link.csv")
    link.symlink_to(old)
    write_atomically(link, "Zoë\n")
    assert link.is_symlink() and old.read_bytes() == b"Zo\xc3\xab\n" and old.stat().st_mode & 0o777 == 0o600


def test_an_input_is_refused_under_any_name(old, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    os.symlink(old, "soft.csv")
    os.link(old, "hard.csv")
    os.symlink(tmp_path, "here")
    for name in [old, "old.csv", "soft.csv", "hard.csv", "here/old.csv"]:
        with pytest.raises(InputError, match="overwrite the input"):
            refuse_overwrite([None, name], [None, old])
    with pytest.raises(InputError, match="are one file"):
        refuse_overwrite(["new.csv", "here/new.csv"], [])
    with pytest.raises(InputError, match="is a folder"):
        refuse_overwrite(["here"], [])
    with pytest.raises(InputError, match="does not exist"):
        refuse_overwrite(["absent/new.csv"], [])
    refuse_overwrite(["new.csv", "new.html", None], [old])


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_formulas_stay_text(dtype):
    formulas = ["=1+1", "+1", "-1+2", "@SUM(A1)", "\t=1", "\r=1", " =1"]
    harmless = ["007", "<script>", r"$\frac$", "a-b", 'a,"b"\n=1']
    frame = pd.DataFrame({"=id": pd.Series(formulas + harmless, dtype=dtype), "x": -1 / 3})
    header, *rows = csv.reader(io.StringIO(results_csv(frame), newline=""))
    assert header == ["'=id", "x"]
    assert [row[0] for row in rows] == ["'" + text for text in formulas] + harmless
    assert {float(row[1]) for row in rows} == {-1 / 3}


def test_missing_values_and_dates():
    frame = pd.DataFrame(
        {
            "date": pd.to_datetime(["2024-03-05", None]),
            "atypical": pd.array([True, None], dtype="boolean"),
            "n": pd.array([3, None], dtype="Int64"),
        }
    )
    assert results_csv(frame) == "date,atypical,n\n2024-03-05,True,3\n,,\n"
    assert results_csv(frame[:0]) == "date,atypical,n\n"


@pytest.mark.skipif(not os.path.isdir("/dev/fd"), reason="needs a path for a pipe")
def test_a_pipe_that_was_read_gets_no_checksum():
    reading, writing = os.pipe()
    os.write(writing, b"HGB\n14.5\n")
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        assert pipe.read()
        assert checksum(f"/dev/fd/{reading}").startswith("unknown")
