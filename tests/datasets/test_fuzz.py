"""Whatever the input, the reader gives the right table or a DataError."""

import contextlib
import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from allee import DataError
from allee.datasets.reader import read_table
from allee.datasets.table import Column

PIECES = (
    "|1|0|20|1.5|1,5|1,234|1.234|-3|1e400|inf|NA|-|yes|F|35%|Total|mean|SD|all|2020-01-31|"
    '01/02/2020|31 Feb 2020|20200131|"|#REF!|# a|(m)|density|mated|time|count|é|\0|²|٣'
)
cells = st.sampled_from(PIECES.split("|")) | st.text(max_size=4)
objects = cells | st.none() | st.floats() | st.integers() | st.booleans() | st.dates() | st.times()
NAMES = ["density", "females", "mated", "time", "count", "site"]


def check(data, mating, census, sound=False):
    for attempt in (census, lambda data: mating(data, Column("site", "covariate", required=False))):
        with contextlib.nullcontext() if sound else contextlib.suppress(DataError):
            frame = attempt(data).frame
            assert len(frame) > 0 and frame.notna().all(axis=None)
            assert np.isfinite(frame.select_dtypes("number").to_numpy()).all()


@settings(max_examples=100)
@given(st.lists(st.tuples(st.integers(0, 3), cells), max_size=3), st.sampled_from(",;\t"))
def test_only_a_spoilt_cell_is_refused_or_left_out(file, census, edits, delimiter):
    """Refusing everything would pass the tests below, but not this one."""
    rows = {i: [str(2000 + i), str(9 + 4 * i)] for i in range(6)}
    for i, cell in edits:
        rows[i][1] = cell.replace("\0", "")
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([["time", "count"], *rows.values()])
    spoilt = {i for i, _ in edits}
    try:
        frame = census(file(text.getvalue())).frame
    except DataError as error:
        assert spoilt and ("row" in str(error) or "line" in str(error))
    else:
        read = dict(zip(frame["time"], frame["count"], strict=True))
        assert all(read[2000 + i] == 9 + 4 * i for i in rows.keys() - spoilt)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 5), cells), max_size=5), st.data())
def test_spoilt_text(file, mating, census, edits, data):
    rows = [list(NAMES), *([str(i), "20", "7", str(2000 + i), "9", "a"] for i in range(4))]
    for i, j, cell in edits:
        rows[i][j] = cell
    text = "\n".join(map(data.draw(st.sampled_from(",;\t ")).join, rows))
    encoding = data.draw(st.sampled_from(["utf-8", "utf-16", "cp1252"]))
    check(file(text.encode(encoding, "replace")), mating, census, sound=not edits)


@settings(max_examples=100)
@given(st.binary(max_size=60) | st.lists(cells | st.sampled_from(",;\n")).map("".join))
def test_any_bytes(file, mating, census, content):
    check(file(content), mating, census)


@settings(max_examples=150)
@given(st.lists(st.tuples(st.sampled_from(NAMES), st.integers(0, 3), objects), max_size=5))
def test_any_objects(mating, census, edits):
    columns = {name: [1, 2, 3, 5] for name in NAMES}
    for name, i, cell in edits:
        columns[name][i] = cell
    check(columns, mating, census)


@settings(max_examples=30)
@given(st.integers(0, 10**4), st.binary(min_size=1, max_size=3))
def test_spoilt_workbooks(file, workbook, mating, census, place, patch):
    content = workbook(data=[NAMES, [1, 20, 7, 2000, 9, "a"]]).read_bytes()
    place %= len(content)
    check(file(content[:place] + patch + content[place + len(patch) :]), mating, census)


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(0, 10**7), st.integers(0, 10**5)), min_size=1, max_size=5),
    st.integers(0, 4),
    st.sampled_from([".", ".,", ". ", ".'", ",", ",.", ", "]),
    st.sampled_from(",;\t"),
    st.sampled_from(["", "Trial 3, spring\n\n"]),
)
def test_numbers_are_never_misread(file, mating, rows, digits, marks, delimiter, title):
    if (marks, delimiter) == (",.", ","):
        marks = ","  # Between commas, 1.234 is a decimal by convention.
    local = str.maketrans({".": marks[0], ",": marks[1:]})
    truth = [[density / 10**digits, mated] for density, mated in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(
        [["density", "mated"]]
        + [[f"{x:,.{digits}f}".translate(local), f"{n:,}".translate(local)] for x, n in truth]
    )
    try:
        table = mating(file(title + text.getvalue()))
    except DataError as error:
        assert "decimal=" in str(error) or "is the total" in str(error)
    else:
        assert table.frame.to_numpy().tolist() == truth


LOOK_ALIKES = (
    "time|year|date|month|count|site|North|South|2015|2016|2017|se|density|females|n|mated|"
    "unmated|% mated|status|size|broods|alive|deaths|censored|died"
)
ORDINARY = st.integers(0, 4) | st.sampled_from([2015, 2016, "A", "B", "virgin", "mated", "2015-16"])


@pytest.mark.filterwarnings("ignore::allee.common.errors.AlleeWarning")
@settings(max_examples=150)
@given(
    st.dictionaries(
        st.sampled_from(LOOK_ALIKES.split("|")),
        st.lists(ORDINARY | objects, min_size=4, max_size=4),
        min_size=2,
        max_size=6,
    )
)
def test_any_mix_of_look_alike_columns(mating_columns, table):
    census = [Column("time", "time"), Column("count"), Column("series", "label", required=False)]
    tally = [Column("size", "count"), Column("frequency", "count", required=False)]
    for columns in (census, tally, mating_columns):
        with contextlib.suppress(DataError):
            assert read_table(table, columns).frame.notna().all(axis=None)
