"""The largest tables that are read."""

from allee.common.errors import DataError

BYTES = 50_000_000
UNPACKED_BYTES = 100_000_000
ROWS = 500_000
COLUMNS = 1_000
CELLS = 5_000_000


def check_size(name: str, rows: int, columns: int) -> None:
    """Refuse a table past the limits."""
    if rows > ROWS or columns > COLUMNS or rows * columns > CELLS:
        raise too_large(name)


def too_large(name: str) -> DataError:
    return DataError(
        f"{name} is past the limit of {ROWS:,} rows, {COLUMNS:,} columns or {CELLS:,} cells. "
        "Remove the columns not needed, or add up like rows into counts."
    )
