"""The answer to "how many?" or "how much?"."""

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from allee.common.basis import Answer, Basis
from allee.common.description import Description, Finding, attributes, by_its_fields, row
from allee.common.summary import Heading, Summary
from allee.common.wording import rounded
from allee.forecasting.result import method_line, percent, truncation
from allee.forecasting.uncertainty import BAND

CAUTIOUS = 0.95
_ROWS_SHOWN = 8
_QUESTIONS = {
    "founders": "How many should be released?",
    "sterile_males": "How many sterile males are needed?",
    "harvest": "How much can be harvested?",
    "effort": "How much can be harvested?",
}
_UNITS = {
    "founders": "founders",
    "sterile_males": "sterile males",
    "harvest": "individuals per unit of time",
    "effort": "per individual per unit of time",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decision(Answer):
    """The least release, or the largest harvest, that meets a target.

    Amounts are rounded to the safe side, to whole individuals and to three significant figures.
    Where no amount meets the target, a release is ``inf`` and a harvest is ``-inf``.

    Attributes
    ----------
    action
        "founders", "sterile_males", "harvest" or "effort".
    outcome, target
        What the probabilities are of, in words, and the least that is acceptable; for a harvest,
        the most.
    answer
        The amount that meets the target with the probability averaged over the draws.
    probability, mc_error
        That probability at `answer`, and its Monte Carlo standard error. If the target cannot be
        reached, it is the best attainable: at `most`, or with no harvest.
    mc_interval
        The answers if the probabilities were two Monte Carlo errors higher or lower.
    per_draw
        Each draw's parameters, and the ``answer`` if they were known to be the truth.
    curve
        By ``amount``: the ``probability`` of the outcome, ``lower`` and ``upper`` (its central
        95% among draws), its ``mc_error``, and the share of ``draws_meeting`` the target.
    most
        The largest amount that the search allowed.
    draws, paths
        The parameter draws, and any simulated paths, behind each row of `curve`.
    time_unit
        The unit of the census that the rates came from, if it names one.
    error_bound
        The most by which truncation or a cap can have changed any probability in `curve`.
    """

    title: str
    action: str
    outcome: str
    target: float
    horizon: float
    answer: float
    probability: float
    mc_error: float
    mc_interval: tuple[float, float]
    per_draw: pd.DataFrame
    curve: pd.DataFrame
    most: float
    draws: int
    paths: int
    seed: int
    time_unit: str = ""
    error_bound: float = 0.0
    basis: Basis = field(default_factory=Basis)
    notes: tuple[str, ...] = ()

    @property
    def _takes(self) -> bool:
        return self.action in ("harvest", "effort")

    @property
    def reached(self) -> bool:
        """Whether any amount meets the target."""
        return self.answer != (-math.inf if self._takes else math.inf)

    @property
    def unit(self) -> str:
        """The unit of `answer`, in words."""
        each = self.time_unit.removesuffix("s") or "unit of time"
        return _UNITS[self.action].replace("unit of time", each)

    def _meeting(self, share: float) -> float:
        """The answer that meets the target in this share of draws: an order statistic."""
        sign = -1 if self._takes else 1
        demands = sign * self.per_draw["answer"].to_numpy()
        return sign * float(np.quantile(demands, share, method="inverted_cdf"))

    @property
    def cautious(self) -> float:
        """The amount that meets the target in 95% of draws."""
        return self._meeting(CAUTIOUS)

    @property
    def median(self) -> float:
        """The median of the draws' own answers."""
        return self._meeting(0.5)

    @property
    def band(self) -> tuple[float, float]:
        """The central 95% of the draws' own answers."""
        lower, upper = sorted(map(self._meeting, BAND))
        return lower, upper

    @property
    def share_unreachable(self) -> float:
        """The share of draws in which no amount meets the target."""
        return float((self.per_draw["answer"] == (-math.inf if self._takes else math.inf)).mean())

    def _show(self, amount: float) -> str:
        if amount == math.inf:
            return f"over {self._show(self.most)}"
        if amount == -math.inf:
            return "none"
        return f"{amount:,.0f}" if 100 <= amount < 1e15 else f"{amount:.3g}"

    def headline(self) -> str:
        """The answer in plain words, with any doubt about it.

        Returns
        -------
        str
            The sentences that open the summary.
        """
        return self.basis.qualified(self._answer())

    def _answer(self) -> str:
        chance, target = percent(self.probability), f"{100 * self.target:.6g}%"
        amount = f"{self._show(self.answer)} {self.unit}"
        if self._takes and not self.reached:
            return (
                f"The target cannot be reached. Even with no such harvest the chance of "
                f"{self.outcome} is {chance}, above the limit of {target}."
            )
        if self._takes:
            kind = "harvest" if self.action == "harvest" else "harvesting effort"
            return (
                f"The largest {kind} that keeps the chance of {self.outcome} at or under {target} "
                f"is {amount}."
            )
        if not self.reached:
            return (
                f"The target of {target} cannot be reached with up to {self._show(self.most)} "
                f"{self.unit}. With that many, the chance of {self.outcome} is {chance}."
            )
        if self.answer == 0:
            return f"No {self.unit} are needed: the chance of {self.outcome} is {chance} already."
        if self.answer == 1:
            amount = amount.removesuffix("s")
        return (
            f"It takes {amount} for a chance of at least "
            f"{target} of {self.outcome}. The chance is then {chance}."
        )

    def _uncertainty(self) -> list[str]:
        lines = []
        if len(self.per_draw) > 1:
            lower, upper = map(self._show, self.band)
            lines.append(
                f"If the parameters were known, the answer would lie between {lower} and {upper} "
                f"(95% band), with median {self._show(self.median)}."
            )
            if share := self.share_unreachable:
                where = "even with no harvest" if self._takes else "by every amount tried"
                lines.append(f"In {percent(share)} of the draws the target is missed {where}.")
            lines.append(
                f"To meet the target in {CAUTIOUS:.0%} of the draws: {self._show(self.cautious)} "
                f"{self.unit}."
                if math.isfinite(self.cautious)
                else f"No limit is needed for the target to be met in {CAUTIOUS:.0%} of the draws."
                if self._takes and self.cautious > 0
                else f"So no amount meets it in {CAUTIOUS:.0%} of the draws."
            )
        if self.mc_interval[0] != self.mc_interval[1]:
            lower, upper = map(self._show, self.mc_interval)
            lines.append(
                f"Monte Carlo error leaves the answer between {lower} and {upper}. More "
                f"{'paths' if self.paths else 'draws'} would narrow that."
            )
        elif self.mc_error:
            lines.append("Monte Carlo error is too small to change the answer.")
        return lines

    def _method_line(self) -> str:
        how = f"{self.paths:,} paths for each amount, over" if self.paths else "Exact for"
        line = method_line(how, self.draws, self.paths, self.seed)
        error = f"Monte Carlo error of the chance {self.mc_error:.2g}"
        return f"{line}. {error}{truncation(self.error_bound)}"

    def summary(self) -> Summary:
        """The answer in words, its uncertainty, and what was estimated and assumed.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        amounts = self.curve["amount"].to_numpy()
        spread = amounts[np.linspace(0, len(amounts) - 1, _ROWS_SHOWN).round().astype(int)]
        shown = self.curve[np.isin(amounts, [*spread, self.answer, self.cautious])]
        shown = shown.round(dict.fromkeys(shown.columns[1:], 6)).reset_index(drop=True)
        if self.draws == 1:
            shown = shown.drop(columns=["lower", "upper", "draws_meeting"])
        return Summary(
            self.title,
            [
                *self.basis.warnings(),
                self.headline(),
                self._uncertainty(),
                Heading(f"Chance of {self.outcome}"),
                shown.rename(columns={"amount": self.action}),
                *self.basis.listing(),
                Heading("Method and cautions"),
                [self._method_line(), *dict.fromkeys([*self.notes, *self.basis.notes])],
            ],
        )

    def __repr__(self) -> str:
        answer = f"{self._show(self.answer)} {self.unit}" if self.reached else "cannot be reached"
        return (
            f"<Decision: {answer}, P({self.outcome}) = {self.probability:.4g}{self.basis.marks()}>"
        )

    def as_data(self) -> Description:
        unit = {"harvest": "per unit of time", "effort": "per head"}.get(self.action, self.unit)
        amount = f"{rounded(self.answer)} {unit.removesuffix('s') if self.answer == 1 else unit}"
        answer = [self.headline()]
        if len(self.per_draw) > 1 and self.reached:
            answer.append(
                "To meet the target under 95% of the plausible parameters: "
                f"{rounded(self.cautious)}."
                if math.isfinite(self.cautious)
                else f"Under {percent(self.share_unreachable)} of the plausible parameters no "
                "amount meets the target."
            )
        brief, (lower, upper) = amount if self.reached else "Cannot be reached", self.band
        asked = ("title", "action", "unit", "outcome", "target", "reached", "horizon", "time_unit")
        return by_its_fields(
            self,
            *("band", "median", "cautious", "share_unreachable"),
            facts=attributes(self, *asked, "error_bound"),
            estimates=[
                row("answer", self.answer),
                row("cautious", self.cautious),
                row("median", self.median, lower=lower, upper=upper),
                row("probability", self.probability, mc_error=self.mc_error),
            ],
            table=lambda: self.curve,
            finding=Finding(_QUESTIONS[self.action], brief, answer),
            method="Decisions meet their targets with the probability averaged over draws.",
        )
