"""Ways to split a fixed number of individuals among sites and years, ranked."""

from dataclasses import dataclass, field

import pandas as pd

from allee.common.basis import Answer, Basis
from allee.common.description import Description, Finding, attributes, by_its_fields, rows
from allee.common.summary import Block, Heading, Summary
from allee.forecasting.wording import band_in_words, method_line, percent, simulated_chance, within

_ROWS_SHOWN = 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ReleasePlans(Answer):
    """The result of `plan_releases`.

    Attributes
    ----------
    table
        A row for each plan, best first, named in words. ``sites``, ``releases`` (at each site) and
        ``group`` (who is released) define it, and ``each`` is the size of its largest release.
        ``probability`` is the chance that at least one population is there at the horizon, with
        ``lower``, ``upper`` and ``mc_error`` as in `Forecast`. ``shortfall`` is the best plan's
        probability less this one's, and ``tied`` says that Monte Carlo error could explain it.
    schedules
        For each plan, a list with the ``releases=`` of each site, for use in `forecast`.
    reasons
        Why splitting helps or harms here, in sentences.
    draws, paths
        The parameter draws, and the paths for each site's schedule.
    """

    title: str
    total: int
    horizon: float
    table: pd.DataFrame
    schedules: dict[str, list[dict]]
    reasons: tuple[str, ...]
    draws: int
    paths: int
    seed: int
    time_unit: str = ""
    basis: Basis = field(default_factory=Basis)
    notes: tuple[str, ...] = ()

    @property
    def best(self) -> str:
        """The name of the plan with the highest chance."""
        return str(self.table.index[0])

    @property
    def probability(self) -> float:
        """The best plan's chance that at least one population is there at the horizon."""
        return float(self.table["probability"].iloc[0])

    def headline(self) -> str:
        """The answer in plain words, with any doubt about it.

        Returns
        -------
        str
            The sentences that open the summary.
        """
        best, worst = self.table.iloc[0], self.table.iloc[-1]
        when = within(self.horizon, self.time_unit, "after")
        line = (
            f"The best way found to release {self.total:,} is {self.best}. The chance that at "
            f"least one population is there {when} is then "
            + simulated_chance(best["probability"], self.paths)
        )
        if percent(best["lower"]) != percent(best["upper"]):
            line += f" (95% band {band_in_words(best['lower'], best['upper'])})"
        if len(self.table) > 1:
            line += (
                f", against {simulated_chance(worst['probability'], self.paths)} for the worst plan"
            )
        line += "."
        if tied := int(self.table["tied"].sum()) - 1:
            others = "1 other plan is" if tied == 1 else f"{tied} other plans are"
            line += f" {others} as good, as far as simulation can tell."
        return self.basis.qualified(line)

    def summary(self) -> Summary:
        """The best plan, the ranking, the reasons, and what was estimated and assumed.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        columns = ["probability", *(("lower", "upper") if self.draws > 1 else ()), "mc_error"]
        more = len(self.table) - _ROWS_SHOWN
        how = f"{self.paths:,} paths for each site's schedule, over"
        why = list(self.reasons) or "Only one site and one time were allowed."
        tables: list[Block] = [
            Heading("Chance that at least one population is there"),
            self.table[columns].head(_ROWS_SHOWN).round(4),
            f"The table has {more} more plans." if more > 0 else "",
        ]
        method = f"{method_line(how, self.draws, self.paths, self.seed)}."
        return self.basis.summary(self.title, [self.headline(), why], tables, method, self.notes)

    def __repr__(self) -> str:
        return f"<ReleasePlans: {self.best}, P = {self.probability:.4g}{self.basis.marks()}>"

    def as_data(self) -> Description:
        answer = [self.headline(), *self.reasons]
        return by_its_fields(
            self,
            "probability",
            facts=attributes(self, "title", "total", "horizon", "time_unit"),
            estimates=rows(self.table, "probability"),
            finding=Finding("How should the release be split?", self.best, answer),
            method=f"We simulated {len(self.table)} ways to release {self.total:,} individuals on "
            "common parameter draws, and ranked them by the chance that at least one population "
            "persisted.",
        )
