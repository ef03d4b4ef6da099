"""The result of any forecast."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from allee.common.basis import Answer, Basis
from allee.common.description import (
    BESIDE,
    Description,
    Finding,
    attributes,
    by_its_fields,
    row,
    rows,
)
from allee.common.errors import warn
from allee.common.notes import Call, Note
from allee.common.summary import Block, Heading, Summary, number
from allee.common.wording import capital, cited, first_few, rounded
from allee.estimation.verdicts.wording import NO_TARGET
from allee.forecasting.goals import ERADICATION, PERSISTENCE, SURE
from allee.forecasting.measures import EXPECTED_MINIMUM, RECOVERED, RECOVERY
from allee.forecasting.wording import (
    averaged_chance,
    band_in_words,
    method_line,
    percent,
    simulated_chance,
    truncation,
    within,
)
from allee.models.simulator import DIVERSITY, INBREEDING, REFOUNDED

# The quantiles of population size, by column, and of the time to extinction.
LEVELS = {
    "lower": 0.025,
    "lower_quartile": 0.25,
    "median": 0.5,
    "upper_quartile": 0.75,
    "upper": 0.975,
}
_ROWS_SHOWN = 5
FEWEST_PATHS = 1000  # that are simulated by default
LOOSE = 1e-6  # a bound on truncation error that is worth stating


def warn_of(basis: Basis, error_bound: float) -> None:
    """Warn of what makes a result doubtful."""
    if not basis.converged:
        warn("This answer rests on estimates that did not converge.")
    if error_bound > LOOSE:
        warn(f"Truncation may have lowered the risk by up to {error_bound:.2g}.")


def refounding(chance: float) -> Note:
    """What a risk that waits for the last release leaves out."""
    return Note(
        f"With a chance of {percent(chance)} the population dies out before the last release, "
        "which has to found it anew. That is not counted as a loss.",
        code="refounded",
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Forecast(Answer):
    """The risk of extinction over time, with its uncertainty.

    Three kinds of uncertainty stay apart. Chance in the population's own course makes the
    probability. Uncertain parameters make the band. Finite computing makes ``mc_error``.

    Attributes
    ----------
    table
        ``time``; ``probability`` of the `event` by then, averaged over the draws; ``lower`` and
        ``upper``, the central 95% of that probability among draws; and ``mc_error``, the
        standard error due to the finite numbers of draws and paths.
    per_draw
        Each draw's parameters and its ``probability`` at the horizon; also ``ultimate`` and
        ``critical_size`` where the model has them. Without an exact solution, ``probability``
        is the share of that draw's paths, and is noisy.
    time_quantiles
        By quantile: the ``time`` of the event, which is inf and ``censored`` if it lies past
        the horizon; and the time ``given_event`` by the horizon, NaN if that never happened.
    sizes
        By ``series`` and ``time``, over draws and chance together, lost populations included:
        ``mean`` and its ``mc_error``, the quantiles ``lower`` (2.5%), ``lower_quartile``,
        ``median``, ``upper_quartile`` and ``upper`` (97.5%), and the share of paths ``capped``.
        Once any path is capped the mean is unknown (NaN). A quantile among the capped paths
        is inf, and its row is marked ``censored``. Empty if sizes were not computed.
    derived
        ``estimate``, ``lower`` and ``upper`` of ``ultimate`` (mean) and ``critical_size`` and
        ``critical_density`` (medians), where the model has them.
    causes
        The probability of each way for the event to happen by the horizon.
    statistics
        The ``mean`` and ``mc_error`` of what is measured along a path, such as its lowest size.
    courses
        By ``statistic`` and ``time``, for what is measured at every time: its ``mean``, with
        ``lower``, ``upper`` and ``mc_error`` as in `table`, and its ``sd`` among paths.
    sites
        If there are several, a row for each: the ``probability`` that it is lost at the horizon,
        with ``lower``, ``upper`` and ``mc_error``; its ``mean_size`` then; its
        ``expected_minimum``; and the mean of anything else measured there.
    site_sizes
        The mean size of each site, by time.
    target
        The size that counts as recovery, if one was given.
    error_bound
        The most by which truncation or a cap can have changed any probability in `table`.
    paths, capped
        How many paths were simulated, and how many of them were stopped at a cap.
    process, references
        The population model in a few words, and its sources.
    qualifications
        Where there is a critical size: how far the data of each fit support an Allee effect.
    goal
        "persistence" or "eradication".
    size_for_goal
        Where there is a critical size: the start that gives a 95% chance of the goal by the
        horizon, which is the least for persistence and the largest for eradication. It is inf or
        -inf beyond the sizes tried, and None if it was not sought.
    """

    title: str
    method: str
    table: pd.DataFrame
    per_draw: pd.DataFrame
    seed: int
    event: str = "extinction"
    time_unit: str = ""
    time_quantiles: pd.DataFrame = field(default_factory=pd.DataFrame)
    sizes: pd.DataFrame = field(default_factory=pd.DataFrame)
    derived: pd.DataFrame = field(default_factory=pd.DataFrame)
    causes: pd.Series = field(default_factory=lambda: pd.Series(dtype=float))
    statistics: pd.DataFrame = field(default_factory=pd.DataFrame)
    error_bound: float = 0.0
    paths: int = 0
    capped: int = 0
    basis: Basis = field(default_factory=Basis)
    notes: tuple[str, ...] = ()
    process: str = ""
    references: tuple[str, ...] = ()
    qualifications: tuple[str, ...] = ()
    goal: str = PERSISTENCE
    size_for_goal: float | None = None
    courses: pd.DataFrame = field(default_factory=pd.DataFrame)
    sites: pd.DataFrame = field(default_factory=pd.DataFrame)
    site_sizes: pd.DataFrame = field(default_factory=pd.DataFrame)
    target: float | None = None

    def _last(self, column: str) -> float:
        return float(self.table[column].iloc[-1])

    @property
    def horizon(self) -> float:
        """The last time forecast."""
        return self._last("time")

    @property
    def probability(self) -> float:
        """The chance of the event by the horizon, averaged over the draws."""
        return self._last("probability")

    @property
    def band(self) -> tuple[float, float]:
        """The central 95% of `probability` among draws."""
        return self._last("lower"), self._last("upper")

    @property
    def mc_error(self) -> float:
        """The Monte Carlo standard error of `probability`."""
        return self._last("mc_error")

    @property
    def ultimate(self) -> float | None:
        """The chance that the event ever happens; None where the model does not give it."""
        if "ultimate" not in self.derived.index:
            return None
        return float(self.derived.loc["ultimate", "estimate"])

    def _statistic(self, name: str) -> float | None:
        return float(self.statistics.loc[name, "mean"]) if name in self.statistics.index else None

    @property
    def expected_minimum(self) -> float | None:
        """The mean of each path's lowest size; None if no path was simulated.

        A population that is yet to be founded is followed from its first count above the threshold.
        """
        return self._statistic(EXPECTED_MINIMUM)

    @property
    def recovery(self) -> float | None:
        """The chance of reaching `target` at some count, the start included; None without one."""
        return self._statistic(RECOVERY)

    @property
    def recovery_at_horizon(self) -> float | None:
        """The chance of `target` or more at the horizon, which is what `amount_needed` aims at."""
        return self._statistic(RECOVERED)

    def _course(self, name: str) -> pd.DataFrame:
        if self.courses.empty:
            return pd.DataFrame()
        own = self.courses[self.courses["statistic"] == name]
        return own.drop(columns="statistic").reset_index(drop=True)

    @property
    def gene_diversity(self) -> pd.DataFrame:
        """1 less the mean kinship of the living, as in `courses`, over the populations not lost.

        It is a share of the diversity that the founders were drawn from. Empty without genetics.
        """
        return self._course(DIVERSITY)

    @property
    def inbreeding(self) -> pd.DataFrame:
        """The mean inbreeding coefficient of the living, in the form of `gene_diversity`."""
        return self._course(INBREEDING)

    @property
    def beside_critical_size(self) -> str:
        """The sentences on `size_for_goal`, without which a critical size would mislead."""
        if "critical_size" not in self.derived.index:
            return ""
        size, pest = self.size_for_goal, self.goal == ERADICATION
        wanted = self.event if pest else f"no {self.event}"
        wanted = f"a {SURE:.0%} chance of {wanted} {within(self.horizon, self.time_unit)}"
        if size is None:
            return Note(
                NO_TARGET, f" For the size that gives {wanted}, use ", Call("amount_needed"), "."
            )
        if math.isfinite(size):
            start = f"{rounded(size)} or fewer" if pest else f"about {rounded(size)} or more"
            return f"{NO_TARGET} For {wanted}, start from {start}."
        return f"{NO_TARGET} {'Every' if pest and size > 0 else 'No'} size tried gives {wanted}."

    def _chance(self) -> str:
        # Repeats of one draw share its fate, so only draws count as independent trials.
        trials = len(self.per_draw) if len(self.per_draw) > 1 else self.paths
        return averaged_chance(self.table.iloc[-1], trials if self.method == "simulate" else 0)

    def headline(self) -> str:
        """The answer in one or two plain sentences.

        Returns
        -------
        str
            The sentences that open the summary.
        """
        when = within(self.horizon, self.time_unit)
        line = f"The chance of {self.event} {when} is {self._chance()}."
        if self.method == "simulate" and self.probability in (0, 1):
            line = (
                f"The chance of {self.event} {when} is probably {self._chance()}: it came about in "
                f"{'all' if self.probability else 'none'} of {self.paths:,} simulations."
            )
        elif self.probability < self.error_bound < LOOSE:
            line = f"The chance of {self.event} {when} is under 0.0001%."
        elif self.band[0] < self.band[1] and self.band[1] > 1e-6 and self.band[0] < 0.9995:
            ends = band_in_words(*self.band, "and")
            line += f" Given what is uncertain, it lies between {ends} (95% band)."
            if self.probability > self.band[1]:
                line += " The average is above that band, as a few bad cases hold most of it."
        if self.error_bound >= LOOSE:
            most = percent(min(self.probability + self.error_bound, 1.0))
            line += f" Allowing for the cap on size, the chance could be as high as {most}."
        return self.basis.qualified(line)

    def _details(self) -> list[Block]:
        """What the model or a subclass adds to the summary."""
        return [Heading("Along each path"), self.statistics] if len(self.statistics) else []

    def _share(self, chance: float) -> str:
        return simulated_chance(chance, self.paths or FEWEST_PATHS)

    def _measured_lines(self) -> list[str]:
        """What is known of the future besides the risk."""
        lines: list[str] = []
        if self.recovery is not None and self.recovery_at_horizon is not None:
            lines.append(
                Note(
                    f"The chance of reaching {self.target:,.10g} "
                    f"{within(self.horizon, self.time_unit)} is {self._share(self.recovery)}, and "
                    f"of numbering that many or more at the end "
                    f"{self._share(self.recovery_at_horizon)}.",
                    code=BESIDE,
                )
            )
        if self.expected_minimum is not None:
            lines.append(f"The expected minimum size is {rounded(self.expected_minimum)}.")
        if again := self._statistic(REFOUNDED):
            lines.append(refounding(again))
        if len(self.gene_diversity) and not math.isnan(
            kept := self.gene_diversity["mean"].iloc[-1]
        ):
            lines.append(
                f"Populations that last keep {percent(kept)} of the gene diversity of their "
                f"founders' source, and their mean inbreeding is "
                f"{self.inbreeding['mean'].iloc[-1]:.2f}."
            )
        if len(self.sites):
            worst = self.sites["probability"].sort_values(ascending=False, kind="stable")
            each = first_few([f"{site} {self._share(p)}" for site, p in worst.items()], _ROWS_SHOWN)
            lines.append(f"The chance that each site {self._site_event()}: {each}.")
        return lines

    def _site_event(self) -> str:
        threshold = self.basis.assumed.get("threshold")
        return f"is itself then at {threshold} or below" if threshold else "is lost by then"

    def _site_blocks(self) -> list[Block]:
        if self.sites.empty:
            return []
        hidden = ["lower", "upper"] if len(self.per_draw) == 1 else []
        return [
            Heading("Each site at the horizon"),
            self.sites.drop(columns=hidden, errors="ignore").replace(np.inf, np.nan).round(4),
        ]

    def _derived_lines(self) -> list[str]:
        wording: dict[str, tuple[str, Callable[[float], str]]] = {
            "ultimate": (f"Chance of {self.event} at any time in the future", percent),
            "critical_size": ("Critical size, below which losses outrun gains", rounded),
            "critical_density": ("Critical density, in the units of the data", rounded),
        }
        lines = []
        for name, (estimate, lower, upper) in self.derived.iterrows():
            if name == "ultimate" and self.horizon == math.inf:
                continue
            label, show = wording.get(name, (name, number))
            spread = (
                "" if show(lower) == show(upper) else f" (95% band {show(lower)} to {show(upper)})"
            )
            lines.append(f"{label}: {show(estimate)}{spread}.")
        return [*lines, *filter(None, [self.beside_critical_size]), *self.qualifications]

    def _risk_blocks(self) -> list[Block]:
        rows = np.unique(np.linspace(0, len(self.table) - 1, _ROWS_SHOWN + 1).round().astype(int))
        table = self.table.iloc[rows].query("time > 0").reset_index(drop=True)
        shown = pd.DataFrame({self.time_unit or "time": table["time"]})
        shown["chance"] = table["probability"].map(percent)
        if len(self.per_draw) > 1:
            shown["95% band"] = list(map(band_in_words, table["lower"], table["upper"]))
        return [Heading("The chance over time"), shown] if len(shown) > 1 else []

    def _cause_blocks(self) -> list[Block]:
        return [Heading("Causes"), self.causes.to_frame("probability")] if self.causes.size else []

    def _size_blocks(self) -> list[Block]:
        if self.sizes.empty:
            return []
        last = self.sizes[self.sizes["time"] == self.horizon].set_index("series")
        shown = last[["mean", *LEVELS]].rename(columns={k: f"{v:.1%}" for k, v in LEVELS.items()})
        return [
            Heading("Size at the horizon, lost populations included"),
            shown.astype(object).mask(np.isinf(shown), "above cap").fillna("unknown"),
        ]

    def _time_blocks(self) -> list[Block]:
        if self.time_quantiles.empty or self.time_quantiles["given_event"].isna().all():
            return []
        times = self.time_quantiles
        rows = {
            "all populations": times["time"].astype(object).mask(times["censored"], "later"),
            "those lost by the horizon": times["given_event"],
        }
        return [
            Heading(f"Time to {self.event}" + (f", in {self.time_unit}" if self.time_unit else "")),
            pd.DataFrame(rows).T.rename(columns=lambda level: f"{level:.1%}"),
            '"Later" means after the horizon, or never.' if times["censored"].any() else "",
        ]

    def _method_line(self) -> str:
        how = f"{self.paths:,} simulated paths over" if self.method == "simulate" else "Exact for"
        line = method_line(how, len(self.per_draw), self.paths, self.seed)
        line += f". Monte Carlo error {self.mc_error:.2g}{truncation(self.error_bound)}"
        if self.paths and self.method != "simulate":
            line += f" Sizes come from {self.paths:,} simulated paths."
        if self.capped:
            line += f" {self.capped:,} paths were stopped at a cap on size."
        return line

    def summary(self) -> Summary:
        """The answer in words, and what it rests on. Its ``full()`` adds tables and the method.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        answer: list[Block] = [self.headline(), [*self._derived_lines(), *self._measured_lines()]]
        tables = [
            *self._risk_blocks(),
            *self._site_blocks(),
            *self._cause_blocks(),
            *self._time_blocks(),
            *self._size_blocks(),
            *self._details(),
        ]
        return self.basis.summary(self.title, answer, tables, self._method_line(), self.notes)

    def __repr__(self) -> str:
        chance = f"P({self.event} by {self.horizon:g}) = {self.probability:.4g}"
        return f"<{type(self).__name__}: {chance}{self.basis.marks()}>"

    def as_data(self) -> Description:
        brief = capital(self._chance())
        unanimous = self.method == "simulate" and self.probability in (0, 1)
        if self.error_bound >= 1e-3 and not unanimous:
            brief = f"At least {percent(self.probability)}"
        elif self.error_bound > self.probability and not unanimous:
            brief = percent(self.error_bound)
        answer = [self.headline()]
        if self.ultimate is not None and self.horizon < math.inf:
            answer.append(f"The chance that it ever happens is {percent(self.ultimate)}.")
        answer += self._measured_lines()
        when = "" if self.horizon == math.inf else f" {within(self.horizon, self.time_unit)}"
        how = f"from {self.paths:,} simulated paths" if self.method == "simulate" else "exactly"
        if len(self.per_draw) > 1:
            how += (
                f", and averaged over {len(self.per_draw):,} parameter draws; bands hold the "
                "central 95% of the probability among draws"
            )
        process, (lower, upper) = cited(self.process, self.references), self.band
        risk = row(
            "probability", self.probability, lower=lower, upper=upper, mc_error=self.mc_error
        )
        named = self.sites.rename(index="probability at {}".format)
        by_site = rows(named, "probability")
        return by_its_fields(
            self,
            *("probability", "band", "mc_error", "ultimate", EXPECTED_MINIMUM, RECOVERY, RECOVERED),
            facts=attributes(self, "title", "event", "horizon", "time_unit", "error_bound"),
            estimates=[risk, *rows(self.derived), *rows(self.statistics, "mean"), *by_site],
            finding=Finding(f"How likely is {self.event}{when}?", brief, answer),
            method=f"The chance of {self.event} under {process} was computed {how}.",
        )
