"""What a reader of a state-space fit must be told: what was assumed, and what stays unknown."""

from collections.abc import Mapping

import numpy as np
from scipy import stats

from allee.common.errors import DataError
from allee.common.notes import Blank, Call, Note, Option
from allee.common.summary import number, significance
from allee.common.wording import in_a_row
from allee.estimation.census.state_space.design import StateSpaceDesign
from allee.estimation.census.state_space.filter import BEND
from allee.estimation.census.state_space.region import StateSpaceRegion
from allee.estimation.census.state_space.search import NEAR_LIMIT, StateSpaceSearch
from allee.estimation.core.contract import Solution

NOISES = {
    "variance": "good and bad years",
    "demographic_variance": "chance births and deaths",
    "observation_variance": "counting error",
}
_MATED = {"RH": "N / (theta + N)", "NE": "1 - exp(-beta N)"}
_MOST_SERIES_COMPARED = 15
_MOST_DEMOGRAPHIC = 100  # in a step
_RARE = 0.002
_STRONG_BEND = 0.6


def description(likelihood: StateSpaceDesign) -> str:
    """The model in symbols, so that its parameters can be read."""
    text = (
        f"Log size grows at {likelihood.form.formula} in an ordinary year, in steps of "
        f"{number(likelihood.step)}."
    )
    if likelihood.mating:
        text += f" Each step multiplies the size by the share mated, {_MATED[likelihood.mating]}."
    noises = [f"{NOISES[name]} ({name})" for name in NOISES if name in likelihood.names]
    return f"{text} Noise comes from {in_a_row(noises)}."


def assumptions(likelihood: StateSpaceDesign) -> list[str]:
    """What was chosen for the user, and how their columns were used."""
    notes: list[str] = []
    counts, layout = likelihood.table.numbers("count"), likelihood.layout
    if likelihood.reason:
        notes.append(
            Note(
                f"Counting is taken as {likelihood.counting}, since {likelihood.reason}. Choose "
                "otherwise with ",
                Option("counting", Blank(), "fit_census"),
                ".",
                code="counting-chosen",
            )
        )
    if likelihood.options["demographic"] and not likelihood.demographic:
        notes.append(
            "The counts are not all whole numbers, so they are taken as a density or an index, "
            "without chance births and deaths."
        )
    if likelihood.counting == "lognormal" and not counts.all():
        notes.append(f"A zero is read as a count below {number(likelihood.record.limit)}.")
    if layout.added.any() or any(layout.after_last.values()):
        notes.append(
            "Releases and removals are taken to happen just after the count in their row, and all "
            "those released to join the population. A forecast includes no later ones."
        )
    if uncounted := len(likelihood.options["uncounted"]):
        notes.append(
            f"Releases or removals in {uncounted} of the rows left out are still applied, where "
            "they fall between two counts."
        )
    if varying := [name for name in likelihood.covariates if name != "series"]:
        notes.append(
            Note(
                "Covariates act from the count in their row to the next. A forecast holds each at "
                "the value chosen for it, and so leaves out its ups and downs; with ",
                Option("at", {varying[0]: "past"}),
                " it goes on varying as it did in the census, independently from step to step.",
            )
        )
    if likelihood.capacities.names:
        notes.append("Each crowding effect adds to the log of crowding in that series.")
    if likelihood.surveys.others:
        notes.append(
            f"The series are surveys of one population, whose size is in the units of "
            f"{likelihood.options['offsets']}. Each other one counts exp(offset) times as many."
        )
    if likelihood.mating:
        notes.append(
            "The share mated multiplies the whole population here, as it does when generations do "
            "not overlap. If adults live on, this is a milder shortage than mating trials measure."
        )
    return notes


