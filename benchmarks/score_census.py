"""The record of `forecast_census` on real censuses that it was not tuned on.

    ALLEE_REFERENCE_DATA=folder python benchmarks/score_census.py [--tuning]

It prints the figures of docs/record.md. `gpdd` describes the data and the split.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from gpdd import BLOCK, LEADS, TUNED_CLASSES, Window, reference, split, windows
from scipy import stats

import allee
from allee.estimation.census.learned.posterior import census_posterior
from allee.estimation.census.learned.priors import LEARNED, Priors
from allee.estimation.census.reader import read_census
from allee.forecasting.census import scoring
from allee.forecasting.census.forecast import predicted_counts

FALLING = -0.03  # the slope of log(1 + count) over the fitted years


def scored(window: Window, priors: Priors, draws: int) -> pd.DataFrame:
    """A row for each lead at which a count was made."""
    series, taxon, times, counts, later = window
    table = read_census({"year": times - times[0] + 1900, "count": counts})
    posterior = census_posterior(table, series, draws=draws, priors=priors)
    paths = predicted_counts(posterior, LEADS, series, 4 * draws)
    ours = np.quantile(paths, scoring.PROBABILITIES, axis=0, method="inverted_cdf").T
    # A count that ties with a quantile is shared between the two sides, or small ones would
    # seem better covered than they are.
    below, upto = (paths < later).mean(axis=0), (paths <= later).mean(axis=0)
    rank = below + (upto - below) * np.random.default_rng(series).random(len(LEADS))
    drop = np.log1p(counts[-1] / 2) - np.log1p(counts[-1])
    scale = np.maximum(scoring.walk_scale(times, counts, LEADS), 1e-9)
    rows = {
        "series": series,
        "taxon": taxon,
        "lead": LEADS,
        "fitted": len(counts),
        "last": counts[-1],
        "falling": np.polyfit(times - times[0], np.log1p(counts), 1)[0] < FALLING,
        "loss": scoring.pinball(ours, later),
        "baseline": scoring.pinball(scoring.no_change(times, counts, LEADS), later),
        "in 95%": (ours[:, 0] <= later) & (later <= ours[:, 4]),
        "in 50%": (ours[:, 1] <= later) & (later <= ours[:, 3]),
        "under 2.5%": later < ours[:, 0],
        "in 50%, ties split": (rank > 0.25) & (rank < 0.75),
        "halving": (paths <= counts[-1] / 2).mean(axis=0),
        "walk halving": stats.t.cdf(drop / scale, len(counts) - 1),
        "halved": later <= counts[-1] / 2,
    }
    return pd.DataFrame(rows)[np.isfinite(later)]


def score(runs: list[Window], priors: Priors = LEARNED, draws: int = 500) -> pd.DataFrame:
    return pd.concat([scored(window, priors, draws) for window in runs], ignore_index=True)


def line(rows: pd.DataFrame) -> dict[str, float]:
    """One row of the record. Its standard error is by resampling whole blocks of series."""
    blocks = rows.groupby(rows["series"] // BLOCK)[["loss", "baseline"]].sum().to_numpy()
    sums = np.random.default_rng(0).choice(blocks, (1000, len(blocks))).sum(axis=1)
    return {
        "series": rows["series"].nunique(),
        "forecasts": len(rows),
        "score": rows["loss"].sum() / rows["baseline"].sum(),
        "se": np.std(sums[:, 0] / sums[:, 1]),
        **rows[["in 95%", "in 50%", "in 50%, ties split", "under 2.5%"]].mean(),
    }


def record(rows: pd.DataFrame) -> pd.DataFrame:
    main = rows[rows["taxon"].isin(TUNED_CLASSES)]
    groups = {
        "birds and mammals": main,
        "falling": main[main["falling"]],
        "last count 30 or fewer": main[main["last"] <= 30],
        **{f"{lead:g} years ahead": own for lead, own in main.groupby("lead")},
        **{f"from {length} counts": own for length, own in main.groupby("fitted")},
        **{taxon: own for taxon, own in rows.groupby("taxon") if own["series"].nunique() >= 50},
    }
    return pd.DataFrame({name: line(own) for name, own in groups.items()}).T


def halving(rows: pd.DataFrame) -> None:
    """How often a count halved in ten years, against the chance given."""
    rows = rows[rows["taxon"].isin(TUNED_CLASSES) & (rows["lead"] == 10) & (rows["last"] > 0)]
    classes = pd.cut(rows["halving"], [0, 0.05, 0.15, 0.3, 0.5, 0.7, 1], include_lowest=True)
    groups = rows.groupby(classes, observed=True)
    print(groups[["halving", "halved"]].mean().assign(forecasts=groups.size()).round(3))
    chances = {"ours": rows["halving"], "walk": rows["walk halving"], "rate": rows["halved"].mean()}
    for name, chance in chances.items():
        print(f"Brier score, {name}: {np.mean((chance - rows['halved']) ** 2):.3f}")


def wolves() -> None:
    counts = reference("isle_royale_wolves.csv").iloc[:, :2].set_axis(["year", "count"], axis=1)
    seen = counts.set_index("year")["count"]
    for year in (1980, 1990, 2000, 2006, 2011):
        start = time.process_time()
        risk = allee.forecast_census(
            counts[counts["year"] <= year], horizon=10, threshold=2, seed=1
        )
        lower, median, upper = risk.counts.iloc[-1][["lower", "median", "upper"]]
        print(
            f"Isle Royale, {year}: {seen[year]:g} wolves; ten years on {median:g} ({lower:g} to "
            f"{upper:g}), seen {seen.get(year + 10)}; halving {risk.halving:.0%}, a fall to 2 "
            f"{risk.probability:.1%}; {time.process_time() - start:.1f} CPU s"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="score the series tuned on instead")
    warnings.simplefilter("ignore", allee.AlleeWarning)  # of long gaps between counts
    tuning, held_out = split()
    results = score(windows(tuning if parser.parse_args().tuning else held_out))
    print(record(results).round(3).to_string())
    halving(results)
    wolves()
