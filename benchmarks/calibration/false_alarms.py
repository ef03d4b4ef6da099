"""How often each boundary test rejects at 5%, when its null is true and when it is not."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from allee.common.errors import DataError
from allee.estimation.birth_rate.fit import BirthRateFit
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.parameters import Array
from allee.estimation.verdicts.testing import (
    bootstrap_pvalue,
    chi_squared_pvalue,
    likelihood_ratios,
    twice_the_gain,
)
from calibration.cells import STRAY, Cell, Report, chance_error, markdown, percent
from calibration.designs import DESIGNS, Design, Generator, summaries

LEVEL, MOST = 0.05, 0.06
_NULLS, _EFFECTS = 250, 50  # data sets in a block, without and with the effect
_NESTED = 99  # replicates; 5% of one more is whole, so the test can have exactly that level
_BATCH = 11


@dataclass(frozen=True)
class Test:
    """A boundary test on a design, whose own truth gives the power.

    Attributes
    ----------
    null
        The true parameters when there is no effect, in the null model's order, or a design
        under which to simulate.
    without
        The null model, where the test is not the fit's Allee test.
    """

    design: Design
    tested: str
    null: tuple[float, ...] | Design
    without: Design | None = None
    nested: bool = False

    @property
    def hypotheses(self) -> tuple[Likelihood, Likelihood]:
        if self.without:
            return self.without.likelihood, self.design.likelihood
        return self.design.likelihood.allee_hypotheses()

    def simulate(self, rng: Generator) -> Array:
        if isinstance(self.null, Design):
            null, point = self.null.likelihood, self.null.point
        else:
            null, point = self.hypotheses[0], np.array(self.null)
        effects = np.tile(self.design.point, (_EFFECTS, 1))
        return np.vstack(
            [
                null.simulate(np.tile(point, (_NULLS, 1)), rng),
                self.design.likelihood.simulate(effects, rng),
            ]
        )


def wald_scores(likelihood: Likelihood, points: Array, responses: Array, j: int) -> Array:
    """Estimate over standard error, by the observed information; 0 where there is no error.

    The score of a positive parameter equals that of its reciprocal, so it also tests 1/beta = 0
    and 1/k = 0.
    """
    space, size, step = likelihood.space, points.shape[1], 2e-3
    z, moves = space.free(points), step * np.eye(size)
    information = np.zeros((len(z), size, size))
    for a, b, up, over in product(range(size), range(size), (1, -1), (1, -1)):
        if a <= b:
            moved = space.natural(z + up * moves[a] + over * moves[b])
            height = likelihood.log_likelihood(moved, responses)
            information[:, a, b] -= up * over * height / (2 * step) ** 2
            information[:, b, a] = information[:, a, b]
    information = np.nan_to_num(information, posinf=0.0, neginf=0.0) + 1e-6 * np.eye(size)
    error = np.sqrt(np.linalg.pinv(information)[:, j, j]) * np.exp(space.log_slope(z)[:, j])
    return np.nan_to_num(points[:, j] / error, posinf=0.0)


def _own_wald(design: Design, response: Array) -> float:
    fit = BirthRateFit.of(design.likelihood.with_response(response))
    return 1.0 if fit.params["theta"] == np.inf else fit.wald_test().pvalue


def _as_users_get(test: Test, response: Array) -> float:
    """The statistic of the public test, whose search is more thorough than the bootstrap's."""
    try:
        fit = test.design.fit(response)
        if test.without:
            return float(twice_the_gain(test.without.fit(response).llf, fit.llf))
        return fit.allee_test("asymptotic").statistic
    except DataError:
        return np.nan


def _nested(
    null: Likelihood,
    full: Likelihood,
    fitted: Array,
    responses: Array,
    statistic: Array,
    rng: Generator,
) -> Array:
    """Each data set's own bootstrap p-value, abandoned once it must exceed the level."""
    replicates = np.zeros((len(statistic), _NESTED))
    pvalues = np.where(statistic > 0, 0.0, 1.0)
    for first in range(0, _NESTED, _BATCH):
        undecided = np.flatnonzero(pvalues <= LEVEL)
        rows = np.repeat(undecided, _BATCH)
        copies = full.simulate_null(null, fitted[rows], responses[rows], rng)
        ratios = likelihood_ratios(null, full, copies).reshape(-1, _BATCH)
        replicates[undecided, first : first + _BATCH] = ratios
        pvalues[undecided] = [bootstrap_pvalue(statistic[i], replicates[i]) for i in undecided]
    return pvalues


def _block(test: Test, rng: Generator) -> pd.DataFrame:
    (null, full), design = test.hypotheses, test.design
    with np.errstate(all="ignore"):
        responses = test.simulate(rng)
        (fitted, low), (points, high) = null.refit(responses), full.refit(responses)
        statistic = twice_the_gain(low, high)
        scores = wald_scores(full, points, responses, full.names.index(test.tested))
        if test.nested:
            drawn = {"bootstrap": _nested(null, full, fitted, responses, statistic, rng)}
        else:
            copies = full.simulate_null(null, fitted, responses, rng)
            drawn = {"replicate": likelihood_ratios(null, full, copies)}
    rows = pd.DataFrame({"effect": np.arange(len(responses)) >= _NULLS, "statistic": statistic})
    rows["asymptotic"] = chi_squared_pvalue(statistic, len(full.names) - len(null.names), True)
    rows["wald"] = np.where(statistic > 0, stats.norm.sf(scores), 1.0)
    if isinstance(design.template, BirthRateFit) and test.tested == "theta":
        rows["wald"] = [_own_wald(design, response) for response in responses]
    # The largest statistics decide the false alarms; the first few are a fair sample.
    for i in [0, 1, int(statistic[:_NULLS].argmax())]:
        rows.loc[i, "public"] = _as_users_get(test, responses[i])
    return rows.assign(**drawn)


