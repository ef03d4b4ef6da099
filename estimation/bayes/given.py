"""A user's own draws, from Stan, JAGS, PyMC or a spreadsheet, as a posterior with no fits."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from allee.common.basis import NOT_CONVERGED, Basis, Source
from allee.common.errors import DataError
from allee.common.notes import Level, Note
from allee.common.summary import Summary
from allee.datasets.files import marked_simulated
from allee.datasets.frames import as_frame
from allee.estimation.bayes import arviz_bridge
from allee.estimation.bayes.posterior import Posterior

_CHAIN = ("chain", ".chain", "chain__")
_UNMIXED = 1.05  # an R-hat that no run's length excuses
_LEAST_PER_CHAIN = 50  # with fewer, R-hat is too noisy to judge by
_CELL = re.compile(r"(\w+)(?:\[(.+)\]|\.([\d.]+))")


def cell_of(column: str) -> tuple[str, tuple[str, ...]]:
    """The variable and position that a column holds: ``n0[2]`` and CmdStan's ``n0.2`` alike."""
    if not (found := _CELL.fullmatch(column)):
        return column, ()
    places = found[2].split(",") if found[2] else found[3].split(".")
    return found[1], tuple(place.strip() for place in places)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GivenPosterior(Posterior):
    """Draws made elsewhere. A row is one joint draw, and keeps its label for messages.

    A cell that is not a number is NaN, which matters only in a column that a model takes.
    """

    source: Source

    @property
    def sources(self) -> tuple[Source, ...]:
        return (self.source,)

    @cached_property
    def basis(self) -> Basis:
        return Basis(sources=self.sources, notes=("" if self.converged else NOT_CONVERGED,))

    def summary(self) -> Summary:
        """The draws of each column.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        how = "Lower and upper bound the central 95% of the draws."
        return Summary("Posterior: draws as given", [*self.basis.warnings(), how, self.table])


def require_rows(given: GivenPosterior, holds: np.ndarray, column: str, problem: str) -> None:
    """Refuse the first row of a column for which `holds` is false."""
    if np.all(holds):
        return
    first, more = int(np.argmin(holds)), int(np.sum(~holds)) - 1
    value = given.draws[column].iloc[first]
    found = "the value is missing, or is not a number" if np.isnan(value) else problem
    raise DataError(
        f"{given.source.name}, row {given.draws.index[first]}, column {column!r}: ",
        found.format(value=f"{value:g}"),
        f", and so in {more:,} more" if more else "",
        ". Correct the draws, or remove whole rows.",
    )


def mixing(given: GivenPosterior, column: str) -> Note:
    """Word that the chains disagree about a column; empty if they agree or are not marked."""
    chains = given.draws[column].to_numpy()
    if given.chains < 2 or len(chains) < given.chains * _LEAST_PER_CHAIN or not np.ptp(chains):
        return Note()
    if not (rhat := arviz_bridge.rhat(chains.reshape(given.chains, -1))) > _UNMIXED:
        return Note()
    return Note(
        f"The chains of {given.source.name} disagree about {column} (R-hat {rhat:.2f}). Run "
        "them for longer.",
        code="not-converged",
        level=Level.INVALID,
    )


def _chains(frame: pd.DataFrame) -> int:
    """How many chains of equal length follow one another; 1 if a table does not show that."""
    labels = next((frame[name] for name in _CHAIN if name in frame), pd.Series([0]))
    count = labels.nunique()
    runs = np.repeat(labels.unique(), len(labels) // max(count, 1))
    return count if np.array_equal(runs, labels) else 1


def _table_of(data: Any) -> pd.DataFrame:
    if arviz_bridge.has_posterior(data):
        return arviz_bridge.posterior_table(data)
    if isinstance(data, str | os.PathLike) and (path := Path(data).expanduser()).is_file():
        with path.open("rb") as file:
            commented = file.read(1) == b"#"
        if commented:  # CmdStan writes comments before, among and after the draws
            return _from_cmdstan(path)
    return as_frame(data)


def _from_cmdstan(path: Path) -> pd.DataFrame:
    lines = enumerate(path.read_text(encoding="utf-8", errors="replace").splitlines(), 1)
    rows = {place: line.split(",") for place, line in lines if line and not line.startswith("#")}
    headers = rows.pop(min(rows)) if rows else []
    if uneven := [place for place, cells in rows.items() if len(cells) != len(headers)]:
        raise DataError(
            f"{path.name}, row {uneven[0]} does not have the {len(headers)} columns of its header. "
            "If the run was cut short, remove that row."
        )
    table = pd.DataFrame(list(rows.values()), list(rows), headers)
    table.attrs["name"] = path.name
    return table


def given_posterior(data: Any) -> GivenPosterior:
    """Read draws from a table, a dict of columns, a file or an ArviZ object."""
    frame = _table_of(data)
    name, headers = str(frame.attrs.get("name", "the draws")), [str(h).strip() for h in frame]
    if frame.empty:
        raise DataError(f"{name} has no draws. Give a row for each, under the names of the rates.")
    if twice := [header for header in headers if headers.count(header) > 1]:
        raise DataError(f"{name} has two columns called {twice[0]!r}. Remove or rename one.")
    cells = frame.astype(object).apply(pd.to_numeric, errors="coerce").to_numpy(float)
    account = f"Read {len(frame):,} joint draws of {len(headers):,} quantities."
    return GivenPosterior(
        draws=pd.DataFrame(cells, frame.index, headers),
        fits={},
        links={},
        units=dict.fromkeys(headers, ""),
        priors={},
        diagnostics=pd.DataFrame(index=headers),
        converged=bool(frame.attrs.get("converged", True)),
        chains=_chains(frame),
        steps=0,
        seed=0,
        source=Source(name, marked_simulated(frame), account=account),
    )


def is_table(value: Any) -> bool:
    """Whether a value is draws in any of the forms that `given_posterior` reads."""
    if arviz_bridge.has_posterior(value):
        return True
    if isinstance(value, Mapping):
        return bool(value) and all(np.ndim(cells) == 1 for cells in value.values())
    return isinstance(value, str | os.PathLike) or hasattr(value, "columns")
