"""The result of `red_list`, and its wording."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from allee.common.basis import NOT_CONVERGED, Basis, Source, Summarised, provenance
from allee.common.description import Description, Finding, row
from allee.common.notes import Note, Option, as_doubts, cautioned
from allee.common.summary import Block, Heading, Summary
from allee.forecasting.status.criteria import CATEGORIES, NAMES, RISKS, category

NOT_AN_ASSESSMENT = (
    "This informs a Red List assessment and is not one. It leaves out criteria B, C and D, and "
    "takes the counts to stand for the mature individuals of the whole taxon."
)


def signed(change: float) -> str:
    """A proportional change, which is rounded neither to a total loss nor to many digits."""
    if change >= 9:
        return f"{1 + change:.0f}-fold" if change < 999 else "over 1000-fold"
    return f"{max(change, -0.999):+.1%}" if -1 < change < -0.99 else f"{change:+.0%}"


def chance(probability: float) -> str:
    """A simulated probability in whole percent, never rounded to certainty."""
    if probability < 0.01:
        return "under 1%"
    return "over 99%" if probability > 0.99 else f"{probability:.0%}"


def years(start: float, end: float) -> str:
    """A span of years."""
    return f"{round(start, 1):g} to {round(end, 1):g}"


def _named(short: str) -> str:
    return NAMES[short] if short == "none" else f"{NAMES[short]} ({short})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RedList(Summarised):
    """The result of `red_list`. A change is a proportion: -0.5 is a halving.

    Attributes
    ----------
    table
        The probability of each category (CR, EN, VU, none) under criteria A and E. Row E is NaN
        for an index.
    windows
        For the "past", "projected" and "spanning" windows of criterion A: the ``subcriterion``,
        ``start``, ``end``, median ``change`` with its ``lower`` and ``upper`` 95% bounds, the
        ``category`` of that median, and the probability of each category.
    window
        The window behind `change` and row A.
    risks
        For each category of criterion E: the ``years`` allowed, the risk ``needed``, and the
        ``probability`` found, with its 95% band over draws and its Monte Carlo error.
    sites
        Each site's counted years, its median size at the start and end of the past window, its
        change, and the years of that window extrapolated before and after its counts.
    sizes
        The total's median and 95% interval over time.
    observed
        The counts, by series and time.
    changes
        The draws of each window's change.
    doubts
        Reasons to distrust the answer.
    """

    table: pd.DataFrame
    windows: pd.DataFrame
    window: str
    risks: pd.DataFrame
    sites: pd.DataFrame
    sizes: pd.DataFrame
    observed: pd.DataFrame
    changes: pd.DataFrame
    generation_time: float
    year: float
    a1: bool
    threshold: float | None
    seed: int
    source: Source
    converged: bool
    doubts: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def basis(self) -> Basis:
        """Its data, and all that its reader must be told."""
        unsettled = "" if self.converged else NOT_CONVERGED
        return Basis(sources=self.sources, notes=(*self.notes, *as_doubts(self.doubts), unsettled))

    @property
    def sources(self) -> tuple[Source, ...]:
        """Where the data came from."""
        return (self.source,)

    @property
    def change(self) -> float:
        """The median proportional change under criterion A."""
        return float(self.windows.loc[self.window, "change"])

    @property
    def categories(self) -> Mapping[str, str | None]:
        """What the median change meets under A, and the mean risks under E (None for an index)."""
        by_risk = None if self.risks.empty else category(self.risks["probability"], RISKS)
        return {"A": self.windows.loc[self.window, "category"], "E": by_risk}

    def _reduction(self) -> str:
        row = self.windows.loc[self.window]
        threatened = 1 - row["none"]
        own = ""
        if row["category"] != "none":
            own = f"that category is {chance(row[row['category']])}, and of "
        return (
            f"Criterion A: {_named(row['category'])}, from the {self.window} window "
            f"({row['subcriterion']}). The change from {years(row['start'], row['end'])} is "
            f"{signed(row['change'])} (95% interval {signed(row['lower'])} to "
            f"{signed(row['upper'])}). The probability of {own}any threatened category is "
            f"{chance(threatened)}."
        )

    def _risk(self) -> str:
        if self.threshold is None:
            return Note(
                "Criterion E: not judged. It needs numbers of individuals and a threshold, and "
                "these counts are read as an index. If they estimate individuals, give ",
                Option("individuals", True),
                ".",
            )
        by_years = self.risks.drop_duplicates("years")
        risks = ", ".join(
            f"{chance(row.probability)} within {row.years:g} years" for row in by_years.itertuples()
        )
        event = f"a fall to {self.threshold:g} or fewer" if self.threshold else "none being left"
        apart = ""
        if len(self.sites) > 1:
            apart = " Sites are taken to be independent: shared bad years would raise the risk."
        return Note(
            f"Criterion E: {_named(str(self.categories['E']))}. The risk of {event} is {risks}. "
            "This takes the counts for numbers of individuals, not an index (else give ",
            Option("individuals", False),
            f"), and {self.threshold:g} for the size that counts as extinct (set by ",
            Option("threshold"),
            ").",
            apart,
        )

    def answers(self) -> list[str]:
        """A paragraph on each criterion.

        Returns
        -------
        list of str
            That on criterion A, then that on E.
        """
        return [self._reduction(), self._risk()]

    def summary(self) -> Summary:
        """Each criterion's answer, the windows and sites behind it, and what was assumed.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        windows = self.windows.round(dict.fromkeys(CATEGORIES, 2))
        for name in ("change", "lower", "upper"):
            windows[name] = self.windows[name].map(signed)
        for end in ("start", "end"):
            windows[end] = [f"{round(time, 1):g}" for time in windows[end]]
        blocks: list[Block] = [
            *provenance(self.sources),
            *self.answers(),
            *cautioned(self.doubts),
            "The probability of each category:",
            self.table.round(2),
            NOT_AN_ASSESSMENT,
            Heading(f"Criterion A, for a generation of {self.generation_time:g} years"),
            windows,
        ]
        if len(self.sites) > 1:
            sites = self.sites.round({"years_before": 1, "years_after": 1})
            sites["change"] = sites["change"].map(signed)
            blocks += [Heading("Each site over the past window"), sites]
        if not self.risks.empty:
            blocks += [Heading("Criterion E"), self.risks.round(3)]
        method = f"{len(self.changes):,} draws, seed {self.seed}."
        return Summary("Red List criteria", [*blocks, Heading("Notes"), [*self.notes, method]])

    def document(self) -> dict[str, object]:
        """What the command line's JSON says of it.

        Returns
        -------
        dict
            The fields, by name.
        """
        own = {
            name: value for name, value in vars(self).items() if name not in ("changes", "source")
        }
        answers = {"headline": self.answers(), "change": self.change, "categories": self.categories}
        return {"result": "red list", **answers, "limits": NOT_AN_ASSESSMENT, **own}

    def __repr__(self) -> str:
        return str(self.summary())

    def as_data(self) -> Description:
        met = [f"{v} under {k}" for k, v in self.categories.items() if v not in (None, "none")]
        brief = ", ".join(met) or (
            "None under A" if self.threshold is None else "None under A or E"
        )
        answer = [*self.answers(), *cautioned(self.doubts), NOT_AN_ASSESSMENT]
        past, projected = (
            years(*self.windows.loc[name, ["start", "end"]]) for name in ("past", "projected")
        )
        method = (
            "We compared true sizes, from an average of state-space models, with the Red List "
            f"criteria (IUCN 2012), for a generation of {self.generation_time:g} years and the "
            f"windows {past} and {projected}."
        )
        if len(self.sites) > 1:
            method += f" The {len(self.sites)} sites were fitted separately and summed."
        chances = [
            row(f"{criterion}: {category}", chance)
            for criterion, by_category in self.table.iterrows()
            for category, chance in by_category.items()
        ]
        return Description(
            facts={"window": self.window},
            estimates=[row("change", self.change), *chances],
            details=self.document,
            table=lambda: self.table,
            finding=Finding("Which Red List category do the counts meet?", brief, answer),
            method=method,
        )