def _pooled(statistic: Array, replicates: Array) -> float:
    """The warp-speed rate: each statistic is judged against all the data sets' replicates."""
    exceeding = len(replicates) - np.searchsorted(np.sort(replicates), statistic - 1e-5)
    return float(np.mean((1 + exceeding) / (1 + len(replicates)) <= LEVEL))


def rejections(rows: pd.DataFrame) -> tuple[float, float]:
    """The share that the bootstrap rejects, and its Monte Carlo error."""
    if "bootstrap" in rows:
        rate = float((rows["bootstrap"] <= LEVEL).mean())
        return rate, chance_error(rate, len(rows))
    pairs = rows[["statistic", "replicate"]].to_numpy()
    # The pooled critical value is itself random, so resample the data sets with their replicates.
    again = pairs[np.random.default_rng(0).integers(len(pairs), size=(400, len(pairs)))]
    return _pooled(*pairs.T), float(np.std([_pooled(*sample.T) for sample in again]))


def report(results: Mapping[str, pd.DataFrame]) -> Report:
    lines, failures, gaps = [], [], []
    for name, rows in results.items():
        null, effect = rows[~rows["effect"]], rows[rows["effect"]]
        (rate, error), (power, _) = rejections(null), rejections(effect)
        powers = [percent(effect[method] <= LEVEL, 0) for method in ("asymptotic", "wald")]
        lines.append(
            {
                "test": name,
                "data sets": f"{len(null):,}" + " nested" * ("bootstrap" in rows),
                "bootstrap": f"{100 * rate:.1f} ± {100 * error:.1f}",
                "asymptotic": percent(null["asymptotic"] <= LEVEL),
                "Wald": percent(null["wald"] <= LEVEL),
                "power of the three": ", ".join([f"{100 * power:.0f}", *powers]),
            }
        )
        if rate > max(MOST, LEVEL + STRAY * error):
            failures.append(f"{name}: {rate:.1%} false alarms")
        gaps += (rows["public"] - rows["statistic"]).dropna().abs().tolist()
    agree = sum(gap < 0.05 for gap in gaps)
    if agree < 0.95 * len(gaps):
        failures.append("the public tests' statistics differ from those of their bootstraps")
    check = f"The public test gave the same statistic, to 0.05, in {agree} of {len(gaps)} checks."
    return Report(f"{markdown(lines)}\n\n{check}", failures)


def _cells() -> dict[str, Cell]:
    cells = {}

    def add(name: str, test: Test, blocks: int = 8, quick: int = 0) -> None:
        cells[name] = Cell(partial(_block, test), blocks, quick)

    def each(family: str) -> list[tuple[str, Design]]:
        return [(name, d) for name, d in DESIGNS.items() if name.startswith(f"{family},")]

    def simpler(design: Design, **options: object) -> Design:
        call: Callable = partial(design.call, **options)
        return replace(design, call=call)

    for name, design in each("mating RH"):
        add(name, Test(design, "trend", (2.3,)), quick=4 * (", 200 " in name))
    for name, design in each("mating NE"):
        add(name, Test(design, "trend", (0.23,)))
    for name, design in each("mating beta-binomial"):
        add(name, Test(design, "dispersion", (2.3,), simpler(design, overdispersion=False)))
    for model, tested in (("RH", "theta"), ("NE", "beta")):
        for name, design in each(f"births {model}"):
            test = Test(design, tested, (35.0, 4.0), nested=True)
            add(name, test, quick=2 * (name == "births RH, 10 rows"))
    for model, tested in (("RH", "theta"), ("NE", "beta")):
        for name, design in each(f"extinction {model}"):
            test = Test(design, tested, (0.8,), nested=model == "RH")
            add(name, test, quick=4 * (name == "extinction RH, 48 releases"))
    for name, design in each("extinction heterogeneous"):
        add(name, Test(design, "rho_dispersion", (0.8,), simpler(design, model="SL")))
    for name, design in each("broods negbin"):
        test = Test(design, "k", (5.0,), simpler(design, model="poisson"))
        add(name, test, quick=4 * ("15" in name))
    for name, design in each("brood summaries"):
        poisson = summaries("poisson", design.frame["broods"])
        add(name, Test(design, "k", (5.0,), poisson, nested=True))
    for name, design in each("census observation error"):
        plain = simpler(design, observation_error=False)
        add(name, Test(design, "observation_variance", (0.01, 0.02), plain))
    for name, design in each("census immigration"):
        closed = simpler(design, immigration=False)
        short = "30 steps" in name
        add(name, Test(design, "immigration", (0.42, 0.4), closed, short), 4 if short else 8)
    for model, tested in (("RH", "theta"), ("NE", "beta")):
        for name, design in each(f"census {model}"):
            add(name, Test(design, tested, (0.42, 0.4)))
    for name, design in each("census RH-logistic"):
        add(
            name, Test(design, "theta", DESIGNS[name.replace("RH-", "")]), 4 if "4 x" in name else 8
        )
    return cells


CELLS = _cells()