def ambiguities(search: StateSpaceSearch, solution: Solution) -> list[str]:
    """Noises that cannot be told apart, and any second peak of the likelihood."""
    region, likelihood = StateSpaceRegion(search, solution, 0.05), search.likelihood
    notes: list[str] = []
    noises = {name: likelihood.names.index(name) for name in NOISES if name in likelihood.names}
    absent = [
        name for name, j in noises.items() if region.at_limit(j, NEAR_LIMIT).llf >= region.level
    ]
    if len(absent) > 1:
        notes.append(
            Note(
                f"These counts cannot tell apart {in_a_row([NOISES[name] for name in absent])}: "
                "any one of them could be absent. The risk depends on which it is, so forecast "
                "from ",
                Call("sample"),
                ", not from the best fit. Repeat counts or standard errors would fix the counting "
                "error.",
                code="noises-confounded",
            )
        )
    estimates = dict(zip(likelihood.names, solution.point, strict=True))
    if estimates.get("demographic_variance", 0) * likelihood.step > _MOST_DEMOGRAPHIC:
        notes.append(
            Note(
                "The best demographic_variance is more than the births and deaths of most species "
                "could give, so it probably stands in for good and bad years. The posterior's "
                "prior guards against that. If the counts are an index, use ",
                Option("demographic", False, "fit_census"),
                ".",
                code="demographic-variance-huge",
            )
        )
    others = [peak for peak in search.peaks if region.level <= peak.llf < solution.llf - 1e-3]
    if others:
        values = search.natural(others[0].z[None])[0]
        values = np.where(others[0].z > 1e-3, values, 0.0)
        there = in_a_row([f"{name} {number(float(values[j]))}" for name, j in noises.items()])
        notes.append(
            Note(
                f"The likelihood has a second peak, only {solution.llf - others[0].llf:.2g} lower, "
                f"with {there}. The intervals cover both.",
                code="second-peak",
            )
        )
    return notes


def limit_in_words(limits: Mapping[str, float]) -> str:
    """What it means that these parameters are at these limits."""
    said = []
    if absent := [NOISES[name] for name in NOISES if name in limits]:
        said.append(f"The best fit does without {in_a_row(absent)}.")
    if {"variance", "demographic_variance"} & limits.keys():
        said.append(
            "That is common in short series, and is no evidence of safety: forecast from the "
            "posterior."
        )
    if limits.get("crowding") == 0:
        said.append("The counts show no crowding.")
    elif "crowding" in limits:
        said.append("Each size is unrelated to the one before, which fixes only the capacity.")
    if limits.get("theta") == 0 or limits.get("beta") == np.inf:
        said.append("The counts show no shortage of mates.")
    elif {"theta", "beta"} & limits.keys():
        said.append("The share mated is still in proportion to size at the largest counts.")
    return " ".join(said)


def _unlike_series(likelihood: StateSpaceDesign, solution: Solution) -> list[str]:
    """A doubt if series that are made to share a growth rate plainly do not."""
    count = int(likelihood.opens.sum())
    if likelihood.separate or "series" in likelihood.covariates:
        return []
    if not 1 < count <= min(_MOST_SERIES_COMPARED, likelihood.nobs / 5):
        return []
    try:
        apart = likelihood.but(separate="growth")
    except DataError:  # the covariates already tell the series apart
        return []
    gain = float(apart.refit(likelihood.response[None])[1][0]) - solution.llf
    spare = likelihood.nobs - len(apart.names)
    ratio = np.expm1(2 * gain / likelihood.nobs) * spare / (count - 1)
    if not (pvalue := stats.f.sf(ratio, count - 1, spare)) < _RARE:
        return []
    return [
        Note(
            f"The series differ in growth or capacity ({significance(pvalue)}), and this fit "
            "gives them all the same. Refit with ",
            Option("separate", "growth", "fit_census"),
            ".",
            code="series-differ",
        )
    ]


def doubts(likelihood: StateSpaceDesign, solution: Solution) -> list[str]:
    """Signs that the model, or the filter's summary of the true size, fails on these counts."""
    found = _unlike_series(likelihood, solution)
    nodes = np.flatnonzero(likelihood.layout.counts >= 0)
    bends = likelihood.filtered(solution.point[None], nodes)[1][0, likelihood.response > 0, BEND]
    if np.sum(np.abs(bends) > _STRONG_BEND) > max(1, len(bends) / 10):
        found.append(
            Note(
                "At this fit the counts leave the true size so uncertain, and growth bends so "
                "sharply, that the likelihood is only rough. Compare ",
                Option("model", "Gompertz", "fit_census"),
                ".",
                code="filter-strained",
            )
        )
    return found
