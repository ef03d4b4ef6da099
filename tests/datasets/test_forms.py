"""The same table in each form that people hold it in."""

import bz2
import datetime as dt
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import allee
from allee import AlleeWarning, DataError
from allee.datasets import limits, read
from allee.datasets.reader import read_table
from allee.datasets.table import Column
from allee.datasets.writing import write_table

INPUTS = Path(__file__).parent / "inputs"
TEXT = b"year,count\n2015,4\n2016,5\n"
VALUES = [[2015, 4], [2016, 5]]
SITES = [Column("time", "time"), Column("count"), Column("series", "label", "site")]


def zipped(members):
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, member in members.items():
            archive.writestr(name, member)
    return content.getvalue()


def zipped_on_a_mac(text):
    return zipped({"a/t.csv": text, "__MACOSX/a/._t.csv": b"\0", "README.txt": b"words"})


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped_on_a_mac])
def test_packed_text(pack, file, census, monkeypatch):
    assert census(file(pack(TEXT))).frame.to_numpy().tolist() == VALUES
    with pytest.raises(DataError, match="damaged"):
        read(file(pack(TEXT)[:-12]))
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="unpacks to more than"):
        read(file(pack(TEXT + b"\n" * 1000)))


def test_archives_without_one_table(file):
    with pytest.raises(DataError, match=r"'a\.csv', 'b\.csv'. Unpack it"):
        read(file(zipped({"a.csv": TEXT, "b.csv": TEXT})))
    with pytest.raises(DataError, match="another archive"):
        read(file(gzip.compress(gzip.compress(TEXT))))


@pytest.mark.filterwarnings("ignore::allee.common.errors.AlleeWarning")
@pytest.mark.parametrize(
    ("form", "note"), [("xls", "cannot be told apart"), ("ods", "rest: row 5")]
)
def test_other_workbooks(form, note, file, monkeypatch):
    path = INPUTS / f"merged.{form}"
    table = read_table(path, SITES)
    assert table.frame.to_numpy().tolist() == [[2015, 4, "Río"], [2016, 5, "Río"], [2017, 7.5, "B"]]
    assert list(table.frame.index) == [3, 4, 5] and note in " ".join(table.source.notes)
    with pytest.raises(DataError, match="damaged"):
        read(file(path.read_bytes()[:1000]))
    monkeypatch.setattr(limits, "CELLS", 4)
    with pytest.raises(DataError, match="limit"):
        read(path)


def test_an_ods_file_that_repeats_a_row_past_the_limit(file):
    with zipfile.ZipFile(INPUTS / "merged.ods") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    repeated = b'table:number-rows-repeated="900000000"'
    members["content.xml"] = members["content.xml"].replace(b'table:visibility="filter"', repeated)
    with pytest.raises(DataError, match="limit"):
        read(file(zipped(members)))


def test_hidden_rows_and_merged_numbers_are_reported(workbook, mating_columns):
    def edit(book):
        book["data"].row_dimensions[4].hidden = True
        book["data"].merge_cells("A2:A3")

    path = workbook(edit, data=[["density", "mated"], [1, 0], [None, 1], [5, 1]])
    with pytest.warns(AlleeWarning, match="repeated in row 3.*Hidden.*row 4"):
        assert read_table(path, mating_columns).numbers("density").tolist() == [1, 1, 5]


def test_seasons_that_a_spreadsheet_made_dates(workbook, census):
    rows = [["year", "count"], [dt.date(2010, 11, 1), 4], [dt.date(2011, 12, 1), 5], ["2012-13", 6]]
    assert census(workbook(data=rows)).numbers("time").tolist() == [2010, 2011, 2012]


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([2015, 2016]),
        pd.Index([2015, 2016], name="Year"),
        pd.to_datetime(["2015-01-01", "2016-01-01"]),
        pd.period_range("2015", periods=2, freq="Y"),
    ],
)
def test_times_in_the_index(index, census):
    counts = pd.Series([4, 5], index)
    for data in (counts, counts.rename("wolves"), counts.to_frame("count")):
        assert census(data).frame.to_numpy().tolist() == VALUES


def test_a_series(census):
    with pytest.raises(DataError, match="no column 'time'"):
        census(pd.Series([4, 5]))
    assert len(census(pd.Series([4, 5], pd.Index([0, 7], name="day")))) == 2
    sizes = pd.Series([2, 3, 3, 4, 4, 4], name="size")
    assert allee.fit_broods(sizes.rename(None), "poisson").nobs == 6
    with pytest.warns(AlleeWarning, match="'count' was read as frequency"):
        assert allee.fit_broods(sizes.value_counts().sort_index(), "poisson").nobs == 6


def test_polars_and_pyarrow(census):
    polars, pyarrow = pytest.importorskip("polars"), pytest.importorskip("pyarrow")
    columns = {"date": [dt.date(year, 1, 1) for year in (2015, 2016, 2017)], "count": [4, 5, None]}
    for data in (polars.DataFrame(columns), polars.LazyFrame(columns), pyarrow.table(columns)):
        assert census(data).frame.to_numpy().tolist() == VALUES


def test_arrays_of_unequal_length(mating):
    with pytest.raises(DataError, match="'density' has 3, 'mated' has 2"):
        mating({"density": np.ones(3), "females": 5, "mated": np.ones(2)})


@pytest.mark.parametrize("ending", ["csv", "tsv", "xlsx"])
def test_written_tables_come_back(ending, tmp_path):
    frame = pd.DataFrame({"site": ["Río", "北"], "x": [0.1, np.inf]})
    frame.attrs["simulated"] = True
    path = write_table(tmp_path / f"t.{ending}", frame)
    assert path.read_bytes().startswith(b"PK" if ending == "xlsx" else b"\xef\xbb\xbf")
    assert read(path).to_numpy().tolist() == [
        ["Río", 0.1, "simulated"],
        ["北", np.inf, "simulated"],
    ]


def test_a_workbook_holds_no_formula(tmp_path):
    path = write_table(tmp_path / "t.xlsx", pd.DataFrame({"site": ["=1+1"], "x": [1]}))
    assert read(path)["site"].tolist() == ["=1+1"]


def test_a_script_that_the_font_lacks_gives_one_warning():
    fit = allee.fit_mating({"密度": [1, 3], "females": 40, "mated": [20, 30]}, density="密度")
    with pytest.warns(UserWarning) as caught:
        allee.plot(fit, ax=Figure().add_subplot()).figure.savefig(io.BytesIO())
    assert [warning.message.message.code for warning in caught] == ["missing-glyphs"]
