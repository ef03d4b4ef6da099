"""The tables that come with the package. Their provenance is in ``data/catalogue.toml``."""

import tomllib
from importlib import resources
from typing import Any

import pandas as pd

from allee.common.errors import DataError, SimulatedDataWarning, warn
from allee.common.notes import Call

_FOLDER = resources.files("allee.datasets") / "data"


def _catalogue() -> dict[str, dict[str, Any]]:
    return tomllib.loads((_FOLDER / "catalogue.toml").read_text(encoding="utf-8"))


def listing() -> pd.DataFrame:
    """The bundled tables.

    Returns
    -------
    DataFrame
        Indexed by name, with description, simulated, citation, units and notes.

    Examples
    --------
    >>> bool(listing().loc["nishigaki_mating", "simulated"])
    False
    """
    return pd.DataFrame.from_dict(_catalogue(), orient="index").rename_axis("name")


def load(name: str) -> pd.DataFrame:
    """A bundled table.

    A simulated table warns, and has a ``provenance`` column so that the mark survives export.

    Parameters
    ----------
    name
        One of those in `listing`.

    Returns
    -------
    DataFrame
        Its ``.attrs`` hold name, description, citation, units (by column), notes and simulated.

    Examples
    --------
    >>> allee.datasets.load("nishigaki_mating").columns.tolist()
    ['density', 'females', 'mated']
    """
    catalogue = _catalogue()
    if name not in catalogue:
        raise DataError(f"No bundled table is named {name!r}. Choose from {', '.join(catalogue)}.")
    with (_FOLDER / f"{name}.csv").open(encoding="utf-8") as file:
        frame = pd.read_csv(file)
    frame.attrs = {"name": name, **catalogue[name]}
    if frame.attrs["simulated"]:
        warn(
            f"{name} is simulated and must not be cited as data. Its notes say how: see ",
            Call("listing"),
            ".",
            category=SimulatedDataWarning,
        )
    return frame
