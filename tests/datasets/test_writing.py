import csv
import errno
import io
import os

import numpy as np
import pandas as pd
import pytest

from allee.datasets.writing import csv_text, write_atomically


def failing(code):
    def fail(*args):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("links", [True, False])
def test_overwrites_only_on_request(tmp_path, monkeypatch, links):
    if not links:
        monkeypatch.setattr(os, "link", failing(errno.EPERM))
    path = write_atomically(tmp_path / "a.txt", "é")
    with pytest.raises(FileExistsError, match="already exists"):
        write_atomically(path, "new")
    assert path.read_bytes() == "é".encode()
    write_atomically(path, b"new", overwrite=True)
    assert path.read_bytes() == b"new"
    assert list(tmp_path.iterdir()) == [path]


def test_a_full_disk_leaves_the_old_file(tmp_path, monkeypatch):
    path = write_atomically(tmp_path / "a.txt", "old")
    monkeypatch.setattr(os, "fsync", failing(errno.ENOSPC))
    with pytest.raises(OSError, match=r"a\.txt"):
        write_atomically(path, "new", overwrite=True)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_a_file_made_meanwhile_is_kept(tmp_path, monkeypatch):
    path = tmp_path / "a.txt"
    monkeypatch.setattr(os, "fsync", lambda _: path.write_text("theirs"))
    with pytest.raises(FileExistsError):
        write_atomically(path, "ours")
    assert path.read_text() == "theirs"


def test_bad_places(tmp_path):
    with pytest.raises(FileNotFoundError, match="no folder"):
        write_atomically(tmp_path / "none" / "a.txt", "")
    with pytest.raises(IsADirectoryError):
        write_atomically(tmp_path, "", overwrite=True)


def test_text_stays_text_and_numbers_stay_numbers():
    labels = ["=1+1", " @SUM(A1)", "+a", "-2+3", "\t=1", "-5", 'a;=1,"b"']
    frame = pd.DataFrame({"=head": labels, "x": [-0.1, np.inf, np.nan, 1 / 3, 1, 2, 3]})
    frame.index = pd.Index(["-row"] * 7, name="@name")
    text = csv_text(frame, index=True)
    header, *rows = csv.reader(io.StringIO(text))
    assert header == ["'@name", "'=head", "x"]
    assert {row[0] for row in rows} == {"'-row"}
    assert [row[1] for row in rows] == ["'" + label for label in labels[:5]] + labels[5:]
    np.testing.assert_array_equal([float(row[2] or "nan") for row in rows], frame["x"])
