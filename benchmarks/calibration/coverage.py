"""How often the 95% intervals hold the truth.

A profile interval holds the truth if the likelihood, maximised with that one quantity held
there, is within the fit's own cut-off of the top. That takes a hundredth of the time of finding
the interval's ends. So costly cells judge every data set that way, and some through `conf_int`
as well, to show that the two agree. The rest use `conf_int` throughout.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from allee.common.errors import DataError
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Array
from allee.estimation.search.climb import Index, maximise
from allee.estimation.search.region import evaluate
from allee.estimation.search.surface import in_batches
from calibration.cells import STRAY, Cell, Report, chance_error, markdown, percent
from calibration.designs import DESIGNS, Design, Generator

LEAST, NOMINAL, MOST = 0.93, 0.95, 0.97
_CRITICAL = "critical size"
_WARNS = ("may cover", "intervals are rough")  # how every caution about coverage is worded


def _critical(likelihood: Likelihood, params: Array) -> Array | None:
    found = [q for name, q in likelihood.derived().items() if name.startswith("critical")]
    return evaluate(found[0], params)[:, 0] if found else None


def _truths(design: Design) -> dict[str, float]:
    truths = dict(zip(design.likelihood.names, design.point, strict=True))
    if (critical := _critical(design.likelihood, design.point[None])) is not None:
        truths[_CRITICAL] = critical[0]
    return truths


def _judge(fit: Fit, truths: Mapping[str, float]) -> dict[str, float]:
    """Whether each interval that a user is shown holds the truth, and whether a note warns."""
    intervals = fit.conf_int()
    if _CRITICAL in truths:
        intervals.loc[_CRITICAL] = fit.derived().iloc[0][["lower", "upper"]]
    row = {
        f"shown {name}": float(intervals.at[name, "lower"] <= truth <= intervals.at[name, "upper"])
        for name, truth in truths.items()
    }
    return row | {"warned": float(any(words in note for note in fit.notes for words in _WARNS))}


def _held(design: Design, name: str, truth: float, responses: Array, best: Array) -> Array:
    """The profile log-likelihood of each response at the true value of one quantity."""
    likelihood, space = design.likelihood, design.likelihood.space
    j = -1 if name == _CRITICAL else likelihood.names.index(name)
    free = np.arange(len(design.point)) != j % len(design.point)

    def params(z: Array) -> Array:
        full = np.zeros((len(z), len(free)))
        full[:, free] = z
        values = space.natural(full)
        values[:, j] = truth
        if name == _CRITICAL:  # which is in proportion to theta, or to 1 / beta
            values[:, j] = 1.0
            ratio = truth / np.asarray(_critical(likelihood, values))
            ratio[ratio == 0] = np.nan
            values[:, j] = ratio if likelihood.names[j] == "theta" else 1 / ratio
        return values

    def height(z: Array, which: Index) -> Array:
        return in_batches(
            lambda rows: likelihood.log_likelihood(
                params(z[rows]), responses[which[rows] % len(responses)]
            ),
            len(z),
            responses.shape[1],
        )

    starts = space.free(np.vstack([np.tile(design.point, (len(best), 1)), best]))
    centre = space.free(design.point)
    starts = np.clip(starts, centre - 3, centre + 3)[:, free]
    return maximise(height, starts, 1e-4).value.reshape(2, -1).max(axis=0)


def _block(design: Design, count: int, shown: int, rng: Generator) -> pd.DataFrame:
    """`count` data sets, of which the first `shown` go through the public calls."""
    likelihood, truths, columns = design.likelihood, _truths(design), {}
    if shown < count:
        with np.errstate(all="ignore"):
            responses = likelihood.simulate(np.tile(design.point, (count, 1)), rng)
            best, top = likelihood.refit(responses)
            level = top - likelihood.interval_drop(1 - NOMINAL)
            for name, truth in truths.items():
                columns[f"held {name}"] = 1.0 * (
                    _held(design, name, truth, responses, best) >= level
                )
    rows = []
    for i in range(shown):
        try:
            fit = design.fit(responses[i]) if columns else design.draw(design.point, rng)
        except DataError:
            rows.append({"refused": 1.0})
        else:
            rows.append({"refused": 0.0, **_judge(fit, truths)})
    return pd.concat([pd.DataFrame(rows), pd.DataFrame(columns)], axis=1)


def covered(rows: pd.DataFrame) -> pd.DataFrame:
    """Whether each data set's interval holds each truth: as shown, where that was computed."""
    rows = rows[rows["refused"] != 1]
    shown, held = (
        rows.filter(like=way).rename(columns=lambda name: name.split(" ", 1)[1])
        for way in ("shown ", "held ")
    )
    return shown.combine_first(held)[shown.columns]


def _marked(share: float) -> str:
    text = f"{100 * share:.1f}"
    return text if LEAST <= round(share, 3) <= MOST else f"**{text}**"


def report(results: Mapping[str, pd.DataFrame]) -> Report:
    lines, failures, same, checks = [], [], 0, 0
    for name, rows in results.items():
        holds, warned = covered(rows), rows["warned"].mean()
        shares, error = holds.mean(), chance_error(NOMINAL, len(holds))
        figures = [f"{key} {_marked(share)}" for key, share in shares.items()]
        lines.append(
            {
                "design": name,
                "data sets": f"{len(holds):,} ({rows['warned'].count():,})",
                "error": f"{100 * error:.1f}",
                "coverage": ", ".join(figures),
                "warned": percent(rows["warned"], 0),
            }
        )
        # A caution excuses a shortfall only if most of those who meet the design would see it.
        short = shares[shares < min(LEAST, NOMINAL - STRAY * error)] if warned < 0.8 else {}
        failures += [f"{name}: {key} covered {share:.1%}" for key, share in short.items()]
        for key in holds.columns:
            if f"held {key}" in rows:
                both = rows[[f"shown {key}", f"held {key}"]].dropna().to_numpy()
                same, checks = same + int((both[:, 0] == both[:, 1]).sum()), checks + len(both)
    if same < 0.99 * checks:
        failures.append("the intervals shown are not those of the profile likelihood")
    check = f"The interval shown and the profile at the truth agreed in {same:,} of {checks:,}."
    return Report(f"{markdown(lines)}\n\n{check}", failures)


# Data sets in a block, how many of them go through the public calls, and blocks; by cost.
_PLANS = {
    "births": (250, 250, 2),
    "brood summaries": (250, 250, 2),
    "life table": (500, 500, 2),
    "death rate, late entry": (500, 500, 2),
    "census diffusion": (500, 500, 2),
    "census SL, 30": (250, 10, 12),
    "census RH-logistic, 30": (10, 10, 3),
    "census RH-logistic": (5, 5, 8),
    "census": (250, 10, 2),
    "": (500, 20, 2),
}
_QUICK = {
    "mating RH, 200 females",
    "mating power, 200 females",
    "births RH, 10 rows",
    "extinction RH, 480 releases",
    "broods negbin, 200 broods",
    "log series, 240 species",
    "life table, late entry, 2,000 records",
    "death rate, Moore's females",
    "census diffusion, 30 steps",
}


def _cell(name: str, design: Design) -> Cell:
    count, shown, blocks = next(plan for start, plan in _PLANS.items() if name.startswith(start))
    return Cell(partial(_block, design, count, shown), blocks, int(name in _QUICK))


CELLS = {name: _cell(name, design) for name, design in DESIGNS.items()}
