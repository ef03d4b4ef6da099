"""The result of `red_list`, and its wording."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from allee.common.basis import NOT_CONVERGED, Basis, Source, Summarised, provenance
from allee.common.description import BESIDE, Description, Finding, row
from allee.common.notes import Note, Option, Qualified, as_doubts
from allee.common.summary import Block, Heading, Summary
from allee.common.wording import in_a_row, roughly
from allee.datasets.meaning.times import like_years
from allee.forecasting.status.criteria import CATEGORIES, NAMES, RISKS, category

NOT_AN_ASSESSMENT = (
    "This informs a Red List assessment and is not one. It leaves out criteria B, C2b and D2, "
    "and takes the counts to stand for the whole taxon."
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
    return f"{start:.0f} to {end:.0f}"


def _named(short: str) -> str:
    return NAMES[short] if short == "none" else f"{NAMES[short]} ({short})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class RedList(Summarised):
    """The result of `red_list`. A change is a proportion: -0.5 is a halving.

    Attributes
    ----------
    table
        The probability of each category (CR, EN, VU, none) under criteria A, C, D and E. A row
        is NaN where no category is given, as under C, D and E for an index.
    verdicts
        For each criterion: its ``category``, empty if none is given; the subcriterion that it is
        ``under``; and ``why`` it is withheld, or lower than the filled-in years would make it.
    windows
        For the "past", "projected" and "spanning" windows of criterion A: the ``subcriterion``,
        ``start``, ``end``, median ``change`` with its ``lower`` and ``upper`` 95% bounds, the
        ``category`` of that median, the probability of each category, and the shares of the total
        that were counted within a year of each end, ``counted_start`` and ``counted_end``.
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
    mature, mature_individuals
        The mature individuals for each unit counted; and the median, lower and upper 95% bounds
        of their number in `year`, or None for an index.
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
    verdicts: pd.DataFrame = field(default_factory=pd.DataFrame)
    mature: float = 1.0
    mature_individuals: tuple[float, ...] | None = None

    @property
    def basis(self) -> Basis:
        """Its data, and all that its reader must be told."""
        unsettled = "" if self.converged else NOT_CONVERGED
        assumed = {"generation_time": f"{self.generation_time:g} years"}
        if self.mature_individuals is not None:
            assumed["mature"] = f"{self.mature:g} for each one counted"
        return Basis(
            assumed=assumed,
            learned={"priors": "how trends fade, and what befalls small populations"},
            sources=self.sources,
            notes=(*self.notes, *as_doubts(self.doubts), unsettled),
        )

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
        """The category under each of A, C, D and E; None where none is given.

        It is what half the draws reach or, under E, what the mean risks meet.
        """
        if len(self.verdicts):
            return {name: found or None for name, found in self.verdicts["category"].items()}
        # Saved before criteria C and D were judged.
        by_risk = None if self.risks.empty else category(self.risks["probability"], RISKS)
        return {"A": self.windows.loc[self.window, "category"], "E": by_risk}

    @property
    def category(self) -> str | None:
        """The highest category that any criterion gives; None if none gives one."""
        return min(filter(None, self.categories.values()), key=CATEGORIES.index, default=None)

    def _said(self, criterion: str, column: str) -> str:
        return str(self.verdicts.loc[criterion, column]) if len(self.verdicts) else ""

    def _at_least(self, criterion: str, found: str) -> float:
        """The probability of this category or a higher one."""
        return float(self.table.loc[criterion, :found].sum())

    def _windows_covered(self) -> str:
        """Which windows of criterion A can set the category, and any other that meets more."""
        covered = ["past"] if self.a1 else ["past", "projected"]
        named = " and ".join(f"{name} ({self.windows['subcriterion'][name]})" for name in covered)
        line = f"Criterion A covers the {named} window{'s' if len(covered) > 1 else ''}."
        rank = CATEGORIES.index(self.categories["A"] or "none")
        for name, other in self.windows.drop(covered).iterrows():
            if CATEGORIES.index(other["category"]) < rank:
                why = "A1 takes the causes to have ceased"
                if name == "spanning":
                    why = "it is the steepest of many, and partly a forecast"
                line += (
                    f" The {name} window ({other['subcriterion']}, "
                    f"{years(other['start'], other['end'])}) would meet {other['category']}, with "
                    f"a change of {signed(other['change'])} (probability "
                    f"{chance(other['CR' : other['category']].sum())}). It does not set the "
                    f"answer, since {why}, but an assessor should weigh it."
                )
        return line

    def _grounds(self, criterion: str, found: str) -> str:
        """The probability of a category or, for E, which goes by the mean risk, that risk."""
        if criterion != "E":
            return f"probability {chance(self._at_least(criterion, found))}"
        risk, within = self.risks.loc[found, ["probability", "years"]]
        return f"a risk of {chance(risk)} within {within:g} years"

    def headline(self) -> str:
        """The highest category met, with its criteria and their probabilities.

        Returns
        -------
        str
            The sentences that open the summary.
        """
        top, judged = self.category, [name for name, found in self.categories.items() if found]
        if top is None:
            line = "No category can be given."
        elif top == "none":
            likeliest = max(judged, key=lambda name: self._at_least(name, "VU"))
            under = self._said(likeliest, "under") or likeliest
            line = (
                f"No threatened category is met under {in_a_row(judged, 'or')}. The probability of "
                f"one is highest under {under}, at {chance(self._at_least(likeliest, 'VU'))}."
            )
        else:
            met = [name for name in judged if self.categories[name] == top]
            met.sort(key=lambda name: -self._at_least(name, top))
            named = (f"{self._said(k, 'under') or k} ({self._grounds(k, top)})" for k in met)
            line = f"The highest category met is {_named(top)}, under {in_a_row(named)}."
        if self.categories["A"] is None:
            return f"{line} Criterion A gives no category. {self._said('A', 'why')}"
        return f"{line} {self._windows_covered()}"

    def _opening(self, criterion: str) -> str:
        """A criterion's category, or why there is none."""
        found, why = self.categories[criterion], self._said(criterion, "why")
        if found is None:
            return f"Criterion {criterion}: no category is given. {why}"
        under = self._said(criterion, "under")
        if criterion == "A":
            under = f", from the {self.window} window ({self.windows['subcriterion'][self.window]})"
        else:
            under = f", under {under}" if len(under) > 1 else ""
        return f"Criterion {criterion}: {_named(found)}{under}. {why}".rstrip()

    def _probabilities(self, criterion: str) -> str:
        if (found := self.categories[criterion]) is None:
            return ""
        own = f"that category is {chance(self.table[found][criterion])}, and of "
        return (
            f" The probability of {'' if found == 'none' else own}any threatened category is "
            f"{chance(self._at_least(criterion, 'VU'))}."
        )

    def _reduction(self) -> str:
        row, line = self.windows.loc[self.window], self._opening("A")
        if not self.changes.any(axis=None):
            return line
        line += (
            f" The change from {years(row['start'], row['end'])} is {signed(row['change'])} (95% "
            f"interval {signed(row['lower'])} to {signed(row['upper'])})."
        )
        line += self._probabilities("A")
        if "counted_start" in row:
            first, last = self.windows.loc["past", ["counted_start", "counted_end"]]
            line += (
                f" Of the total, {first:.0%} was counted at the start of the past window and "
                f"{last:.0%} at its end."
            )
        return line

    def _small(self) -> list[str]:
        """The paragraphs on criteria C and D."""
        if "D" not in self.categories:
            return []
        if self.mature_individuals is None:
            return [
                "Criteria C and D: not judged. They need numbers of mature individuals, which an "
                "index does not give."
            ]
        # Three figures, since two could round a number onto a category's limit.
        median, lower, upper = (float(f"{each:.3g}") for each in self.mature_individuals)
        number = Note(
            f" There are about {median:,.0f} mature individuals (95% interval {lower:,.0f} to "
            f"{upper:,.0f}), taking {self.mature:g} for each one counted (set by ",
            Option("mature"),
            ").",
        )
        sites = " C2 takes each site for a subpopulation."
        if len(self.sites) == 1:
            sites = " C2 is not judged, since it needs counts by subpopulation."
        return [
            self._opening("C") + self._probabilities("C") + sites,
            Note(self._opening("D"), self._probabilities("D"), number),
        ]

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
        event = f"a fall to {self.threshold:g} or fewer" if self.threshold else "extinction"
        return Note(
            f"Criterion E: {_named(str(self.categories['E']))}. The risk of {event} is {risks}. It "
            "reaches 100 years, far beyond the 10 for which these forecasts have a record. "
            "This takes the counts for numbers of individuals, not an index (else give ",
            Option("individuals", False),
            f"), and {self.threshold:g} for the size that counts as extinct (set by ",
            Option("threshold"),
            ").",
        )

    def answers(self) -> list[str]:
        """A paragraph on each criterion.

        Returns
        -------
        list of str
            That on criterion A, that on E, and then those on C and D.
        """
        return [self._reduction(), self._risk(), *self._small()]

    def _paragraphs(self) -> list[str]:
        reduction, risk, *small = self.answers()
        return [Qualified.of(self.headline(), self.doubts), self._size(), reduction, *small, risk]

    def _size(self) -> Note:
        now = self.sizes.loc[(self.sizes["time"] - self.year).abs().idxmin()]
        median, lower, upper = (roughly(now[name]) for name in ("median", "lower", "upper"))
        whole = (
            f"The {len(self.sites)} sites come" if len(self.sites) > 1 else "The population comes"
        )
        at, time = ("in", "") if like_years(self.year) else ("at", "time ")
        line = (
            f"{whole} to about {median} {at} {time}{self.year:.0f}, in the unit of the counts (95% "
            f"interval {lower} to {upper})."
        )
        if self.categories["A"] is not None:
            start, change = self.windows.loc["past", ["start", "change"]]
            line += f" That is a change of {signed(change)} since {time}{start:.0f}."
        return Note(line, code=BESIDE)

    def summary(self) -> Summary:
        """Each criterion's answer, the windows and sites behind it, and what was assumed.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        windows = self.windows.filter(regex="^(?!counted)").round(dict.fromkeys(CATEGORIES, 2))
        for name in ("change", "lower", "upper"):
            windows[name] = self.windows[name].map(signed)
        for end in ("start", "end"):
            windows[end] = [f"{round(time, 1):g}" for time in windows[end]]
        mark, *data = provenance(self.sources)
        headline, size, *criteria = self._paragraphs()
        brief: list[Block] = [mark, headline, [size, *criteria], NOT_AN_ASSESSMENT, *data]
        blocks = [*brief, "The probability of each category:", self.table.dropna().round(2)]
        if self.changes.any(axis=None):
            generation = f"a generation of {self.generation_time:g} years"
            blocks += [Heading(f"Criterion A, for {generation}"), windows]
        if len(self.sites) > 1:
            sites = self.sites.round({"years_before": 1, "years_after": 1})
            sites["change"] = sites["change"].map(signed)
            blocks += [Heading("Each site over the past window"), sites]
        if not self.risks.empty:
            blocks += [Heading("Criterion E"), self.risks.round(3)]
        method = f"{len(self.changes):,} draws, seed {self.seed}."
        blocks += [Heading("Notes"), [*self.notes, method]]
        return Summary.shortened("Red List criteria", blocks, brief)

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
        answers = {
            "headline": self.answers(),
            "overall": self.headline(),
            "change": self.change,
            "category": self.category,
            "categories": self.categories,
        }
        return {"result": "red list", **answers, "limits": NOT_AN_ASSESSMENT, **own}

    def __repr__(self) -> str:
        return str(self.summary())

    def as_data(self) -> Description:
        top = self.category
        met = [name for name, found in self.categories.items() if found == top]
        brief = f"{_named(top)} under {in_a_row(met)}" if top else "No category"
        if top == "none":
            brief = f"None under {in_a_row(met, 'or')}"
        answer = [*self._paragraphs(), Note(NOT_AN_ASSESSMENT, code=BESIDE)]
        past, projected = (
            years(*self.windows.loc[name, ["start", "end"]]) for name in ("past", "projected")
        )
        method = (
            "We compared true sizes, from an average of state-space models, with the Red List "
            f"criteria (IUCN 2012), for a generation of {self.generation_time:g} years and the "
            f"windows {past} and {projected}."
        )
        if len(self.sites) > 1:
            method += f" The {len(self.sites)} sites were fitted together, with shared years."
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
