"""What a fit of captures says of itself, and what a forecast takes from it."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from allee.common.notes import Note, Option
from allee.common.wording import first_few
from allee.estimation.bayes.joint import Sampling
from allee.estimation.captures.checks import MEMORY, TRANSIENCE, TRAP_RESPONSE, Checks
from allee.estimation.core.contract import Solution
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Conditions, Forecasting, Predictions, Remarks
from allee.estimation.search.ridges import known_products
from allee.estimation.verdicts.testing import Misfit
from allee.models.population import PopulationModel
from allee.models.populations.stages.cycle import FERTILITY, SURVIVAL, Cycle, Entry
from allee.models.populations.stages.model import StageModel

APPARENT = Note(
    "Survival from captures is apparent survival: animals that leave for good, or lose their "
    "marks, cannot be told from those that die. So a forecast counts emigrants as dead.",
    code="apparent-survival",
)
_PLAIN = 0.005  # for each of two tests, so that about 1% of sound data raise a doubt
MANY_CELLS = 100_000
"""In a larger m-array, narrow intervals are not profiled."""


def departures(checks: Checks, level: float = _PLAIN) -> dict[str, Note]:
    """What each directed test finds at this level, and how it misleads."""
    z = checks.table["z"].reindex([TRANSIENCE, TRAP_RESPONSE, MEMORY])
    pvalues = special.ndtr(-z)
    pvalues[TRAP_RESPONSE] = 2 * special.ndtr(-abs(z[TRAP_RESPONSE]))
    more = "more" if z[TRAP_RESPONSE] > 0 else "less"
    findings = {
        TRANSIENCE: "Newly marked animals are seen again less often than others ({}). Some may be "
        "transients, only passing through, or young; either makes the apparent survival of "
        "residents look too low.",
        TRAP_RESPONSE: f"Animals just caught are {more} likely to be caught next time ({{}}). That "
        "is a trap response, or some are easier to catch; either biases apparent survival.",
        MEMORY: "Where animals go depends on where they came from ({}), which the model leaves "
        "out. Its moves are averages, and its intervals too narrow.",
    }
    codes = {TRANSIENCE: "transients", TRAP_RESPONSE: "trap-response", MEMORY: "memory"}
    return {
        name: Note(text.format(f"test {name}"), code=codes[name])
        for name, text in findings.items()
        if pvalues[name] < level
    }


class CaptureRemarks(Remarks, Misfit):
    """Ridges, limits, and the signs that animals are not alike."""

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        return "That is usual where few animals bear on a rate; a simpler formula shares them."

    def _ridges(self, solution: Solution) -> list[str]:
        model = self.likelihood
        level, names = model.ridges_of(solution), np.array(model.names)
        if not level.confounded.any():
            return []
        size = np.count_nonzero(np.diag(solution.covariance))
        notes = [
            f"The data cannot tell apart {first_few(names[level.confounded].tolist(), 12)}, so "
            f"AIC counts {size - level.anchors.sum()} parameters, and not {size}."
        ]
        notes += [
            f"Only the product of {names[i]} and {names[j]} is known: "
            f"{solution.point[i] * solution.point[j]:.4f}."
            for i, j in known_products(level, solution.point)
            if model.is_chance[[i, j]].all()
        ]
        return [Note(" ".join(notes), code="confounded")]

    def cautions(self, solution: Solution) -> list[str]:
        model = self.likelihood
        notes = [APPARENT, *self._ridges(solution)]
        notes += [
            f"{rate.name} is the value for {rate.effects.baseline}. Each effect adds to its logit."
            for rate in (model.survival, model.recapture)
            if not rate.is_direct
        ]
        if np.any(np.diff(model.times) != 1):
            moves = " Moves are for each interval, however long." if model.moves.parameters else ""
            notes.append(f"Survival is for one unit of time, not for one interval.{moves}")
        if model.c_hat != 1:
            notes.append(
                f"The log-likelihood is divided by c-hat, {model.c_hat:.4g}. That widens intervals "
                "and posteriors, and makes AIC a QAIC. It corrects no bias."
            )
        if len(model.response) > MANY_CELLS:
            notes.append("With so many data, narrow intervals are Wald's, on the logit scale.")
        return notes

    def doubts(self, solution: Solution) -> list[str]:
        model = self.likelihood
        remedies = {
            TRANSIENCE: Option("survival", "since_marking", "fit_captures"),
            TRAP_RESPONSE: Option("recapture", "trap", "fit_captures"),
            MEMORY: Option("overdispersion", True, "fit_captures"),
        }
        found: list[str] = [
            Note(finding, " Try ", remedies[name], ".")
            for name, finding in departures(model.checks).items()
            if name != MEMORY or model.c_hat == 1
        ]
        # With its recapture the same as in other years, a year without a survey is misread.
        expected = Resightings(model).predict(solution.point[None], Resightings(model).design())[0]
        missed = (model.releases.by_occasion(model.response[None])[0] == 0) & (expected > 10)
        if missed.any():
            found.append(
                Note(
                    f"No marked animal was seen at time {model.times[1:][missed][0]:g}. If there "
                    "was no survey, write a full stop there in every history; or use ",
                    Option("recapture", "time", "fit_captures"),
                    ".",
                    code="empty-occasion",
                )
            )
        return found

    def misfit_remedy(self, solution: Solution) -> str:
        allow = Option("overdispersion", True, "fit_captures")
        return Note("Add groups or ages to its formulas, or widen its intervals with ", allow, ".")


class Resightings(Predictions, Sampling):
    """The marked animals seen at each occasion, for any likelihood of `releases` and `times`."""

    x, y = "time", "marked animals seen"

    def design(self, x: ArrayLike | None = None, /, **columns: Any) -> pd.DataFrame:
        return pd.DataFrame({"time": self.likelihood.times[1:]})

    def predict(self, params: Array, design: pd.DataFrame) -> Array:
        releases = self.likelihood.releases
        expected = self.likelihood.chances(params) * releases.sizes[releases.release]
        return releases.by_occasion(expected)

    def observed(self, response: Array) -> pd.DataFrame:
        return self.design().assign(
            observed=self.likelihood.releases.by_occasion(response[None])[0]
        )

    def outcomes(self, responses: Array) -> Array:
        return self.likelihood.releases.seen_again(responses)


class CaptureForecasts(Forecasting, Conditions):
    """One stage that survives as the marked animals do, and whose `recruits` the user states."""

    def __init__(self, likelihood: Any) -> None:
        super().__init__(likelihood)
        rate = likelihood.survival
        self.covariates = () if rate.is_direct else tuple(rate.design)

    def at(self, params: Array, covariates: Mapping[str, Any]) -> dict[str, Array]:
        rate, own = self.likelihood.survival, self.likelihood.split(params)[0]
        return {"survival": rate.values(own, rate.rows(covariates))[:, 0]}

    @cached_property
    def population_model(self) -> PopulationModel:
        entries = (
            Entry(SURVIVAL, 0, 0, factors=(("survival", False),)),
            Entry(FERTILITY, 0, 0, factors=(("recruits", False),)),
        )
        meaning = {"life cycle": "one stage; recruits are each one's young alive a step later"}
        return StageModel(Cycle(("adult",), entries), assumed=meaning)
