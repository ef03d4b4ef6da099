import io
import warnings

import pytest

from allee.datasets.reader import read_table
from allee.datasets.table import Column

MATING = [
    Column("density", minimum=0),
    Column("females", "count", required=False),
    Column("mated", "count"),
    Column("exposure", required=False),
]


def _quietly(data, columns):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return read_table(data, columns)


@pytest.fixture(scope="session")
def mating_columns():
    return MATING


@pytest.fixture(scope="session")
def mating():
    return lambda data, *more: _quietly(data, [*MATING, *more])


@pytest.fixture(scope="session")
def census():
    return lambda data: _quietly(data, [Column("time", "time"), Column("count", "count")])


@pytest.fixture(scope="session")
def file(tmp_path_factory):
    """Writes text or bytes to a file and returns its path."""
    folder = tmp_path_factory.mktemp("files")

    def write(content, name="mine.csv"):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return folder / name

    return write


@pytest.fixture(scope="session")
def workbook(file):
    """Writes sheets of rows to an xlsx file; `edit` may change the workbook first."""
    import openpyxl

    def write(edit=None, **sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        if edit:
            edit(book)
        book.save(content := io.BytesIO())
        return file(content.getvalue(), "mine.xlsx")

    return write
