"""The likelihood of the numbers mated: its quick refits, its remarks and its tests."""

from collections.abc import Collection, Mapping

import numpy as np

from allee.common.errors import DataError
from allee.common.notes import Note, Option
from allee.estimation.core.clusters import NO_DIFFERENCES
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import DENSITY, Array
from allee.estimation.core.parts import Forecasting, Quantity
from allee.estimation.mating import regression
from allee.estimation.mating.doubts import mating_doubts
from allee.estimation.mating.rivals import mating_rivals
from allee.estimation.mating.trials import MatingTrials
from allee.estimation.verdicts.rivals import AlleeTest, Rival
from allee.estimation.verdicts.scatter import unused_cluster_note
from allee.estimation.verdicts.testing import Nesting

_AT_BOUNDARY = ("dispersion", "ceiling", "floor")  # leaving one out puts it at an end of its range


class MatingLikelihood(MatingTrials, AlleeTest, Forecasting):
    """Mating trials as `fit_mating` fits, reports and tests them."""

    def refit_terms(self, responses: Array) -> tuple[Array, Array]:
        if not self.curve.link or self.is_bounded or (self.overdispersed and self.cluster):
            return super().refit_terms(responses)
        return regression.refit(self, self.curve.link, responses)

    def derived(self) -> dict[str, Quantity]:
        plain = not (self.effects.names or self.trend or "exposure" in self.table)
        if (self.curve.half_mated_is_parameter and not self.is_bounded) or not plain:
            return {}
        if self.power is not None and self.power <= 0:
            return {}
        half, design = np.array([0.5]), self.design(1.0)
        return {
            "density_half_mated": Quantity(
                lambda p: self.density_for(p, half, design), unit=DENSITY
            )
        }

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        if np.all(self.response == self.trials):
            return "Every female mated, so any shortage of mates lies below the densities tried."
        if not self.response.any():
            return "No female mated, so mating needs higher densities than those tried."
        reasons = []
        if limits.get("shape") == np.inf:
            reasons.append("The gamma curve has become NE: females do not seem to differ.")
        if limits.get("dispersion") == 0:
            reasons.append("The counts vary no more than the binomial allows.")
        if limits.get("ceiling") == 1:
            reasons.append("Nothing shows that mating levels off below 100%.")
        if limits.get("floor") == 0:
            reasons.append("Nothing shows that any females breed without mates.")
        # An effect at its limit takes the first parameter with it, if the baseline is that group.
        separated = limits.keys() & set(self.effects.names)
        if self.is_bounded and separated:
            reasons.append(
                "In some group or range of a covariate, mating has all but stopped or is as common "
                "as it gets, so the effect is as large as these data can show."
            )
        elif self.is_bounded and self.lead in limits:
            reasons.append("Mating hardly changes over the densities tried.")
        if limits.get("cluster_sd") == 0:
            reasons.append(NO_DIFFERENCES)
        if (separated and not self.is_bounded) or (self.has_free_power and self.names[1] in limits):
            reasons.append("In some group or range of density, all females mated or none did.")
        return " ".join(reasons) or super().explain_limit(limits)

    def cautions(self, solution: Solution) -> list[str]:
        notes = [*super().cautions(solution), *unused_cluster_note(self)]
        if idle := len(self.table) - len(self.rows):
            notes.append(
                f"{idle} of the rows have no females, or zero density or exposure and no mating. "
                "They agree with every curve and add nothing to the fit."
            )
        if self.has_free_power and solution.estimate[1] <= 0:
            notes.append(
                "The power is not above 0: in these data mating does not rise with density."
            )
        if self._rarer < 10 * len(self.parameters):
            notes.append(
                f"Only {self._rarer} of the females had the rarer outcome, mated or not. With so "
                "few, 95% intervals may cover only about 85% of the time."
            )
        elif self.overdispersed and len(self.rows) < 20:
            notes.append(
                "With under 20 rows the dispersion tends to come out too low, and 95% intervals "
                "may cover only about 90% of the time."
            )
        return notes

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        """A flat curve against a rising one.

        theta = 0 would be no useful null here: it says that every female mates, so one
        unmated female would refute it whatever the density.
        """
        if not self.curve.births:
            return super().allee_hypotheses()
        self.require_plain_density("The Allee test")
        if self.rows["density"].nunique() < 2:
            raise DataError(
                "Testing whether mating rises with density takes two or more densities."
            )
        return self.pooled().flat_and_rising()

    def rivals(self) -> list[Rival]:
        return mating_rivals(self)

    def must_estimate(self) -> Collection[str]:
        """In the flat curve, theta or beta only sets the level."""
        return (*super().must_estimate(), "dispersion", self.lead)

    def doubts(self, solution: Solution) -> list[str]:
        return mating_doubts(self)

    def misfit_remedy(self, solution: Solution) -> str:
        return Note(
            "Plot its residuals. If they bend, try ",
            Option("ceiling", True, "fit_mating"),
            " or another model; if they only scatter, ",
            Option("overdispersion", True),
            ".",
        )

    def forecast_obstacle(self) -> str:
        if self.curve.births:
            return ""
        return Note(
            f"No population model is built on the {self.title}. Fit the mating data with ",
            Option("model", "NE", "fit_mating"),
            " or RH to forecast from them.",
        )

    def nests(self, other: Likelihood) -> Nesting:
        if not isinstance(other, MatingLikelihood):
            return None
        if (other.model, other.power) == (self.model, self.power):
            curve: Nesting = "interior"
        else:
            curve = self.curve.special_cases.get(other.model)
        own, others = (set(each.names) & set(_AT_BOUNDARY) for each in (self, other))
        if curve is None or others - own:
            return None
        return self.nests_given(other, len(own - others) + (curve == "boundary"))
