"""The answer to "how many?" or "how much?"."""

import math
import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from allee.common.basis import Answer, Basis
from allee.common.description import BESIDE, Description, Finding, attributes, by_its_fields, row
from allee.common.notes import Note, code_of
from allee.common.summary import Block, Heading, Summary
from allee.common.wording import capital, singular
from allee.forecasting.decisions.terms import ACTIONS, HARVESTS, action_named, all_survive
from allee.forecasting.goals import DIVERSITY, ERADICATION, PERSISTENCE
from allee.forecasting.uncertainty import BAND
from allee.forecasting.wording import method_line, percent, truncation, within

CAUTIOUS = 0.95
_ROWS_SHOWN = 8
_ROUGH = 0.25  # Monte Carlo error, as a share of the answer, that a manager should know of


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Decision(Answer):
    """The least of an action that helps, or the largest of one that hinders, that meets a target.

    Amounts are rounded to the safe side, to whole individuals and to three significant figures.
    Where no amount meets the target, the least is ``inf`` and the largest is ``-inf``. The
    largest is ``inf`` if every amount up to `most` meets it.

    Attributes
    ----------
    action
        "releases", "founders", "n0" (a knock-down), "effort", "harvest", "sterile_males",
        "immigration", "harvest_share", "moves" or a covariate.
    goal, years
        "persistence", "recovery", "eradication" or "diversity", for which every probability here
        is instead a share of gene diversity; and for how long any releases go on.
    who
        In a life cycle, the sex, stage and site that the amount is for.
    largest, at_most
        Whether the answer is the largest amount and not the least; and whether `target` is a limit
        on a risk.
    outcome, target
        What the probabilities are of, in words, and the least that is acceptable, or `at_most`.
    answer
        The amount that meets the target with the probability averaged over the draws.
    probability, mc_error
        That probability at `answer`, and its Monte Carlo standard error. If the target cannot be
        reached, it is the best attainable: at `most`, or with none of what hinders.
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
    goal: str = ""
    largest: bool | None = None
    at_most: bool | None = None
    years: int = 0
    who: str = ""

    def __post_init__(self) -> None:
        if not self.goal:  # then the action implies the rest
            takes, pest = self.action in ("harvest", "effort"), self.action == "sterile_males"
            object.__setattr__(self, "goal", ERADICATION if pest else PERSISTENCE)
            object.__setattr__(self, "largest", takes)
            object.__setattr__(self, "at_most", takes)

    @property
    def reached(self) -> bool:
        """Whether any amount meets the target."""
        return self.answer != (-math.inf if self.largest else math.inf)

    @property
    def unit(self) -> str:
        """The unit of `answer`, in words."""
        unit = action_named(self.action).unit.replace("unit of time", singular(self.time_unit))
        if self.years:
            unit += f" {within(self.years, self.time_unit, 'for')}"
        return f"{unit} ({self.who})" if self.who else unit

    @property
    def quantity(self) -> str:
        """What `probability` is, in words."""
        return self.outcome if self.goal == DIVERSITY else f"chance of {self.outcome}"

    @property
    def _measure(self) -> str:
        return "gene_diversity" if self.goal == DIVERSITY else "probability"

    def _meeting(self, share: float) -> float:
        """The answer that meets the target in this share of draws: an order statistic."""
        sign = -1 if self.largest else 1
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
        return float((self.per_draw["answer"] == (-math.inf if self.largest else math.inf)).mean())

    def _show(self, amount: float) -> str:
        if amount == math.inf:
            return f"over {self._show(self.most)}"
        if amount == -math.inf:
            return "none"
        if self.action not in ACTIONS:
            return f"{amount:.10g}"
        return f"{amount:,.0f}" if 100 <= amount < 1e15 else f"{amount:.3g}"

    def headline(self) -> str:
        """The answer in plain words, with any doubt about it.

        Returns
        -------
        str
            The sentences that open the summary.
        """
        return self.basis.qualified(self._answer())

    def _with_unit(self, amount: float) -> str:
        if not self.unit:
            return f"a {self.action} of {self._show(amount)}"
        unit = re.sub(r"^(sterile male|founder|individual)s", r"\1", self.unit)
        return f"{self._show(amount)} {unit if amount == 1 else self.unit}"

    @property
    def _needless(self) -> bool:
        """Whether the target is met with none of an action, or the least tried of a covariate."""
        least = self.curve["amount"].min() if self.action not in ACTIONS else 0
        return not self.largest and self.answer == least

    def _answer(self) -> str:
        chance = percent(self.probability, None if self.reached else self.target)
        target = f"{100 * self.target:.6g}%"
        if self.largest:
            return self._largest_answer(chance, target)
        if not self.reached:
            most, much = self._with_unit(self.most), "many" if self.unit else "much"
            return (
                f"The target of {target} cannot be reached with up to {most}. With that {much}, "
                f"the {self.quantity} is {chance}."
            )
        if self._needless:
            none = {
                "sterile_males": "No sterile males are",
                "releases": "No releases are",
                "moves": "No moves are",
            }
            opening = none.get(self.action, f"No {action_named(self.action).noun} is")
            if self.answer:
                opening = f"No more than {self._with_unit(self.answer)}, the least in the data, is"
            return f"{opening} needed: the {self.quantity} is {chance} already."
        amount = self._with_unit(self.answer)
        if " per " in self.unit:
            amount = f"{action_named(self.action).noun} at {amount}"
        if self.goal == DIVERSITY:
            kept = f"the {self.quantity} at {target} or more"
            return f"It takes {amount} to keep {kept}. It is then {chance}."
        return (
            f"It takes {amount} for a chance of "
            f"{'at most' if self.at_most else 'at least'} {target} of {self.outcome}. The chance "
            f"is then {chance}."
        )

    def _largest_answer(self, chance: str, target: str) -> str:
        noun, least = action_named(self.action).noun, self.curve["amount"].min()
        side, missed = ("under", "above the limit") if self.at_most else ("over", "short")
        if not self.reached:
            none = "no such harvest" if self.action in HARVESTS else f"no {noun}"
            none = self._with_unit(least) if least or not self.unit else none
            return (
                f"The target cannot be reached. Even with {none} "
                f"the {self.quantity} is {chance}, {missed} of {target}."
            )
        if self.answer == math.inf:
            opening = "No knock-down is needed" if self.action == "n0" else "No limit was found"
            return (
                f"{opening} up to {self._with_unit(self.most)}, with which the "
                f"{self.quantity} is {chance}."
            )
        if self.action == "n0":
            return (
                f"Knock it down to {self._with_unit(self.answer)} or fewer for a chance of at "
                f"least {target} of {self.outcome}. The chance is then {chance}."
            )
        amount = f"{self._show(self.answer)} {self.unit}".strip()
        noun = f"number of {noun}" if self.action == "sterile_males" else noun
        return (
            f"The largest {noun} that keeps the {self.quantity} at or {side} {target} is {amount}."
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
                where = "by every amount tried"
                if self.largest and self.action in HARVESTS:
                    where = "even with no harvest"
                lines.append(f"In {percent(share)} of the draws the target is missed {where}.")
            lines.append(
                f"To meet the target in {CAUTIOUS:.0%} of the draws: "
                f"{self._with_unit(self.cautious)}."
                if math.isfinite(self.cautious)
                else f"No limit is needed for the target to be met in {CAUTIOUS:.0%} of the draws."
                if self.largest and self.cautious > 0
                else f"So no amount meets it in {CAUTIOUS:.0%} of the draws."
            )
        if self.mc_interval[0] != self.mc_interval[1]:
            lower, upper = map(self._show, self.mc_interval)
            lines.append(
                f"Monte Carlo error leaves the answer between {lower} and {upper}. More "
                f"{'paths' if self.paths else 'draws'} would narrow that."
            )
        return lines

    def _method_line(self) -> str:
        how = f"{self.paths:,} paths for each amount, over" if self.paths else "Exact for"
        line = method_line(how, self.draws, self.paths, self.seed)
        measure = "mean" if self.goal == DIVERSITY else "chance"
        error = f"Monte Carlo error of the {measure} {self.mc_error:.2g}"
        return f"{line}. {error}{truncation(self.error_bound)}"

    def summary(self) -> Summary:
        """The answer in words, its uncertainty, and what it rests on; in full, its curve.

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
        table = shown.rename(columns={"amount": self.action, "probability": self._measure})
        answer: list[Block] = [self.headline(), self._uncertainty()]
        tables: list[Block] = [Heading(capital(self.quantity)), table]
        return self.basis.summary(self.title, answer, tables, self._method_line(), self.notes)

    def __repr__(self) -> str:
        answer = self._with_unit(self.answer) if self.reached else "cannot be reached"
        met = self.outcome if self.goal == DIVERSITY else f"P({self.outcome})"
        return f"<Decision: {answer}, {met} = {self.probability:.4g}{self.basis.marks()}>"

    def as_data(self) -> Description:
        action, brief = action_named(self.action), self._with_unit(self.answer)
        if not self.reached:
            brief = "Cannot be reached"
        elif self._needless and not self.answer:
            brief = "None needed"
        answer = [self.headline()]
        if (
            len(self.per_draw) > 1
            and self.reached
            and (self.share_unreachable or math.isfinite(self.cautious))
        ):
            line = f"In {percent(self.share_unreachable)} of plausible cases no amount is enough."
            if math.isfinite(self.cautious):
                enough = self._with_unit(self.cautious)
                line = f"To meet the target in 95% of plausible cases: {enough}."
            answer.append(Note(line, code=BESIDE))
        low, high = self.mc_interval
        if math.isfinite(self.answer) and high - low > _ROUGH * max(abs(self.answer), 10):
            rough = f"That is rough: {self._show(low)} to {self._show(high)} may be right."
            answer.insert(1, Note(rough, code=BESIDE))
        elif not self.reached and low != high:
            answer.insert(1, Note("That is too close to the target to be sure.", code=BESIDE))
        answer += all_survive(self.basis.assumed)
        answer += [note for note in self.notes if code_of(note) == "new-population"]
        question, (lower, upper) = action.largest if self.largest else action.least, self.band
        asked = ("title", "action", "unit", "outcome", "target", "reached", "horizon", "time_unit")
        return by_its_fields(
            self,
            *("band", "median", "cautious", "share_unreachable"),
            facts=attributes(self, *asked, "goal", "error_bound"),
            estimates=[
                row("answer", self.answer),
                row("cautious", self.cautious),
                row("median", self.median, lower=lower, upper=upper),
                row(self._measure, self.probability, mc_error=self.mc_error),
            ],
            table=lambda: self.curve,
            finding=Finding(question, brief[0].upper() + brief[1:], answer),
            method="Decisions meet their targets with the probability averaged over draws.",
        )
