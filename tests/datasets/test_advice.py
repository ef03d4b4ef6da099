"""The reader's advice is data, and can be followed as given."""

import pickle

import pandas as pd
import pytest

from allee.common.errors import AlleeWarning, DataError
from allee.common.notes import Option
from allee.datasets.files import read
from allee.datasets.reader import read_table
from allee.datasets.table import Column
from allee.datasets.writing import write_atomically

CENSUS = [Column("time", "time"), Column("count")]


def advice(error):
    return error.value.message.options


@pytest.mark.parametrize(
    ("text", "column", "firsts"),
    [
        ("time,count\n01/02/2019,4\n03/04/2019,5\n", "time", [2019 + 31 / 365, 2019 + 1 / 365]),
        ("time;count\n1;1,234\n2;5\n", "count", [1234, 1.234]),
    ],
)
def test_each_advised_reading_can_be_followed(tmp_path, text, column, firsts):
    path = write_atomically(tmp_path / "mine.csv", text)
    with pytest.raises(DataError) as error:
        read_table(path, CENSUS)
    assert {option.call for option in advice(error)} == {"read"}
    tables = [read_table(read(path, **{o.name: o.value}), CENSUS) for o in advice(error)]
    assert [table.numbers(column)[0] for table in tables] == pytest.approx(firsts, abs=1e-9)


def test_a_sheet_of_data_is_advised(tmp_path):
    path = tmp_path / "mine.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"about": ["words"]}).to_excel(book, sheet_name="notes", index=False)
        for name in "AB":
            pd.DataFrame({"count": [4, 5]}).to_excel(book, sheet_name=name, index=False)
    with pytest.raises(DataError) as error:
        read(path)
    assert advice(error) == (Option("sheet", "A", "read"),)


def test_a_like_header_is_advised():
    with pytest.raises(DataError) as error:
        read_table({"time": [1, 2], "counts seen": [4, 5], "count 2": [4, 5]}, CENSUS)
    assert advice(error) == (Option("columns", {"count": "count 2"}),)


def test_notes_and_warnings_keep_their_options(tmp_path):
    path = write_atomically(tmp_path / "mine.csv", "time,count,é\n1,4,a\n2,5,b\n".encode("cp1252"))
    [note] = read_table(read(path).copy(), CENSUS).source.notes
    assert note.options == (Option("encoding", "cp1250", "read"),)
    with pytest.warns(AlleeWarning) as caught:
        read_table(
            {"mated": [1, 2], "n": [4, 4]}, [Column("mated"), Column("females", required=False)]
        )
    assert caught[0].message.message.options == (Option("columns", {"females": "n"}),)


def test_a_file_error_keeps_its_class_and_its_option(tmp_path):
    path = write_atomically(tmp_path / "mine.csv", "")
    with pytest.raises(FileExistsError) as error:
        write_atomically(path, "")
    assert error.value.args[0].options == (Option("overwrite", True),)


@pytest.mark.parametrize("kind", [AlleeWarning, DataError])
def test_a_problem_can_pass_between_processes(kind):
    problem = kind("Give ", Option("n0"), ".", code="no-start")
    # pytest-xdist, for one, stops a whole run at a warning whose text is a subclass of str.
    assert type(str(problem)) is str and [type(each) for each in problem.args] == [str]
    copy = pickle.loads(pickle.dumps(problem))
    assert str(copy) == "Give n0=." and copy.message.options == (Option("n0"),)
    assert copy.message.code == "no-start"
