"""How much a forecast from counts hangs on what the user left unsaid."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from allee.common.draws import evenly
from allee.common.notes import Note, Option, joined
from allee.common.streams import Stream, stream
from allee.estimation.census.learned.likelihood import LearnedLikelihood
from allee.forecasting.result import Forecast
from allee.forecasting.wording import percent
from allee.models.populations.learned.model import LASTING
from allee.models.process import Process, run_paths

_PATHS = 4000
_NOBODY = "nobody arriving"


def _by_generation(risk: Forecast, year: float) -> list[tuple[str, str, float]]:
    """The risk among the quarter of draws with the shortest generations, and with the longest."""
    times, chances = risk.per_draw["generation"] * year, risk.per_draw["probability"]
    short, long = times.quantile([0.25, 0.75])
    under, over = (f"{time:.2g} {risk.time_unit}".strip() for time in (short, long))
    return [
        ("generation_time", f"a generation of under {under}", chances[times <= short].mean()),
        ("generation_time", f"a generation of over {over}", chances[times >= long].mean()),
    ]


def sensitivity(census: LearnedLikelihood, process: Process, risk: Forecast) -> pd.DataFrame:
    """`CensusForecast.sensitivity`. Nothing is fitted again."""
    rows = []
    unsaid = {name for name, value in census.options.items() if value is None}
    if not census.options["small_populations"]:
        return pd.DataFrame()
    simulator: Any = process.simulator

    def chance(draws: Mapping[str, Any], **changes: Any) -> float:
        count, rng = len(draws["trend"]), stream(risk.seed, Stream.SENSITIVITY)
        some = {
            name: values[evenly(count, census.affordable(_PATHS))] for name, values in draws.items()
        }
        other = replace(simulator, **changes)
        paths = run_paths(other, some, process.start, np.array([risk.horizon]), rng, 1)
        return float(np.isfinite(paths.extinction_time).mean())

    draws = process.simulated_draws
    if "closed" in unsaid and census.closed:
        # An open site is taken to get one immigrant in a generation.
        opened = draws | {"arrivals": 1 / draws["generation"]}
        what = "others arriving" if len(census.sites) == 1 else "sites settled from the rest"
        rows.append(("closed", f"{what}, for a lasting loss", chance(opened, lasting=LASTING)))
    elif "closed" in unsaid and census.open:
        shut = draws | {"arrivals": 0 * draws["arrivals"]}
        rows.append(("closed", _NOBODY, chance(shut, lasting=1)))
    stated = any(isinstance(g, Mapping) for g in (process.start, *simulator.releases.groups))
    if "sexes" in unsaid and census.sexes and not stated:
        rows.append(("sexes", "counts of females or pairs", chance(draws, sexes=False)))
    if "generation_time" in unsaid and risk.per_draw["generation"].nunique() > 1:
        rows += _by_generation(risk, census.year)
    return pd.DataFrame(rows, columns=["option", "otherwise", "probability"])


def hanging_on(table: pd.DataFrame) -> list[Note]:
    """This table as a sentence, with the options that would settle it; none if it is empty."""

    def chances(rows: pd.DataFrame) -> str:
        return " and ".join(f"{percent(round(p, 3))} with {what}" for _, what, p in rows.to_numpy())

    def saying(option: str, rows: pd.DataFrame) -> Option:
        if option == "generation_time":
            return Option(option)
        return Option(option, _NOBODY in set(rows["otherwise"]))

    if table.empty:
        return []
    groups = table.groupby("option", sort=False)
    each = (Note(chances(rows), " (", saying(str(option), rows), ")") for option, rows in groups)
    return [Note("The risk if what was assumed is not so: ", joined("; ", each), ".")]
