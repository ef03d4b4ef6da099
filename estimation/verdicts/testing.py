"""Likelihood-ratio and goodness-of-fit tests, by parametric bootstrap or large-sample theory."""

from collections.abc import Callable, Collection
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from scipy import special

from allee.common.basis import Basis, Source, Summarised, provenance
from allee.common.checks import check_count, choose
from allee.common.description import Description, attributes, fields_of, row
from allee.common.errors import ArgumentError, warn
from allee.common.notes import Note, Option, Qualified, as_doubts, sentences
from allee.common.options import Keyword, between
from allee.common.streams import resolve_seed, stream
from allee.common.summary import Block, Summary, number, significance
from allee.common.wording import in_a_row
from allee.common.workers import run_tasks
from allee.estimation.core.contract import Likelihood, Part, Solution
from allee.estimation.core.parameters import Array
from allee.estimation.search.surface import NEGLIGIBLE, Search
from allee.estimation.verdicts.wording import LEVEL, rival_table, verdict_in_words

METHODS = ("bootstrap", "asymptotic")
WALD = "one-sided Wald"
"""The method of a test whose statistic is standard normal."""
MAX_REPLICATES = 1_000_000
_CHUNK = 500
_LEAST_EXPECTED = 5.0
_SAME_RATIO = 0.05  # likelihood ratios this close differ only by the searches' tolerances

Nesting: TypeAlias = Literal["interior", "boundary"] | None


class Misfit(Part):
    """A likelihood's goodness-of-fit test."""

    def misfit(self, params: Array, response: Array) -> Array:
        """A goodness-of-fit statistic, larger when the model fits worse: (batch,)."""
        raise ArgumentError(f"The {self.likelihood.title} has no goodness-of-fit test.")

    def misfit_reference(self, solution: Solution) -> tuple[str, int, str]:
        """The name of `misfit`, its chi-squared degrees of freedom, and any caution."""
        raise ArgumentError(f"The {self.likelihood.title} has no goodness-of-fit test.")

    def misfit_error_df(self) -> int | None:
        """If it has these, `misfit` over its own degrees of freedom follows an F distribution."""
        return None

    def df_taken_by(self, names: Collection[str]) -> int:
        """The degrees of freedom that `misfit` loses because these parameters are estimated."""
        return len(names)

    def misfit_remedy(self, solution: Solution) -> str:
        """What to try when the goodness-of-fit test plainly fails, as a sentence."""
        return "Plot its residuals, and compare other models."


class RatioTest(Part):
    """How a likelihood is tested against a smaller model of the same data."""

    def nests(self, other: Likelihood) -> Nesting:
        """Whether a smaller model of the same data is a special case, and if on one boundary."""
        within = other.model == self.likelihood.model and set(other.names) < set(
            self.likelihood.names
        )
        return "interior" if within else None

    def pooled_alike(self, other: Likelihood) -> tuple[Likelihood, Likelihood]:
        """This and another model of the same data, with their responses laid out alike.

        Override if the data are added up in a way that depends on the model.
        """
        return self.likelihood, other

    def simulate_null(
        self, null: Likelihood, params: Array, observed: Array, rng: np.random.Generator
    ) -> Array:
        """Responses under `null`, for its bootstrap test against this model.

        Override to condition on some feature of the `observed` responses, (1 or batch, n).
        """
        return null.simulate(params, rng)

    def asymptotic_caution(self, null: Solution) -> str:
        """Why these data are too few for a large-sample likelihood-ratio test, if they are."""
        return ""


