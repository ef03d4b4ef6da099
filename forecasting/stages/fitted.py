"""From fitted life tables, broods and mating curves to the rates of a model by age."""

from typing import Any

import numpy as np

from allee.common.checks import Array, amount, share
from allee.common.draws import span
from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.broods.law import BroodLikelihood
from allee.estimation.mating import MatingLikelihood
from allee.estimation.survival.actuarial import LifeTableLikelihood
from allee.estimation.survival.binomial import SurvivalLikelihood
from allee.forecasting.stages.sources import Fitted, Sources, likelihood_of
from allee.models.populations.stages.cycle import BROOD_LAW, FERTILITY, MOST_STAGES, SURVIVAL, Entry

_LEFT_ALIVE = 0.02
_BLOCK = 100


def stated(value: Any, name: str, meaning: str) -> Any:
    """A keyword's value, which the data cannot supply."""
    if value is None:
        raise ArgumentError(
            "Give ", Option(name, call="stages"), f": {meaning}. It is never guessed."
        )
    return value


def _conditions(result: Any) -> dict[str, Any]:
    """The covariates chosen with `Posterior.at`."""
    chosen = dict(result.covariates or {}) if isinstance(result, Posterior) else {}
    if chosen.pop("cluster", None) is not None:
        raise ArgumentError("A stage model averages broods over clusters. Leave out at(cluster=).")
    return chosen


def by_age(
    sources: Sources, lives: Any, broods: Any, daughters: float, options: dict[str, Any]
) -> tuple[tuple[str, ...], list[Entry], dict[str, str]]:
    """The stages, entries and assumptions of a model counted just before breeding.

    Stage k holds those aged k steps. Their young enter stage 1 if they live through one step.
    `daughters` is the share of a brood that the model follows.
    """
    table = likelihood_of(lives, "survival", SurvivalLikelihood, "life_table or fit_death_rate")
    law = likelihood_of(broods, "fertility", BroodLikelihood, "fit_broods")
    step = stated(options["step"], "step", "the time between breeding seasons, in the data's unit")
    step = amount("step", step, positive=True)
    maturity = stated(options["maturity"], "maturity", "the age at first breeding")
    breeding = stated(options["breeding"], "breeding", "the share of mated females with a brood")
    breeding = share("breeding", breeding)
    oldest = options["oldest"]
    if isinstance(table, LifeTableLikelihood):
        oldest = table.ages[-1] if oldest is None else oldest
        if amount("oldest", oldest) > table.ages[-1]:
            raise ArgumentError(f"oldest is past the life table's end, at age {table.ages[-1]:g}.")
    oldest = amount("oldest", stated(oldest, "oldest", "the greatest age that any reach"))
    count = int(oldest / step + 1e-9)
    if not 1 <= count <= MOST_STAGES or table.first_age > step:
        raise ArgumentError(
            f"The survival data cover ages {table.first_age:g} to {oldest:g}. They must begin by "
            f"the end of the first step, of {step:g}, and span 1 to {MOST_STAGES} steps. Check ",
            Option("step", call="stages"),
            ", which is in the same unit as the ages.",
        )
    ages = step * np.arange(1, count + 1)
    mature = np.flatnonzero(ages >= amount("maturity", maturity) * (1 - 1e-9))
    if not mature.size:
        raise ArgumentError(f"maturity is past the oldest age, {ages[-1]:g}, so none would breed.")
    from_birth = table.first_age == 0 and options["first_survival"] is None
    if not from_birth:
        meaning = f"the chance of living from birth to age {step:g}, which the data do not cover"
        sources.given["first_survival"] = stated(
            options["first_survival"], "first_survival", meaning
        )
    edges = np.minimum(np.append(0.0, ages) if from_birth else ages, oldest)
    names = [f"survival_{k}" for k in range(1, count)]
    names = ["first_survival", *names] if from_birth else names

    def survival(params: Array, rows: Any) -> tuple[dict[str, Array], str]:
        chances = table.step_survival(params, edges, **_conditions(lives))
        lasting = chances.prod(axis=1)
        text = f"{table.title}; share living from age {edges[0]:g} to {edges[-1]:g} {span(lasting)}"
        note = (
            f"Nobody lives past age {ages[-1]:g} in this model, though over {_LEFT_ALIVE:.0%} of "
            "those first counted reach it. If they breed for longer, the risk is overstated."
        )
        after_first = chances[:, int(from_birth) :].prod(axis=1)
        if np.median(after_first) > _LEFT_ALIVE and note not in sources.notes:
            sources.notes.append(note)
        return dict(zip(names, chances.T, strict=True)), text

    def fertility(params: Array, rows: Any) -> tuple[dict[str, Array], str]:
        blocks = [
            law.chances_at_ages(params[i : i + _BLOCK], ages[mature], **_conditions(broods))
            for i in range(0, len(params), _BLOCK)
        ]
        chances = np.zeros((len(params), count, max(block.shape[2] for block in blocks)))
        for i, block in enumerate(blocks):
            chances[i * _BLOCK : (i + 1) * _BLOCK, mature, : block.shape[2]] = block
        means = chances @ np.arange(chances.shape[2])
        chances *= breeding
        chances[:, :, 0] += 1 - chances.sum(axis=2)
        text = f"{law.title}; mean brood at age {ages[mature[0]]:g} {span(means[:, mature[0]])}"
        return {BROOD_LAW: chances, **{f"brood_{j + 1}": means[:, j] for j in mature}}, text

    if names:
        sources.fitted.append(Fitted("survival", lives, survival))
    sources.fitted.append(Fitted("fertility", broods, fertility))
    entries = [
        Entry(SURVIVAL, k, k - 1, factors=((f"survival_{k}", False),)) for k in range(1, count)
    ]
    for j in mature.tolist():
        factors = ("first_survival", False), (f"brood_{j + 1}", False)
        entries.append(Entry(FERTILITY, 0, j, (breeding * daughters,), factors))
    assumed = {
        "count": f"just before breeding, in steps of {step:g}; stage k is those aged k steps",
        "breeding": f"from age {ages[mature[0]]:g}, one brood a step with chance {breeding:g}",
    }
    if daughters < 1:
        assumed["sex ratio"] = f"only females are followed, {daughters:g} of the young"
    return tuple(str(k) for k in range(1, count + 1)), entries, assumed


