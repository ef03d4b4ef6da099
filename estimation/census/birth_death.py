"""Birth-death processes seen at intervals: SL, and NE or RH (Dennis 1989, section 4)."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from allee.common.errors import DataError
from allee.common.notes import Call, Note, Option
from allee.common.summary import number
from allee.datasets.table import Table
from allee.estimation.census.critical_region import CriticalRegion
from allee.estimation.census.series import CensusLikelihood
from allee.estimation.census.survivors import simulate_survivors
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import (
    INDIVIDUALS,
    PER_TIME,
    Array,
    Parameter,
    mate_shortage,
    positive,
)
from allee.estimation.core.parts import Forecasting, Quantity
from allee.estimation.search.region import Region
from allee.estimation.verdicts.testing import Nesting, bootstrap_advised
from allee.models import curves
from allee.models.populations.birth_death import transition_linear, transition_nonlinear

MOST_COUNT, MOST_STEPS = 1000, 2000  # for the master equation
_MOST_LIFETIMES = 50  # in a typical gap; faster turnover reaches too many states
_SPREAD = 1.5


class LinearLikelihood(CensusLikelihood):
    """The simple linear process, with or without immigration, by its exact likelihood."""

    references: tuple[str, ...] = ("Kendall 1948",)
    whole_counts = True
    switches = ("immigration",)
    _moment_pieces = 1  # parts of a step over which `standardised` holds the birth rate constant

    def __init__(self, table: Table, model: str = "SL", immigration: bool = False) -> None:
        super().__init__(table, model, immigration=immigration)
        self.curve, self.immigration = curves.CURVES[model], immigration
        table.require(
            table.numbers("count") <= transition_linear.LARGEST,
            "count",
            Note("is too large for a birth-death model. Fit ", self.counterpart(), "."),
        )
        self.require_steps(
            immigration | (self.before(self.response) > 0) | (self.response == 0),
            "count",
            Note(
                "follows a count of zero, but a closed population cannot come back. If animals "
                "arrived, set ",
                Option("immigration", True),
                "; if they were there but missed, fit ",
                self.counterpart(),
                ".",
            ),
        )
        self.require_enough(spare=0)
        if not self.before(self.response).any():
            raise DataError(
                f"Every step in {table.source.name} starts from a count of zero, which says "
                "nothing of births or deaths. Add counts from when the population was present."
            )

    @property
    def title(self) -> str:
        title = f"{self.model} birth-death census model"
        return f"{title} with immigration" if self.immigration else title

    @property
    def like_state_space(self) -> tuple[str, curves.Curve]:
        return "exponential", self.curve

    @property
    def nobs(self) -> int:
        """Steps that could have gone another way; zeros after extinction are not among them."""
        return int(np.count_nonzero(self.immigration | (self.before(self.response) > 0)))

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        arrivals = positive("immigration", 1 / self.gap, "individuals/time", _SPREAD)
        return (
            positive("birth_rate", 0.3 / self.gap, PER_TIME, _SPREAD),
            positive("death_rate", 0.3 / self.gap, PER_TIME, _SPREAD),
            *([arrivals] if self.immigration else []),
        )

    def rates(self, params: Array) -> Array:
        """Parameters with a column for immigration, whether or not it is estimated."""
        return np.array(params) if self.immigration else np.insert(params, 2, 0.0, axis=1)

    def births(self, params: Array, counts: Array) -> Array:
        """The birth rate per individual at each count."""
        return params[:, :1] * self.curve.factor(counts, params[:, -1:])

    def pointwise(self, params: Array, response: Array) -> Array:
        rates, before, after = self.paired(self.rates(params), response)
        return transition_linear.log_transitions(before, after, self.gaps, rates)

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        birth, death, arrivals = self.rates(params).T
        return self.run(
            len(params),
            lambda n, i: transition_linear.draw(n, self.gaps[i], birth, death, arrivals, rng),
        )

    def growth(self, before: Array, after: Array) -> Array:
        return after / before - 1

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        counts = design["count"].to_numpy()
        growth = self.births(params, counts) - params[:, 1:2]
        return growth + params[:, 2:3] / np.maximum(counts, 1.0) if self.immigration else growth

    def standardised(self, params: Array, response: Array) -> Array:
        before, rates = self.before(response), self.rates(params)
        mean, variance, pieces = before, 0.0 * before, self._moment_pieces
        for _ in range(pieces):  # the birth rate follows the expected count
            birth, gaps = self.births(params, mean), self.gaps / pieces
            variance = variance * np.exp(2 * np.minimum((birth - rates[:, 1:2]) * gaps, 30.0))
            mean, added = transition_linear.moments(mean, gaps, birth, rates[:, 1:2], rates[:, 2:3])
            variance = variance + added
        random = (self.immigration | (before > 0)) & np.isfinite(response)
        return np.where(random, (response - mean) / np.sqrt(variance + 1e-9), np.nan)

    def _by_moments(self, responses: Array) -> Array:
        """Rough linear rates for each response: (batch, candidates, rates)."""
        seen = np.isfinite(responses)
        before, after = np.where(seen, self.before(responses), 0), np.where(seen, responses, 0)
        opened, closed = (counts.sum(axis=1, keepdims=True) + 0.5 for counts in (before, after))
        gap = ((before + after + 1) @ self.gaps / (before + after + 1).sum(axis=1))[:, None]
        growth = np.log(closed / opened) / gap
        change = np.clip(growth * self.gaps, -30.0, 30.0)
        mean = before * np.exp(change)
        lived = mean * self.gaps * special.exprel(change)  # variance per unit of turnover
        exposure = ((before + after) / 2 * self.gaps).sum(axis=1, keepdims=True) + self.gap
        squares = np.where(before > 0, (after - mean) ** 2 / (lived + 0.1 * self.gap), 0.0)
        turnover = squares.sum(axis=1, keepdims=True) / ((before > 0).sum(axis=1)[:, None] + 1e-9)
        lesser = np.maximum(turnover - np.abs(growth), 0.2 * turnover + 0.1 / exposure) / 2
        lesser = lesser * np.array([1.0, 0.3, 3.0])
        plain = np.stack([lesser + np.maximum(growth, 0), lesser + np.maximum(-growth, 0)], -1)
        if not self.immigration:
            return plain
        # Immigrants stand in for a share of the births.
        birth, death, mean = plain[..., 0], plain[..., 1], exposure / self.gaps.sum()
        shares = (0.02, 0.3, 0.9)
        return np.hstack([np.stack([birth * (1 - s), death, birth * s * mean], -1) for s in shares])

    def starts(self) -> Array:
        return self._by_moments(self.response[None])[0]

    def refit(self, responses: Array) -> tuple[Array, Array]:
        # Square roots put a rate of 0 at a finite place, which a search reaches in a few steps.
        found = self.maximise_each(
            lambda z, y: LinearLikelihood.pointwise(self, z**2 / self.gap, y).sum(axis=1),
            np.sqrt(self._by_moments(responses) * self.gap),
            responses,
            1e-7,
        )
        return found.z**2 / self.gap, found.value

    def derived(self) -> dict[str, Quantity]:
        return {"net_growth": Quantity(lambda p: p[:, 0] - p[:, 1], False, PER_TIME)}

    def nests(self, other: Likelihood) -> Nesting:
        added = len(self.names) - len(other.names)
        return "boundary" if added == 1 and set(other.names) < set(self.names) else None

    def lowering_terms(self, sizes: Array) -> Array:
        # Immigrants add most to the growth of the smallest populations.
        return -1 / sizes[:, None] if self.immigration else np.empty((len(sizes), 0))

    def simulate_null(
        self, null: Likelihood, params: Array, observed: Array, rng: np.random.Generator
    ) -> Array:
        alone = self.immigration and self.opens.sum() == 1
        known = {each.name: value for each, value in Forecasting.of(null).known()}
        if alone and "immigration" not in null.names and not known.get("immigration"):
            return simulate_survivors(null, params, observed, rng)
        return super().simulate_null(null, params, observed, rng)

    def asymptotic_caution(self, null: Solution) -> str:
        if not self.immigration:
            return ""
        return bootstrap_advised(
            "Counts that merely stay level look like immigration, so a large-sample test for it "
            "can give false alarms a third of the time."
        )

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        reasons = []
        if limits.get("birth_rate") == 0 or limits.get("death_rate") == 0:
            reasons.append(
                "Counts show only net change, and these vary no more than a process with only "
                "births or only deaths would. That does not show that the other never happens."
            )
        if limits.get("death_rate") == np.inf:
            reasons.append("The counts were too far apart in time to show how fast it turns over.")
        if limits.get("immigration") == 0:
            reasons.append("The counts show no sign of immigration.")
        return " ".join(reasons) or super().explain_limit(limits)

    def cautions(self, solution: Solution) -> list[str]:
        notes, death = super().cautions(solution), float(solution.estimate[1])
        if 0 < death < np.inf:
            notes.append(
                Note(
                    "The birth and death rates are inferred from how much the counts vary, all of "
                    f"which is taken as demographic. They imply a mean life of {number(1 / death)} "
                    "time units. If the species lives much longer, good and bad years or counting "
                    "error have inflated both: use ",
                    self.counterpart("fit_census"),
                    ", which has all three.",
                )
            )
        with np.errstate(all="ignore"):
            _, spread = self.patterns(solution.point[None], self.response[None])
        if spread[0] > 1.96:
            notes.append(
                "Large counts vary more than this model allows, and small ones less. That is the "
                "mark of environmental noise, which it mistakes for high birth and death rates."
            )
        if self.immigration:
            notes.append(
                "Immigration is hard to tell from births unless the counts range widely. It tends "
                "to come out too high, and 95% intervals may cover only about 85% of the time."
            )
        if self.nobs < 20:
            notes.append(
                "With under 20 steps the rates tend to come out too low, and their 95% intervals "
                "may cover only about 90% of the time."
            )
        return notes


class MateLimitedLikelihood(LinearLikelihood):
    """Births limited by the NE or RH curve, by the master equation (Dennis 1989, eq. 4.3)."""

    references: tuple[str, ...] = ("Dennis 1989, eq. 4.3", "Crawford and Suchard 2012")
    _moment_pieces = 8

    def __init__(self, table: Table, model: str = "RH", immigration: bool = False) -> None:
        super().__init__(table, model, immigration)
        self._by_gap = np.argsort(self.gaps, kind="stable")
        remedy = Note("Fit ", self.counterpart(), ", which takes any size, and zeros.")
        table.require(
            table.numbers("count") <= MOST_COUNT,
            "count",
            f"is above {MOST_COUNT:,}, the most that the {model} master equation takes. " + remedy,
        )
        if len(self.gaps) > MOST_STEPS:
            raise DataError(
                f"{table.source.name} has {len(self.gaps):,} steps, and the {model} master "
                f"equation takes at most {MOST_STEPS:,}. Fit fewer series at a time."
            )
        before = self.before(self.response)
        if np.unique(before[before > 0]).size < 2:
            raise DataError(
                f"Every step in {table.source.name} starts from the same count, so it cannot show "
                "how births depend on numbers. Fit ",
                Option("model", "SL"),
                ".",
            )
        if self._by_moments(self.response[None])[0, 0, :2].min() * self.gap > _MOST_LIFETIMES:
            raise DataError(self._jumps_too_large)

    @property
    def _jumps_too_large(self) -> str:
        return Note(
            f"The counts in {self.table.source.name} jump too far for the {self.title} to be "
            "solved exactly. Such jumps point to environmental noise or catastrophes rather "
            "than chance births and deaths: fit ",
            self.counterpart(),
            ", which has both.",
        )

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*super().parameters, *mate_shortage(self.curve, self.size / 4, INDIVIDUALS))

    def _solved(self, params: Array, response: Array) -> tuple[Array, NDArray[np.bool_]]:
        rates, before, after = self.paired(self.rates(params), response)
        order, hyperbolic = self._by_gap, self.curve.hyperbolic
        values, exact = transition_nonlinear.log_transitions(
            before.take(order, 1), after.take(order, 1), self.gaps[order], rates, hyperbolic
        )
        return values[:, np.argsort(order)], exact

    def pointwise(self, params: Array, response: Array) -> Array:
        return self._solved(params, response)[0]

    def simulate(self, params: Array, rng: np.random.Generator) -> Array:
        rates, hyperbolic = self.rates(params), self.curve.hyperbolic
        return self.run(
            len(params),
            lambda n, i: transition_nonlinear.draw(n, self.gaps[i], rates, hyperbolic, rng),
        )

    def natural(self, z: Array, typical: Array) -> Array:
        """Parameters from coordinates in which the SL and BC limits are both at finite places.

        These are the square roots of the rates at a `typical` count, and an angle whose squared
        tangent is theta, or 1 / beta, over that count.
        """
        half = typical * np.clip(np.tan(z[:, -1:]) ** 2, 1e-12, 1e12)
        params = np.hstack([z[:, :-1] ** 2 / self.gap, self.curve.at_scale(half)])
        params[:, :1] /= self.curve.factor(typical, params[:, -1:])
        return params

    def typical(self, responses: Array) -> Array:
        """The count at which most individuals were seen: (batch, 1)."""
        before = np.minimum(self.before(responses), transition_nonlinear.CEILING)
        return ((before**2).sum(axis=1, keepdims=True) + 1) / (before.sum(axis=1)[:, None] + 1)

    def _around(self, linear: Array, halves: Array) -> Array:
        """Coordinates with each row of `linear` rates and each of `halves`."""
        roots = np.sqrt(linear * self.gap + 0.01 * linear[:, :2].mean(axis=1)[:, None] * self.gap)
        z = np.repeat(np.hstack([roots, roots[:, :1]])[:, None], len(halves), axis=1)
        z[:, :, -1] = np.arctan(np.sqrt(halves))
        return z

    def starts(self) -> Array:
        response = self.response[None]
        z = self._around(self._by_moments(response)[0], np.geomspace(0.003, 30, 5))
        return self.natural(z.reshape(-1, z.shape[-1]), self.typical(response))

    def refit(self, responses: Array) -> tuple[Array, Array]:
        linear, least = super().refit(responses)
        found = self.maximise_each(
            lambda z, y: self.log_likelihood(self.natural(z, self.typical(y)), y),
            self._around(linear, np.geomspace(0.002, 20, 11)),
            responses,
            1e-6,
        )
        without = np.hstack([np.sqrt(linear * self.gap), np.zeros((len(linear), 1))])
        z = np.where((found.value > least)[:, None], found.z, without)
        return self.natural(z, self.typical(responses)), np.maximum(found.value, least)

    def solve(self) -> Solution:
        solution = super().solve()
        if not self._solved(solution.point[None], self.response[None])[1][0]:
            raise DataError(self._jumps_too_large)
        return solution

    def cautions(self, solution: Solution) -> list[str]:
        return [
            *super().cautions(solution),
            Note(
                "A census tends to understate mate shortage, and so does one chosen because the "
                f"population survived. The interval of {self.names[-1]} may cover only about 90% "
                "of the time; to ask whether there is an Allee effect, use ",
                Call("allee_test"),
                ".",
            ),
        ]

    @property
    def without_allee_effect(self) -> tuple[str, float]:
        return self.names[-1], self.curve.no_shortage

    def region(self, solution: Solution, alpha: float) -> Region:
        typical = self.typical(self.response[None])
        return CriticalRegion(self, solution, alpha, self.curve, typical)

    def critical_size(self, params: Array) -> Array:
        """Where births equal deaths (Dennis 1989, section 3); inf if they never do."""
        share, shortage = params[:, 1] / params[:, 0], params[:, -1]
        size = self.curve.critical_size(np.where(share < 1, share, 0.5), shortage)
        return np.where(share < 1, size, np.inf)

    def derived(self) -> dict[str, Quantity]:
        if self.immigration:  # which moves the threshold, and may remove it
            return {}
        return {"critical_density": Quantity(self.critical_size, unit=INDIVIDUALS)}

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        null = LinearLikelihood(self.table, "SL", self.immigration)
        return null.with_response(self.response), self

    def asymptotic_caution(self, null: Solution) -> str:
        return Note(
            "On a census the large-sample test of an Allee effect can be far too cautious, because "
            "the counts themselves decide which sizes are seen, and it misses real effects. ",
            super().asymptotic_caution(null) or Note("Use ", Option("method", "bootstrap"), "."),
        )

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        shortage = limits.get(self.names[-1])
        if shortage is None:
            return super().explain_limit(limits)
        if shortage == self.curve.no_shortage:
            return "The counts show no shortage of mates: the model has become SL."
        return (
            "Births per individual rise in proportion to numbers over all the counts seen (the BC "
            "limit), so the data cannot say where they level off."
        )