@dataclass(frozen=True, eq=False)
class HypothesisTest(Summarised):
    """The outcome of a test.

    Attributes
    ----------
    null
        The hypothesis tested, as a clause.
    df, boundary
        The large-sample null is chi-squared(df); on a boundary, an even mixture of that and
        chi-squared(df - 1). `df` is None for a statistic with some other law.
    df_error
        If given, the null is F(df, df_error) instead.
    replicates
        The statistic in each bootstrap data set; empty for other methods.
    verdict
        Of `allee_test`: "evidence" if it rejects at 5% with each rival allowed for, "confounded"
        if only the plain test does, else "no evidence". None for any other test.
    rivals
        A row for each rival explanation: the ``pvalue`` with it allowed for, the ``method``, and
        as ``remedy`` the data that would settle it. One that these data cannot show has no
        p-value, and the verdict rests on its ``assumption``.
    doubts
        Signs that the fitted model is wrong for these data.
    """

    name: str
    null: str
    statistic: float
    pvalue: float
    method: str
    source: Source
    df: int | None = None
    boundary: bool = False
    replicates: tuple[float, ...] = ()
    seed: int | None = None
    notes: tuple[str, ...] = ()
    df_error: int | None = None
    verdict: str | None = None
    rivals: pd.DataFrame = field(default_factory=rival_table)
    doubts: tuple[str, ...] = ()

    @property
    def basis(self) -> Basis:
        """Its data, and all that its reader must be told."""
        return Basis(sources=(self.source,), notes=(*self.notes, *as_doubts(self.doubts)))

    @property
    def mc_error(self) -> float:
        """Monte Carlo standard error of a bootstrap p-value; otherwise 0."""
        count = len(self.replicates)
        return float(np.sqrt(self.pvalue * (1 - self.pvalue) / count)) if count else 0.0

    def headline(self) -> Note:
        """The outcome in words, followed by any doubts about the model.

        Returns
        -------
        str
            The sentences that open the summary.
        """
        if self.verdict is not None:
            outcome: str = verdict_in_words(self.verdict, self.pvalue, self.rivals)
        elif self.pvalue <= LEVEL:
            outcome = "At the 5% level the data reject this hypothesis."
        else:
            outcome = (
                "At the 5% level the data do not reject this hypothesis, which does not prove it."
            )
        return Qualified.of(outcome, self.doubts)

    def _statistic_line(self) -> str:
        how = self.method
        if self.replicates:
            how += f", {len(self.replicates)} replicates, seed {self.seed}"
            how += f", Monte Carlo error {self.mc_error:.2g}"
        elif self.df_error is not None:
            how += f", F on {self.df} and {self.df_error} df"
        elif self.df is not None:
            how += f", {self.df} df{', boundary mixture' if self.boundary else ''}"
        return f"Statistic {number(self.statistic)}, {significance(self.pvalue)} ({how})."

    def summary(self) -> Summary:
        """The verdict or outcome, the statistic, and the p-value with each rival allowed for.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        null = f"Null hypothesis: {self.null}."
        blocks: list[Block]
        if self.verdict is None:
            blocks = [null, sentences(self._statistic_line(), self.headline())]
        else:
            blocks = [self.headline(), f"{null} {self._statistic_line()}"]
        if len(self.rivals):
            blocks += ["With each rival allowed for:", self.rivals[["pvalue", "method"]]]
        return Summary(self.name, [*provenance([self.source]), *blocks, list(self.notes)])

    def __repr__(self) -> str:
        return str(self.summary())

    def as_data(self) -> Description:
        line = attributes(self, "name", "null", "statistic", "pvalue", "mc_error", "method")
        facts = {"title": self.name, **attributes(self, "null", "method", "df")}
        tested = self.rivals["pvalue"].dropna()
        if self.verdict is not None:
            line["verdict"] = self.verdict
            line |= {f"pvalue with {name}": p for name, p in tested.items()}
            rivals = self.rivals.reset_index().to_dict("records")
            facts = {"verdict": self.verdict, **facts, "rivals": rivals}
        law = "its large-sample distribution" + (" (Self and Liang 1987)" if self.boundary else "")
        if self.replicates:
            law = f"a parametric bootstrap of {len(self.replicates):,} replicates"
        method = f"The hypothesis that {self.null} was tested by likelihood ratio, against {law}."
        if len(tested):
            method += (
                " We counted it as evidence of an Allee effect only if the test also rejected at "
                f"5% when allowing, in turn, for {in_a_row(tested.index)}."
            )
        return Description(
            facts=facts,
            estimates=[
                row("statistic", self.statistic),
                row("pvalue", self.pvalue, mc_error=self.mc_error),
            ],
            details=lambda: fields_of(self, "mc_error") | {"rivals": self.rivals.to_dict("index")},
            table=lambda: pd.DataFrame([line]),
            method=method,
        )


def bootstrap_advised(reason: str, call: str = "") -> Note:
    """Why a large-sample p-value is doubtful, as a clause or a sentence, and then the remedy."""
    use = "Use" if reason.endswith(".") else "use"
    return Note(f"{reason} {use} ", Option("method", "bootstrap", call), ".")


FEW_CELLS = bootstrap_advised("With so few cells this p-value is too small;", "goodness_of_fit")


def cell_ends(total: float, beyond: Array) -> list[int]:
    """Pool classes into the cells of a chi-squared test, so that each expects five or more.

    `beyond` is how many of the `total` are expected after each class. The result is the last
    class of each cell but the last.
    """
    ends, left = [], total
    for j, tail in enumerate(beyond):
        if min(left - tail, tail) >= _LEAST_EXPECTED:
            ends.append(j)
            left = tail
    return ends


def pearson_statistic(observed: Array, expected: Array) -> Array:
    """Pearson's chi-squared, from counts in (batch, cells)."""
    return ((observed - expected) ** 2 / np.maximum(expected, 1e-300)).sum(axis=1)


