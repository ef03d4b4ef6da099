"""Score `forecast_census` on real extinctions, and draw its reliability: docs/record.md.

    ALLEE_REFERENCE_DATA=folder python benchmarks/score_extinctions.py [picture.png]

Each study is forecast with the medians that `learn_extinctions` found without it.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from extinctions import OPTIONS, Case, cases, log_scores
from learn_extinctions import with_medians
from matplotlib.figure import Figure
from scipy import stats

import allee

WITHOUT = {
    "koontz": {"demographic": 1.6, "theta": 0.62, "catastrophes": 0.051},
    "olazcuaga": {"demographic": 1.2, "theta": 0.61, "catastrophes": 0.026},
    "clements": {"demographic": 1.4, "theta": 0.49, "catastrophes": 0.026},
    "leks": {"demographic": 1.2, "theta": 0.5, "catastrophes": 0.033},
}
BINS = [0, 0.02, 0.05, 0.15, 0.3, 0.5, 1.001]
DRAWS = 1000


def risk(case: Case, seed: int) -> float:
    priors = with_medians(WITHOUT[case.study])
    return allee.forecast_census(
        case.counts,
        horizon=case.horizon,
        priors=priors,
        draws=DRAWS,
        seed=seed,
        **OPTIONS[case.study],
    ).probability


def scores(group: pd.DataFrame) -> pd.Series:
    """The log loss is over that of giving every case the group's own share of losses."""
    risks, lost = group["risk"].to_numpy(), group["lost"].to_numpy()
    base = log_scores(np.full(len(lost), lost.mean()), lost).mean()
    ratio = log_scores(risks, lost).mean() / base
    found = {"given": risks.mean(), "lost": lost.mean(), "log loss": ratio}
    return pd.Series({"forecasts": len(lost), **found, "lost / given": lost.sum() / risks.sum()})


def by_risk(group: pd.DataFrame) -> pd.DataFrame:
    bins = group.groupby(pd.cut(group["risk"], BINS, right=False), observed=True)
    return bins.agg(forecasts=("risk", "size"), given=("risk", "mean"), lost=("lost", "mean"))


def reliability(tables: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(4.6, 4.2), layout="constrained")
    ax = figure.subplots()
    ax.plot([0, 1], [0, 1], color="0.6", linewidth=1)
    for (label, table), marker in zip(tables.items(), "os", strict=True):
        lost, size = table["lost"], table["forecasts"]
        ends = stats.beta.ppf([[0.025], [0.975]], lost * size + 0.5, (1 - lost) * size + 0.5)
        ax.errorbar(table["given"], lost, np.abs(ends - lost.to_numpy()), fmt=marker, label=label)
    ax.set(xlabel="risk given", ylabel="share lost (95% interval)", xlim=(0, 1), ylim=(0, 1))
    ax.legend(loc="upper left", frameon=False)
    return figure


if __name__ == "__main__":
    warnings.simplefilter("ignore", allee.AlleeWarning)
    rows = [(case.study, case.lost, risk(case, seed)) for seed, case in enumerate(cases())]
    found = pd.DataFrame(rows, columns=["study", "lost", "risk"])
    closed = found["study"].map(lambda study: OPTIONS[study]["closed"])
    groups = {"closed": found[closed], **dict(list(found.groupby("study")))}
    print(pd.DataFrame({name: scores(group) for name, group in groups.items()}).T.round(3))
    tables = {"closed populations": by_risk(found[closed]), "open leks": by_risk(found[~closed])}
    print(pd.concat(tables).round(3))
    if len(sys.argv) > 1:
        reliability(tables).savefig(sys.argv[1], dpi=100, metadata={"Software": None})
