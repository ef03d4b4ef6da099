"""Moore's (1975) Tables 7 and 8, and what his conclusions depend on, as Markdown tables.

    python benchmarks/replicate_moore.py

Nothing is tuned: the rates are his printed ones, and the start is the package's default.
"""

import argparse
import dataclasses
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from scipy import optimize, stats

import allee
from allee.common.streams import stream
from allee.common.workers import in_parallel
from allee.forecasting.poeciliopsis.rates import START, estimated_rates
from allee.models.poeciliopsis import FORMS, Population, Rates, UnisexualComplex
from allee.models.simulator import Array

HORIZON = 2000.0
MATURITY = {"bisexual": 10, "unisexual": 8}
BISEXUAL = (0.01457, 15.62)
# By row, from 0 to 0.10 extra mortality: r, R0 and mean days of coexistence.
TABLE_7 = [
    (0.02720, 452.32, 560),
    (0.02713, 300.01, 1070),
    (0.02707, 203.51, 1600),
    (0.02700, 141.02, 1560),
    (0.02693, 99.69, 1800),
    (0.02685, 71.78, 2000),
    (0.02678, 52.56, 2000),
    (0.02670, 39.08, 2000),
    (0.02663, 29.46, 2000),
    (0.02656, 22.48, 2000),
    (0.02649, 17.34, 1700),
]
# By extra mortality and number of demes: each replicate's days of coexistence.
TABLE_8 = {
    (0.0, 1): (600, 520, 410, 480, 800),
    (0.0, 2): (560, 890, 510, 560, 480),
    (0.0, 4): (430, 770),
    (0.01, 1): (950, 630, 2000, 890, 870),
    (0.01, 2): (1880, 1480, 870, 670, 640),
    (0.01, 4): (720, 800),
}
STARTS = {  # bisexual females, unisexual females, mature males
    "10, 10, 5 (default)": START,
    "3, 3, 2": Population.of(bisexual=3, unisexual=3, males=2),
    "5, 40, 3": Population.of(bisexual=5, unisexual=40, males=3),
    "40, 5, 20": Population.of(bisexual=40, unisexual=5, males=20),
    "30, 30, 15": Population.of(bisexual=30, unisexual=30, males=15),
}


def printed_rates(factor: float = 1.0, extra: float = 0.0) -> Rates:
    """The rates that Moore says he used, with both insemination rates times `factor`."""
    rates, broods = estimated_rates(), allee.datasets.load("poeciliopsis_broods")
    printed: dict[str, Any] = {"male_maturation": 1 - 0.942}
    for form, rate in zip(FORMS, (0.0137, 1e-4), strict=True):
        rows = broods[broods["form"] == form]
        # His rule: negative binomial where the variance exceeds the mean at the 10% level.
        spread = stats.chi2.sf(rows["broods"] * rows["variance"] / rows["mean"], rows["broods"])
        k = rows["k_published"].where(spread < 0.1).fillna(math.inf).to_numpy()
        ages = 10 * np.arange(np.size(getattr(rates, f"{form}_survival"))) + 5
        printed[f"{form}_brood_k"] = k[np.searchsorted(rows["end"][:-1], ages)]
        printed[f"{form}_insemination"] = rate * factor
    return dataclasses.replace(rates, **printed).with_unisexual_mortality(extra)


def growth(rates: Rates, form: str) -> tuple[float, float]:
    """r per day and R0, in daughters, for a female who bears in every step from maturity."""
    draws = rates.draws()
    births = np.cumprod(draws[f"{form}_survival"][0]) * draws[f"{form}_brood_mean"][0]
    births[: MATURITY[form]] = 0
    births *= 1 - draws["male_share"][0] * (form == "bisexual")
    ages = 10.0 * np.arange(1, len(births) + 1)
    return optimize.brentq(lambda r: births @ np.exp(-r * ages) - 1, -0.1, 0.1), births.sum()


def _batch(rates: Rates, start: Population, demes: int, size: int, key: tuple[int, ...]) -> Array:
    """For each replicate: days to the first loss, its cause, and days to a form's last fish."""
    times = np.arange(0, HORIZON + 1, 10)
    model = UnisexualComplex(demes=demes, immature=True)
    paths = model.run(rates.draws(), start, times, stream(*key), size)
    assert paths.cause is not None and not paths.cap_error.any()
    both = paths.sizes[..., [0, 2, 3, 5]].any(2) & paths.sizes[..., [1, 4]].any(2)
    last = 10 * both[:, :-1].sum(1)
    return np.column_stack([np.minimum(paths.extinction_time, HORIZON), paths.cause, last])


class Trials:
    """Runs each setting once, on a random stream of its own."""

    def __init__(self, replicates: int, seed: int) -> None:
        self.batches, self.seed = math.ceil(replicates / 500), seed
        self.done: dict[tuple[Any, ...], Array] = {}

    def __call__(
        self, factor: int, extra: float, demes: int = 1, start: Population = START
    ) -> Array:
        if (key := (factor, extra, demes, start)) not in self.done:
            setting = (printed_rates(factor, extra), start, demes, 500)
            tasks = [(*setting, (self.seed, len(self.done), i)) for i in range(self.batches)]
            self.done[key] = np.vstack(list(in_parallel(_batch, tasks, None)))
        return self.done[key]


def _mean(days: Array) -> str:
    return f"{days.mean():.0f} ± {stats.sem(days):.0f}"


