"""The rows of a birth-rate table: reading them, and finding those of use."""

from collections.abc import Mapping

import numpy as np

from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Blank, Note, Option
from allee.datasets.reader import as_frame, choose_layout, read_table
from allee.datasets.table import Column, Data, Table
from allee.estimation.core.clusters import cluster_columns
from allee.estimation.core.formula import formula_columns
from allee.estimation.core.parameters import Array

_RESPONSES = ("births", "offspring", "growth")


def read_births(
    data: Data,
    headers: Mapping[str, str | float | None],
    counted: bool,
    formula: str | None,
    cluster: str | None,
) -> Table:
    """Read births per individual, total offspring, or growth per individual.

    `headers` holds the user's name, or None, for every column, and `counted` says that the fit
    needs numbers of parents. Total offspring come back as births per individual too.
    """
    named = [name for name in _RESPONSES if headers[name]]
    if len(named) > 1:
        raise ArgumentError(f"Name one of births, offspring and growth; got {' and '.join(named)}.")
    density = Column("density", "number", headers["density"], minimum=0)
    layouts = {
        name: [density, Column(name, "number", headers[name])] for name in named or _RESPONSES
    }
    frame = as_frame(data)
    response = named[0] if named else choose_layout(frame, layouts)
    optional = ["weights"]
    if headers["parents"] or response == "offspring" or counted:
        optional.append("parents")
    columns = layouts[response] + [
        Column(name, "number", headers[name], required=False, minimum=0) for name in optional
    ]
    columns += formula_columns(formula, columns) + cluster_columns(cluster)
    table = read_table(frame, columns)
    if response == "growth":
        return table
    table.require(
        table.numbers(response) >= 0,
        response,
        Note(
            "is below 0. If this is growth per individual, births less deaths, name it with ",
            Option("columns", {"growth": table.source.headers.get(response, response)}),
            ".",
        ),
    )
    if response == "births":
        if headers["parents"] and not counted and "weights" not in table:
            return with_columns(table, weights=table.numbers("parents"))
        return table
    offspring = table.numbers("offspring")
    parents = table.numbers("parents" if "parents" in table else "density")
    table.require((parents > 0) | (offspring == 0), "offspring", "offspring have no parents.")
    return with_columns(
        table, births=offspring / np.where(parents > 0, parents, 1.0), parents=parents
    )


def with_columns(table: Table, **columns: Array) -> Table:
    """The table with these columns added or replaced."""
    return Table(table.frame.assign(**columns), table.source, table.found)


def usable_rows(table: Table) -> np.ndarray:
    """Which rows say something of the curve; refuses those that no curve allows."""
    density, weights = table.numbers("density"), table.numbers("weights", 1.0)
    if "growth" in table:
        table.require(
            (density > 0) | (weights == 0),
            "density",
            "is no population, so it has no growth per individual. Remove the row.",
        )
    else:
        table.require(
            (density > 0) | (table.numbers("births") * weights == 0),
            "offspring" if "offspring" in table else "births",
            "births at zero density, which no curve of mate shortage allows. If the females had "
            "mated before the trial, the other rows overstate births too; correct or remove it.",
        )
    return (density > 0) & (weights > 0) & (table.numbers("parents", 1.0) > 0)


def idle_notes(table: Table, used: int) -> list[str]:
    """How many rows were of no use, if any."""
    if len(table) == used:
        return []
    return [
        f"{len(table) - used} of the rows have zero weight, or zero density and no births. They "
        "say nothing of the curve or the scatter, and add nothing to the fit."
    ]


def parents_of(table: Table) -> tuple[Array, str]:
    """The number of parents behind each row of counted offspring, and where it came from."""
    if "parents" in table and "weights" in table:
        raise DataError(
            f"{table.source.name} has weights as well as parents, but counts are weighed by their "
            "parents alone. Remove the weights."
        )
    births = table.numbers("births")

    def whole(parents: Array) -> np.ndarray:
        total = births * parents  # the slack is for means rounded to two decimals
        return np.abs(total - np.rint(total)) <= np.minimum(0.0051 * parents, 0.2)

    if "offspring" in table:
        offspring = table.numbers("offspring")
        remedy = Note("For amounts, use ", Option("errors", "lognormal"), ".")
        table.require(offspring % 1 == 0, "offspring", Note("is not a count. ", remedy))
        return table.numbers("parents"), ""
    given = [name for name in ("parents", "weights") if name in table]
    if not given and whole(np.ones(len(table))).all():
        return np.ones(len(table)), "Each row is taken as the young of one parent."
    column = given[0] if given else "density"
    parents = table.numbers(column)
    table.require(
        whole(parents),
        "births",
        Note(
            f"times the row's {column} is not a whole number of young. Name the number of parents "
            "behind each mean with ",
            Option("columns", {"parents": Blank('"your header"')}),
            ", or give the totals as a column offspring.",
        ),
    )
    return parents, "" if column == "parents" else f"Each row's {column} is taken as its parents."
