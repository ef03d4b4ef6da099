"""Make the manual's pictures and the tutorial's spreadsheet: ``python docs/site/pictures.py``."""

import io
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

import allee

DOCS = Path(__file__).parent.parent
Panel = tuple[Any, str | None]  # a result, and the kind of its plot


def tutorial_counts() -> pd.DataFrame:
    """The bundled simulated census, under calendar years as a user's would be."""
    census = allee.datasets.load("census_simulated")
    years = 1995 + census["time"]
    return pd.DataFrame({"year": years, "count": census["count"], "provenance": "simulated"})


def pictures(counts: pd.DataFrame) -> Iterator[tuple[str, list[Panel]]]:
    """Each picture's name and panels, from the calls on the page that shows it."""
    wolves = allee.datasets.load("mexican_wolves")
    risk = allee.forecast_census(wolves, horizon=20, threshold=50, seed=1)
    yield "wolves", [(risk, "counts"), (risk, "risk")]

    risk = allee.forecast_census(counts, horizon=20, threshold=2, seed=1)
    yield "counts-and-risk", [(risk, "counts"), (risk, "risk")]

    plans = {"do nothing": {}} | {
        f"release {number}": {"releases": {1: number}, "release_survival": 0.7}
        for number in (10, 20, 40)
    }
    compared = allee.compare_scenarios(
        risk.posterior, scenarios=plans, horizon=20, threshold=2, seed=1
    )
    yield "scenarios", [(compared, "scenarios"), (compared, "differences")]
    yield "hindcast", [(allee.hindcast(counts, seed=1), "hindcast")]

    weevils = allee.datasets.load("nishigaki_mating")
    curves = [allee.fit_mating(weevils, model) for model in ("RH", "NE")]
    yield "mating", [(curves, None)]
    posterior = allee.sample(curves[0], seed=1)
    founders = allee.founders_needed(posterior, birth_rate=1.0, death_rate=0.6, seed=1)
    yield "founders", [(founders, None)]

    islands = allee.datasets.load("crowell_simulated").query("species == 'simulated_A'")
    yield "releases", [([allee.fit_extinction(islands, model) for model in ("RH", "SL")], None)]


def write(name: str, panels: list[Panel]) -> None:
    """Draw the panels side by side, as a PNG file with few colours to keep it small."""
    size = (6.4, 4) if len(panels) == 1 else (9.6, 3.9)
    figure = Figure(figsize=size, dpi=100, layout="constrained")
    figure.get_layout_engine().set(wspace=0.06)
    [axes] = figure.subplots(1, len(panels), squeeze=False)
    for (result, kind), ax in zip(panels, axes, strict=True):
        allee.plot(result, kind, ax=ax)
    drawn = io.BytesIO()
    figure.savefig(drawn, format="png")
    small = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    small.save(DOCS / "pictures" / f"{name}.png", optimize=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", allee.SimulatedDataWarning)
    table = tutorial_counts()
    table.to_csv(DOCS / "counts_simulated.csv", index=False, lineterminator="\n")
    for picture in pictures(table):
        write(*picture)