def _show(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    print(f"\n### {title}\n")
    for row in itertools.chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def table_7(trials: Trials) -> None:
    schedules = [("bisexual", growth(printed_rates(), "bisexual"), BISEXUAL)]
    schedules += [
        (f"{i / 100:.2f}", growth(printed_rates(extra=i / 100), "unisexual"), row[:2])
        for i, row in enumerate(TABLE_7)
    ]
    _show(
        "Table 7: fitness",
        ["extra mortality", "R0", "Moore", "difference", "r", "Moore"],
        (
            [label, f"{R0:.2f}", his_R0, f"{R0 / his_R0 - 1:+.1%}", f"{r:.5f}", f"{his_r:.5f}"]
            for label, (r, R0), (his_r, his_R0) in schedules
        ),
    )

    def outcome(factor: int, extra: float) -> list[str]:
        days, cause, _ = trials(factor, extra).T
        return [_mean(days), " / ".join(f"{100 * np.mean(cause == c):.0f}" for c in (0, 1, -1))]

    _show(
        "Table 7: mean days of coexistence; % bisexual lost / unisexual lost / neither",
        ["extra mortality", "Moore", "as stated", "%", "tenfold", "%"],
        (
            [f"{i / 100:.2f}", row[2], *outcome(1, i / 100), *outcome(10, i / 100)]
            for i, row in enumerate(TABLE_7)
        ),
    )
    print()
    for factor in (1, 10):
        chance = math.prod(np.mean(trials(factor, i / 100)[:, 1] < 0) ** 3 for i in range(5, 10))
        print(f"Chance of no loss in his 15 replicates at 0.05-0.09, rates x{factor}: {chance:.1g}")


def table_8(trials: Trials) -> None:
    _show(
        "Table 8: mean days of coexistence",
        ["extra mortality", "demes", "Moore (replicates)", "as stated", "tenfold"],
        (
            [f"{extra:.2f}", demes, f"{_mean(np.array(his))} ({len(his)})"]
            + [_mean(trials(factor, extra, demes)[:, 0]) for factor in (1, 10)]
            for (extra, demes), his in TABLE_8.items()
        ),
    )
    _show(
        "Demes at natural fitness (extra mortality 0.07): % coexisting at 2,000 days",
        ["rates", "1 deme", "2 demes", "4 demes"],
        (
            [label, *(f"{100 * np.mean(trials(factor, 0.07, d)[:, 1] < 0):.0f}" for d in (1, 2, 4))]
            for label, factor in [("as stated", 1), ("tenfold", 10)]
        ),
    )
    print()
    rng = stream(trials.seed)
    for factor in (1, 10):
        found = 0.0
        for extra in (0.0, 0.01):
            demes = np.repeat([1, 2, 4], [5, 5, 2])
            days = np.array([rng.choice(trials(factor, extra, d)[:, 0], 2000) for d in demes])
            found += np.mean(stats.pearsonr(days, demes[:, None], axis=0).pvalue < 0.05) / 2
        print(f"Power of his regression on demes (12 replicates), rates x{factor}: {found:.0%}")


def starts(trials: Trials) -> None:
    settings = list(itertools.product((1, 10), (0.0, 0.07)))
    rows = [
        [label, *(_mean(trials(*setting, start=start)[:, 0]) for setting in settings)]
        for label, start in STARTS.items()
    ]
    rows += [["default, to a form's last fish", *(_mean(trials(*s)[:, 2]) for s in settings)]]
    _show(
        "The start, and the meaning of extinction: mean days of coexistence",
        ["start", *(f"{'as stated' if f == 1 else 'tenfold'}, {extra:g}" for f, extra in settings)],
        rows,
    )


def uncertainty(replicates: int, seed: int) -> None:
    trials = allee.datasets.load("poeciliopsis_insemination").query("form == 'unisexual'")
    trials = trials.assign(exposure=trials["days"] / 10)
    flat = allee.fit_mating(trials, "power", power=0, density="males")
    cases: dict[str, dict[str, Any]] = {
        "fitted rates": {},
        "extra mortality 0.07": {"extra_unisexual_mortality": 0.07},
        "unisexual insemination at power 0": {"fits": {"unisexual_insemination": flat}},
        "voracity halved": {"voracity": 0.0245},
        "voracity doubled": {"voracity": 0.098},
    }

    def row(label: str) -> list[str]:
        result = allee.forecast_poeciliopsis(
            horizon=730, draws=1000, paths=10 * replicates, seed=seed, **cases[label]
        )
        plug_in, (lower, upper) = result.plug_in.iloc[-1], result.band
        return [
            label,
            f"{plug_in['probability']:.3f} ± {plug_in['mc_error']:.3f}",
            f"{result.probability:.3f} ± {result.mc_error:.3f}",
            f"{lower:.2f} to {upper:.2f}",
        ]

    _show(
        "Parameter uncertainty: chance of losing a form within two years",
        ["case", "plug-in", "posterior", "95% band"],
        map(row, cases),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=4000, help="rounded up to 500s")
    parser.add_argument("--seed", type=int, default=1975)
    options = parser.parse_args()
    trials = Trials(options.replicates, options.seed)
    print(f"{500 * trials.batches:,} replicates a cell; ± is a Monte Carlo standard error.")
    for part in (table_7, table_8, starts):
        part(trials)
    uncertainty(options.replicates, options.seed)


if __name__ == "__main__":
    main()
