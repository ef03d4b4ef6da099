"""What a fit of releases tells its reader, and how it is tested."""

from collections.abc import Collection, Mapping

import numpy as np

from allee.estimation.core.clusters import NO_DIFFERENCES
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parts import Forecasting
from allee.estimation.extinction.doubts import release_doubts
from allee.estimation.extinction.releases import Releases
from allee.estimation.extinction.rivals import release_rivals
from allee.estimation.verdicts.rivals import AlleeTest, Rival
from allee.estimation.verdicts.scatter import unused_cluster_note
from allee.estimation.verdicts.testing import Nesting, bootstrap_advised


class ReleaseLikelihood(Releases, AlleeTest, Forecasting):
    """Releases with their remarks, doubts and Allee test."""

    def explain_limit(self, limits: Mapping[str, float]) -> str:
        if not self.response.any():
            return (
                "Every population established, so any Allee effect lies below the founder "
                "numbers tried."
            )
        if np.all(self.response == self.trials):
            return (
                "Every population died out. Deaths may exceed births at any size, or the critical "
                "size may lie above the founder numbers tried: these data cannot tell which."
            )
        if set(limits) & set(self.effects.names):
            return "In some group or range of a covariate, all populations died out or none did."
        reasons = [self.explain_curve(limits)]
        if limits.get("cluster_sd") == 0:
            reasons.append(NO_DIFFERENCES)
        return " ".join(filter(None, reasons)) or super().explain_limit(limits)

    def explain_curve(self, limits: Mapping[str, float]) -> str:
        """What the curve has become at these limits; empty if nothing in particular."""
        if limits.get("theta") == np.inf or limits.get("beta") == 0:
            return (
                "The curve has become BC, the steepest that it can be: the data determine the "
                "critical size, but not the two parameters behind it."
            )
        if limits.get("theta") == 0 or limits.get("beta") == np.inf:
            return (
                "The curve has become SL, with no sign of an Allee effect. Differences among sites "
                "bend it the opposite way and can hide one."
            )
        return ""

    def release_cautions(self, founders: float, used: Collection[str]) -> list[str]:
        tried = self.table.frame["founders"].max()
        if not tried < founders < np.inf:
            return []
        return [
            f"The largest release in the data had {tried:g} founders, so the answer is an "
            "extrapolation that rests on the model."
        ]

    def cautions(self, solution: Solution) -> list[str]:
        notes = [*super().cautions(solution), *unused_cluster_note(self)]
        if self.effects.names and "critical_size" in self.derived():
            notes.append("The critical size too is that of the baseline; it differs elsewhere.")
        if idle := len(self.table) - len(self.rows):
            notes.append(
                f"{idle} of the rows have no founders or no populations. They agree with every "
                "curve and add nothing to the fit."
            )
        if self._rarer < 15 * len(self.parameters):
            notes.append(
                f"The rarer outcome occurs only {self._rarer} times, so the intervals are rough: "
                "with so few, a 95% interval covers the truth about 88 to 100% of the time."
            )
        return notes

    def asymptotic_caution(self, null: Solution) -> str:
        if self._rarer >= 50:
            return ""
        return bootstrap_advised(
            f"The rarer outcome occurs only {self._rarer} times, too few for the large-sample "
            "p-value, which may then give twice the false alarms;"
        )

    def allee_hypotheses(self) -> tuple[Likelihood, Likelihood]:
        if not self.births.bends:
            return super().allee_hypotheses()
        pooled = self.pooled()
        return pooled.under("SL"), pooled

    def rivals(self) -> list[Rival]:
        return release_rivals(self)

    def doubts(self, solution: Solution) -> list[str]:
        return release_doubts(self, solution)

    def nests(self, other: Likelihood) -> Nesting:
        if not isinstance(other, type(self)) or other.established_size != self.established_size:
            return None
        if other.model not in (self.model, *self.curve.special_cases):
            return None
        return self.nests_given(other, boundaries=other.model != self.model)