def mating_curve(sources: Sources, result: Any, area: Any, exposure: Any) -> tuple[str, str]:
    """Add a fitted curve in the number of males. Returns its name, and what was assumed."""
    curve = likelihood_of(result, "mating", MatingLikelihood, "fit_mating")
    if not (births := curve.curve.births):
        raise ArgumentError(f"A stage model takes an NE or RH mating curve; got {curve.model}.")
    meaning = "the number of males in the population that make a density of 1 in the mating trials"
    area = amount("area", stated(area, "area", meaning), positive=True)
    if "exposure" in curve.table:
        stated(exposure, "exposure", "the length of a mating season, in the trials' unit")
    elif exposure is not None:
        raise ArgumentError(
            "The trials record no exposure. Leave out ", Option("exposure", call="stages"), "."
        )
    dose = amount("exposure", 1.0 if exposure is None else exposure, positive=True) / area
    if isinstance(result, Posterior):
        values = result.values()
    elif curve.covariates or curve.cluster:
        raise ArgumentError("A mating fit with a formula or clusters must be sampled first.")
    else:
        values = result.params.to_frame().T
    if curve.overdispersed:
        sources.notes.append(
            "Females mate independently, at the mean chance. The extra scatter among mating "
            "trials is left out; if seasons differ as much, the risk is higher."
        )

    def rates(params: Array, rows: Any) -> tuple[dict[str, Array], str]:
        name = str(births.parameter)
        found = {name: values[name].to_numpy()[rows] / dose**births.scale_power}
        for bound in ("floor", "ceiling"):
            if bound in curve.names:
                found[f"mating_{bound}"] = values[bound].to_numpy()[rows]
        return found, f"{curve.title}; {name}, in males, {span(found[name])}"

    sources.fitted.append(Fitted("mating", result, rates))
    season = "as long as a trial" if exposure is None else f"{exposure:g}"
    return curve.model, f"density is breeding males / {area:g}; the season is {season}"
