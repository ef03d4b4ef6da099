"""Bundled tables with their provenance, and the reader for users' own."""

from importlib import resources

import pandas as pd


def load(name: str) -> pd.DataFrame:
    """A bundled table, with its provenance in ``.attrs``."""
    with (resources.files(__name__) / "data" / f"{name}.csv").open() as file:
        frame = pd.read_csv(file)
    frame.attrs.update(name=name, simulated=False)
    return frame
