"""The result of `screen`."""

from dataclasses import dataclass

import pandas as pd

from allee.common.basis import Basis, Source, Summarised, provenance
from allee.common.description import Description, Finding, attributes, by_its_fields, rows
from allee.common.notes import Note, as_doubts, cautioned
from allee.common.summary import Block, Heading, Summary
from allee.estimation.verdicts.wording import CONFOUNDED, EVIDENCE

_SHOWN = 10
_OUTLOOK = ["last", "last_count", "trend", "trend_lower", "trend_upper", "risk", "halving"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Screening(Summarised):
    """The result of `screen`.

    Attributes
    ----------
    table
        A row for every series, in the order of the data:

        - ``counts``, ``first``, ``last``, ``last_count``: what was read
        - ``trend``, ``trend_lower``, ``trend_upper``: the mean proportional change per unit of time
          over the counted years, with its 95% interval; ``declined``: the chance that it is below 0
        - ``unit``: "individuals" or "index"; ``threshold``: the size that counts as lost
        - ``risk``, ``mc_error``: of a fall to it within `horizon` of the series' own last count
        - ``halving``: the chance that a count then is at most half of the last
        - ``seed``: with which `forecast_census` gives the same posterior, at the same `draws`
        - ``cautions``, ``failure``: doubts, and the reason for any missing answer; else empty

        If tested, also ``plain_pvalue`` with its ``replicates``; ``pvalue``, the largest with the
        rivals allowed for; ``qvalue``, that corrected for false discoveries; ``verdict_alone``; and
        ``verdict``, in which evidence that does not survive the correction is "no evidence".
    false_discovery
        The rate that the verdicts are held to; None if nothing was tested.
    """

    table: pd.DataFrame
    horizon: float
    false_discovery: float | None
    draws: int
    seed: int
    source: Source
    doubts: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def basis(self) -> Basis:
        """Its data, and all that its reader must be told."""
        return Basis(sources=self.sources, notes=(*self.notes, *as_doubts(self.doubts)))

    @property
    def sources(self) -> tuple[Source, ...]:
        """Where the data came from."""
        return (self.source,)

    @property
    def failures(self) -> pd.Series:
        """The reason for each series that lacks an answer."""
        return self.table.loc[self.table["failure"] != "", "failure"]

    def answers(self) -> list[str]:
        """The counts of series by trend, risk and verdict.

        Returns
        -------
        list of str
            The paragraphs that open the summary.
        """
        table = self.table
        done = table[table["risk"].notna()]
        found = [
            f"Of {len(table):,} series, {len(done):,} were forecast. Judged one by one by the 95% "
            f"interval of the trend, {(done['trend_upper'] < 0).sum():,} fell and "
            f"{(done['trend_lower'] > 0).sum():,} rose. The risk of a fall to the threshold within "
            f"{self.horizon:g} units of time is 10% or more for {(done['risk'] >= 0.1).sum():,}."
        ]
        if self.false_discovery is not None:
            uncorrected = (table["verdict_alone"] == EVIDENCE).sum()
            found.append(
                f"Of {table['pvalue'].notna().sum():,} tested for an Allee effect, "
                f"{(table['verdict'] == EVIDENCE).sum():,} show evidence at a false-discovery rate "
                f"of {100 * self.false_discovery:g}% ({uncorrected:,} "
                f"before the correction), and {(table['verdict'] == CONFOUNDED).sum():,} are "
                "confounded. No evidence does not show that there is no effect."
            )
        return found

    def summary(self) -> Summary:
        """The totals, the series most at risk, any signs of an Allee effect, and failures.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        table, failures = self.table, self.failures
        blocks: list[Block] = [
            *provenance(self.sources),
            *self.answers(),
            *cautioned(self.doubts),
        ]
        worst = table[table["risk"].notna()].nlargest(_SHOWN, ["risk", "halving"])
        if len(worst):
            shown = worst[_OUTLOOK].round(dict.fromkeys(_OUTLOOK[2:], 3))
            shown["caution"] = ["yes" if text else "" for text in worst["cautions"]]
            blocks += [Heading(f"The {len(worst)} most at risk"), shown]
        if "verdict" in table and (table["verdict_alone"] == EVIDENCE).any():
            best = table[table["verdict_alone"] == EVIDENCE].nsmallest(_SHOWN, "pvalue")
            columns = ["plain_pvalue", "pvalue", "qvalue", "verdict"]
            blocks += [Heading("The strongest signs of an Allee effect"), best[columns]]
        if len(failures):
            which = f", the first {_SHOWN} shown" if len(failures) > _SHOWN else ""
            lines: list[str] = [Note(f"{k}: ", why) for k, why in failures[:_SHOWN].items()]
            blocks += [Heading(f"Failed: {len(failures):,}{which}"), lines]
        method = f"{self.draws:,} draws for each series, seed {self.seed}."
        return Summary("Screening", [*blocks, Heading("Notes"), [*self.notes, method]])

    def __repr__(self) -> str:
        return str(self.summary())

    def as_data(self) -> Description:
        fallen, count = (self.table["trend_upper"] < 0).sum(), len(self.table)
        answer = [*self.answers(), *cautioned(self.doubts)]
        method = f"We fitted an average of state-space models to each of {count:,} series."
        if self.false_discovery is not None:
            method += (
                " Tests for an Allee effect were held to a false-discovery rate of "
                f"{100 * self.false_discovery:g}% (Benjamini and Hochberg 1995)."
            )
        return by_its_fields(
            self,
            facts=attributes(self, "horizon", "false_discovery"),
            estimates=rows(self.table, "risk"),
            finding=Finding(
                "How many populations have clearly fallen?", f"{fallen:,} of {count:,}", answer
            ),
            method=method,
        )
