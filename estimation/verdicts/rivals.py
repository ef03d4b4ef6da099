"""Ordinary explanations that can pass for an Allee effect, and the verdict that allows for them.

The plain test compares one model with and without an Allee effect, so it rejects for anything
that the smaller model lacks and the larger can mimic. The verdict is "evidence" only if the test
still rejects with each rival added to both. That is an intersection-union test: it
keeps its level if any one of the null models is right, with no correction for their number.
"""

from collections.abc import Callable, Collection, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from allee.common.errors import ArgumentError, refusals_of
from allee.common.streams import seed_from
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.parameters import Array
from allee.estimation.search.surface import Search
from allee.estimation.verdicts.testing import (
    HypothesisTest,
    Nesting,
    RatioTest,
    bootstrap,
    bootstrap_pvalue,
    chi_squared_pvalue,
    likelihood_ratios,
    twice_the_gain,
)
from allee.estimation.verdicts.wording import LEVEL, rival_table, verdict_of

_FIRST_ROUND = 199  # replicates; each later round doubles the total
_SETTLED = 1e-3  # the chance of so few or so many exceedances, were the p-value at the level


class Allowance(NamedTuple):
    """The p-value for an Allee effect with one rival allowed for, and how it was found."""

    pvalue: float
    method: str


@dataclass(frozen=True)
class RivalSettings:
    """How much work a rival's test may do.

    Attributes
    ----------
    method
        "bootstrap" or "asymptotic". It is "asymptotic" if the user asked for that, and whenever
        the verdict is already settled, as when the plain test does not reject.
    replicates
        The most data sets to simulate.
    seed
        This rival's own seed.
    """

    method: str
    replicates: int
    seed: int
    executor: Executor | None = None

    def bootstrap(
        self,
        observed: float,
        statistic: Callable[[Array], Array],
        likelihood: Likelihood,
        point: Array,
    ) -> Allowance:
        """Refer `observed` to the `statistic` of responses simulated at `point`.

        Replicates are drawn in rounds, until the p-value is plainly on one side of 5%.
        """
        values = np.empty(0)
        while len(values) < self.replicates:
            count = min(len(values) or _FIRST_ROUND, self.replicates - len(values))
            seed = seed_from(self.seed, len(values))
            more = bootstrap(statistic, likelihood, point, count, seed, self.executor)
            values = np.append(values, more)
            exceedances = round(bootstrap_pvalue(observed, values) * (1 + len(values))) - 1
            fewer = special.bdtr(exceedances, len(values), LEVEL)
            if min(fewer, special.bdtrc(exceedances - 1, len(values), LEVEL)) < _SETTLED:
                break
        return Allowance(bootstrap_pvalue(observed, values), f"bootstrap, {len(values)} replicates")

    def ratio(self, null: Likelihood, alternative: Likelihood) -> Allowance:
        """The likelihood-ratio test between two models that both allow for the rival."""
        solution = Search.of(null).solve()
        observed = float(twice_the_gain(solution.llf, Search.of(alternative).solve().llf))
        return self.refer(observed, null, alternative, solution.point)

    def refer(
        self, observed: float, null: Likelihood, alternative: Likelihood, point: Array
    ) -> Allowance:
        """The p-value of an `observed` likelihood ratio, where `point` is the fit of the null."""
        if self.method == "asymptotic" or observed == 0:
            df = len(alternative.parameters) - len(null.parameters)
            return Allowance(float(chi_squared_pvalue(observed, df, True)), "asymptotic")
        ratios = partial(likelihood_ratios, null, alternative)
        return self.bootstrap(observed, ratios, null, point)


@dataclass(frozen=True)
class Rival:
    """Something other than an Allee effect that would make the plain test reject.

    Give either `test` or `assumption`.

    Attributes
    ----------
    name
        A noun phrase in lower case, as "extra scatter among rows".
    remedy
        A sentence on the data that would tell it from an Allee effect.
    test
        Gives the p-value with the rival allowed for. It is called only by `allee_test`, so the
        work belongs in it. For a pair of likelihoods it is ``settings.ratio(null, alternative)``.
    assumption
        Where these data cannot show the rival: what the verdict takes for granted, as a clause
        that follows "This assumes that", with no full stop.
    """

    name: str
    remedy: str
    test: Callable[[RivalSettings], Allowance] | None = None
    assumption: str = ""

    def __post_init__(self) -> None:
        if (self.test is None) == (not self.assumption):
            raise TypeError(f"The rival {self.name!r} needs either a test or an assumption.")


CLUSTERS = "differences among clusters"
"""The name of a rival that each kind of data tests in its own way."""

SITE_QUALITY = Rival(
    "larger populations at better sites",
    "Only sizes that were assigned to sites at random can rule it out.",
    assumption="the size that a population started from is unrelated to the quality of its site",
)
"""Random differences among sites can be tested for. Those that go with size are the same curve."""


class AlleeTest(RatioTest):
    """A likelihood's test for an Allee effect."""

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        """The models without and with an Allee effect; the first is a boundary of the second."""
        raise ArgumentError(
            f"The {self.likelihood.title} has no Allee test. Fit an NE or RH model and test "
            "that fit.",
            code="no-allee-test",
        )

    def rivals(self) -> list[Rival]:
        """The ordinary explanations, other than an Allee effect, that `allee_test` must beat."""
        return []

    def must_estimate(self) -> Collection[str]:
        """Parameters that `allee_test` cannot take as known.

        Either estimating one is what allows for a rival, or it means something else in the null.
        """
        return ("cluster_sd",)

    def nests(self, other: Likelihood) -> Nesting:
        if interior := super().nests(other):
            return interior
        try:
            null = self.allee_hypotheses()[0]
        except refusals_of(self.likelihood):
            return None
        return "boundary" if (other.model, other.names) == (null.model, null.names) else None


def with_verdict(
    test: HypothesisTest, rivals: Sequence[Rival], executor: Executor | None = None
) -> HypothesisTest:
    """A plain test for an Allee effect, with each rival allowed for and the verdict that follows.

    The rivals draw on streams of their own, so they leave the plain test's replicates alone.
    """
    rows, standing = {}, test.pvalue <= LEVEL
    for place, rival in enumerate(rivals):
        allowance = Allowance(np.nan, "assumed absent")
        if rival.test is not None:
            method = test.method if standing else "asymptotic"
            seed = seed_from(test.seed or 0, 0, place)
            allowance = rival.test(RivalSettings(method, len(test.replicates), seed, executor))
            if np.isnan(allowance.pvalue):  # a test that failed must not clear its rival
                allowance = Allowance(1.0, "could not be told apart in these data")
            standing = standing and allowance.pvalue <= LEVEL
        rows[rival.name] = (*allowance, rival.assumption, rival.remedy)
    table = rival_table(rows)
    return replace(test, verdict=verdict_of(test.pvalue, table), rivals=table)