def chi_squared_pvalue(statistic: Array | float, df: int, boundary: bool) -> Array:
    """The large-sample p-value; on a boundary, by the mixture of Self and Liang (1987)."""
    tail = special.chdtrc(df, statistic)
    if boundary:
        tail = (tail + (special.chdtrc(df - 1, statistic) if df > 1 else 0.0)) / 2
    return np.where(np.asarray(statistic) > 0, tail, 1.0)


def bootstrap_pvalue(statistic: float, replicates: Array) -> float:
    """(1 + exceedances) / (1 + replicates). Ties, to the fits' accuracy, count as exceedances."""
    exceedances = np.count_nonzero(~(replicates < statistic - 10 * NEGLIGIBLE))
    return float((1 + exceedances) / (1 + len(replicates)))


def twice_the_gain(null_llf: Array | float, llf: Array | float) -> Array:
    """The likelihood-ratio statistic: exactly 0 where the larger model adds nothing."""
    with np.errstate(invalid="ignore"):  # inf - inf: both fit exactly
        gain = np.subtract(llf, null_llf)
    return np.where(gain > NEGLIGIBLE, 2 * gain, 0.0)


def likelihood_ratios(null: Likelihood, alternative: Likelihood, responses: Array) -> Array:
    """The likelihood-ratio statistic for each of many responses."""
    return twice_the_gain(
        Search.of(null).refit(responses)[1], Search.of(alternative).refit(responses)[1]
    )


def _refitted_misfit(likelihood: Likelihood, responses: Array) -> Array:
    with np.errstate(all="ignore"):
        return Misfit.of(likelihood).misfit(Search.of(likelihood).refit(responses)[0], responses)


def _replicate(
    statistic: Callable[[Array], Array],
    likelihood: Likelihood,
    against: Likelihood | None,
    point: Array,
    count: int,
    seed: int,
    chunk: int,
) -> Array:
    params, rng = np.tile(point, (count, 1)), stream(seed, chunk)
    with np.errstate(all="ignore"):
        if against is None:
            responses = likelihood.simulate(params, rng)
        else:
            responses = RatioTest.of(against).simulate_null(
                likelihood, params, likelihood.response[None], rng
            )
    return statistic(np.asarray(responses, dtype=float))


def bootstrap(
    statistic: Callable[[Array], Array],
    likelihood: Likelihood,
    point: Array,
    replicates: int,
    seed: int,
    executor: Executor | None = None,
    against: Likelihood | None = None,
) -> Array:
    """A statistic of each of many responses simulated at `point`.

    If `likelihood` is the null of a test, the model that it is tested `against` does the drawing.
    """
    replicates = check_count(replicates, "replicates", 1, MAX_REPLICATES)
    size = int(np.clip(2_000_000 // likelihood.response.size, 1, _CHUNK))
    tasks = [
        (statistic, likelihood, against, point, min(size, replicates - first), seed, chunk)
        for chunk, first in enumerate(range(0, replicates, size))
    ]
    return np.concatenate(list(run_tasks(_replicate, tasks, executor, "Bootstrap", len(tasks))))


def _warned(caution: str) -> tuple[str, ...]:
    """Warn of a caution, if there is one, and return it as the notes of a test."""
    if not caution:
        return ()
    warn(caution)
    return (caution,)


def ratio_test(
    name: str,
    hypothesis: str,
    null: Likelihood,
    alternative: Likelihood,
    *,
    boundary: bool,
    method: str,
    replicates: int,
    seed: int | None,
    executor: Executor | None,
) -> HypothesisTest:
    """Test `null` against an `alternative` that contains it and shares its response."""
    method = choose(method, METHODS, "method")
    solution = Search.of(null).solve()
    larger = Search.of(alternative).solve()
    statistic = float(twice_the_gain(solution.llf, larger.llf))
    df = Search.of(alternative).estimable_count(larger) - Search.of(null).estimable_count(solution)
    result = partial(
        HypothesisTest,
        name,
        hypothesis,
        method=method,
        source=null.table.source,
        df=df,
        boundary=boundary,
    )
    if method == "asymptotic":
        pvalue = float(chi_squared_pvalue(statistic, df, boundary))
        caution = RatioTest.of(alternative).asymptotic_caution(solution)
        return result(statistic, pvalue, notes=_warned(caution))
    seed = resolve_seed(seed)
    ratios = partial(likelihood_ratios, null, alternative)
    values = bootstrap(ratios, null, solution.point, replicates, seed, executor, alternative)
    # A peak that only the data's search could find would look rare among the replicates.
    alike, notes = float(ratios(null.response[None])[0]), []
    pvalue, fair = (bootstrap_pvalue(each, values) for each in (statistic, alike))
    if fair > pvalue and alike < statistic - _SAME_RATIO:
        notes.append(
            "The statistic is that of the quick search which refits each replicate, so that like "
            f"is compared with like. The full search finds {number(statistic)}."
        )
        statistic, pvalue = alike, fair
    return result(
        statistic, pvalue, replicates=tuple(values.tolist()), seed=seed, notes=tuple(notes)
    )


def misfit_test(
    likelihood: Likelihood,
    solution: Solution,
    *,
    method: str,
    replicates: int,
    seed: int | None,
    executor: Executor | None,
) -> HypothesisTest:
    """Test whether the data could have come from the fitted model."""
    method = choose(method, METHODS, "method")
    test = Misfit.of(likelihood)
    name, df, caution = test.misfit_reference(solution)
    if df < 1:
        raise ArgumentError(
            f"The {likelihood.title} has as many parameters as these data have distinct cells, "
            "so no degrees of freedom are left to test its fit. That takes more varied data."
        )
    df_error = test.misfit_error_df()
    divisor = 1 if df_error is None else df
    with np.errstate(all="ignore"):
        statistic = float(test.misfit(solution.point[None], likelihood.response[None])[0]) / divisor
    result = partial(
        HypothesisTest,
        f"Goodness of fit ({name})",
        f"the data come from the {likelihood.title}",
        statistic,
        method=method,
        source=likelihood.table.source,
        df=df,
        df_error=df_error,
    )
    if method == "asymptotic":
        least = max(statistic, 0.0)
        tail = special.chdtrc(df, least) if df_error is None else special.fdtrc(df, df_error, least)
        return result(float(tail), notes=_warned(caution))
    seed = resolve_seed(seed)
    pooled = Search.of(likelihood).pooled()
    misfit = partial(_refitted_misfit, pooled)
    values = bootstrap(misfit, pooled, solution.point, replicates, seed, executor) / divisor
    return result(bootstrap_pvalue(statistic, values), replicates=tuple(values.tolist()), seed=seed)


METHOD = Keyword("method", "text", "bootstrap or asymptotic.", METHODS)
REPLICATES = Keyword("replicates", "whole", "Of the bootstrap.", limits=between(19, MAX_REPLICATES))
