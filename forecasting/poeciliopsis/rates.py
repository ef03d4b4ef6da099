"""From Moore's tables, or a user's fits, to the rates that his simulator takes."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from allee.common.basis import NOT_CONVERGED, Basis
from allee.common.draws import Pairing, span, uniforms
from allee.common.errors import ArgumentError, ArgumentTypeError
from allee.common.notes import Blank, Note, Option, about
from allee.common.streams import Stream, seed_from
from allee.common.summary import number
from allee.datasets import load
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.bayes.sampling import as_posterior
from allee.estimation.broods import fit_broods
from allee.estimation.broods.law import BroodLikelihood
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import describe_prior
from allee.estimation.mating import MatingLikelihood, fit_mating
from allee.estimation.survival import life_table
from allee.estimation.survival.actuarial import LifeTableLikelihood
from allee.models.populations.poeciliopsis.simulator import FORMS, LifeCycle, Population, Rates
from allee.models.simulator import Array

# Moore does not print his. This is of the order of his laboratory populations.
START = Population.of(bisexual=10, unisexual=10, males=5)
MOORE = LifeCycle()

# The rates that each fit gives. The bisexual table precedes the males', which borrows its young.
GIVES = {
    "bisexual_survival": ("bisexual_survival",),
    "male_survival": ("male_survival",),
    "unisexual_survival": ("unisexual_survival",),
    "bisexual_broods": ("bisexual_brood_mean", "bisexual_brood_k"),
    "unisexual_broods": ("unisexual_brood_mean", "unisexual_brood_k"),
    "bisexual_insemination": ("bisexual_insemination", "bisexual_power"),
    "unisexual_insemination": ("unisexual_insemination", "unisexual_power"),
    "male_maturation": ("male_maturation",),
}
_ASSUMED = {
    "voracity": (0.049, "Moore's value, for which he published neither data nor an error"),
    "male_share": (0.5, "as Moore assumed"),
}
_MOORES_BROODS = (
    "Moore published only summaries of his broods, so their posterior rests on an approximate "
    "likelihood, and in the least variable classes k on its prior. Ages without data take the "
    "nearest class."
)
_RATES = [field.name for field in dataclasses.fields(Rates)]


def bundled_fit(role: str, step: float) -> Fit:
    """The fit to Moore's data for one of the roles in `GIVES`."""
    kind, subject = role.split("_")
    if subject == "maturation":
        # Maturing is to the immature as dying is to the living.
        males = pd.DataFrame({"start": [40], "end": [90], "alive": [70], "deaths": [18]})
        males.attrs = {"name": "male maturation", "citation": "Moore 1975, Ecology 56:791-808"}
        return life_table(males)
    rows = load(f"poeciliopsis_{subject}")
    if subject == "survival":
        own = (rows["form"] == kind) & (rows["stage"] != "male")
        return life_table(rows[own | (rows["stage"] == kind)])
    rows = rows[rows["form"] == kind]
    if subject == "broods":
        return fit_broods(rows, "negbin", divisor="n")
    rows = rows.assign(exposure=rows["days"] / step)
    return fit_mating(rows, "power", power=2 if kind == "unisexual" else 1, density="males")


def _checked_fit(role: str, given: Any) -> Fit:
    """The fit itself, or the one behind a posterior, refused unless it can fill this role."""
    fits = list(given.fits.values()) if isinstance(given, Posterior) else [given]
    model, subject = getattr(fits[0], "likelihood", None), role.split("_")[1]
    if subject == "broods":
        wanted = "fit_broods, with no covariate but age in days"
        suits = isinstance(model, BroodLikelihood) and set(model.covariates) <= {"age"}
    elif subject == "insemination":
        wanted = (
            'fit_mating, with model "power" or "NE", mature males as the density, an exposure '
            "column in steps (days / 10) and no formula"
        )
        suits = (
            isinstance(model, MatingLikelihood)
            and model.curve.is_power_law
            and "exposure" in model.table
            and not model.covariates
        )
    elif subject == "maturation":
        wanted = "life_table, with one interval whose deaths are the males that matured"
        suits = isinstance(model, LifeTableLikelihood) and len(model.ages) == 1
    else:
        late = role == "male_survival"
        wanted = "life_table, with ages in days" if late else "life_table, with ages in days from 0"
        suits = isinstance(model, LifeTableLikelihood) and (late or model.first_age == 0)
    if len(fits) > 1 or not suits:
        raise ArgumentError(
            f"fits[{role!r}] takes one result of {wanted}, or its posterior; got {given!r}."
        )
    return fits[0]


def _survival(model: LifeTableLikelihood, params: Array, step: float, young: Any) -> Array:
    """Survival by class, up to the table's last age; that of `young` before its first."""
    first, last = math.ceil(model.first_age / step - 1e-9), int(model.ages[-1] / step + 1e-9)
    young = np.atleast_2d(young)[:, :first]
    if last <= first or young.shape[1] < first:
        raise ArgumentError(
            f"The life table of {model.table.source.name} covers ages {model.first_age:g} to "
            f"{model.ages[-1]:g}. It must span whole steps of {step:g} days, and the males' must "
            "begin within the bisexual females'. Check that its ages are in days."
        )
    edges = np.clip(step * np.arange(first, last + 1), model.first_age, model.ages[-1])
    own = model.step_survival(params, edges)
    return np.hstack([np.broadcast_to(young, (len(own), first)), own])


def _rates(
    params: Mapping[str, Array], fits: Mapping[str, Fit], given: Mapping, step: float
) -> Rates:
    """The rates at each fit's parameter values, (draws, parameters), with `given` laid over."""
    rates = dict(given)
    for role, fit in fits.items():
        model: Any = fit.likelihood
        (kind, subject), values = role.split("_"), params[role]
        found: tuple[Any, ...]
        if subject == "survival":
            found = (_survival(model, values, step, rates.get("bisexual_survival", ())),)
        elif subject == "broods":
            classes = np.atleast_1d(rates[f"{kind}_survival"]).shape[-1]
            found = model.at_ages(values, step * (np.arange(classes) + 0.5))
        elif subject == "insemination":
            fixed = 1.0 if model.power is None else model.power
            found = (values[:, 0], values[:, 1] if model.has_free_power else fixed)
        else:
            found = (1 - values[:, 0] ** (step / model.width[0]),)
        rates = dict(zip(GIVES[role], found, strict=True)) | rates
    return Rates(**rates)


def estimated_rates() -> Rates:
    """The best estimates from Moore's tables."""
    fits = {role: bundled_fit(role, MOORE.step) for role in GIVES}
    points = {role: fit.solution.point[None] for role, fit in fits.items()}
    return _rates(points, fits, {name: value for name, (value, _) in _ASSUMED.items()}, MOORE.step)


@dataclass(frozen=True)
class FittedRates:
    """Posterior draws of the rates, their best estimates, and what both rest on."""

    draws: Rates
    best: Rates
    basis: Basis


def _describe(role: str, fit: Any, rates: Mapping[str, Array], step: float) -> str:
    """A fit in one line, by a figure that would show a mistake of units."""
    kind, subject = role.split("_")
    first = rates[GIVES[role][0]]
    if subject == "survival":
        days = step * (np.cumprod(first, axis=1)[:, :-1].sum(axis=1) + 0.5)
        text = f"mean life {span(days)} days, and none past {step * first.shape[1]:g}"
    elif subject == "broods":
        text = f"mean {span(first[:, -1])} in the oldest class"
    elif subject == "insemination":
        power = rates[f"{kind}_power"]
        chance = -np.expm1(-first * 10.0**power)
        text = f"chance in {step:g} days among 10 males {span(chance)}"
        if fit.likelihood.has_free_power:
            text += f"; power {span(power)}"
    else:
        return f"chance in {step:g} days {span(first)}, from {fit.nobs} males"
    return f"{fit.likelihood.title}; {text}"


def _power_caution(role: str, fit: Fit) -> list[str]:
    """Says so if the trials are likelier with no effect of males than under the fixed power."""
    model = fit.likelihood
    if not isinstance(model, MatingLikelihood) or model.has_free_power or model.power == 0:
        return []
    flat = MatingLikelihood(model.table, "power", 0.0, model.overdispersed).solve().llf
    if flat <= fit.llf:
        return []
    law = "square law" if model.power == 2 else "fixed power"
    return [
        Note(
            f"The {role.replace('_', ' ')} trials do not support the {law} in the number of "
            f"males: a rate that ignores males fits better (log-likelihood {flat:.2f} against "
            f"{fit.llf:.2f}). The band leaves that doubt out. To try another law, pass ",
            Option("fits", {role: Blank()}),
            ".",
        )
    ]


def _given(given: Mapping[str, Any], size: int, seed: int) -> tuple[dict, dict, dict[str, str]]:
    """The rates that no fit gives: their draws, their central values and their descriptions."""
    draws = {name: value for name, (value, _) in _ASSUMED.items()}
    texts = {name: f"{value}, {why}" for name, (value, why) in _ASSUMED.items()}
    best = dict(draws)
    for name, value in given.items():
        if name not in _RATES:
            raise ArgumentTypeError(
                f"There is no option or rate {name!r}. Rates: {', '.join(_RATES)}."
            )
        by_age = name.endswith(("survival", "mean", "_k"))
        if hasattr(value, "ppf") and not by_age:
            draws[name] = value.ppf(uniforms(seed, name, size))
            best[name], texts[name] = value.median(), f"drawn from {describe_prior(value)}"
        elif np.ndim(value) <= by_age:
            draws[name] = best[name] = value
            texts[name] = f"{'by age class' if np.ndim(value) else number(value)}, as given"
        else:
            wanted = "one value for each age class" if by_age else "a number or a distribution"
            raise ArgumentError(f"{name} takes {wanted}; got shape {np.shape(value)}.")
    return draws, best, texts


def _choose_fits(own: Mapping[str, Any], given: Mapping[str, Any], step: float) -> dict[str, Any]:
    """The user's fit or posterior, or else Moore's, for each role that `given` leaves open."""
    if not isinstance(own, Mapping) or not own.keys() <= GIVES.keys():
        raise ArgumentError(f"fits takes a dict with keys among {', '.join(GIVES)}; got {own!r}.")
    chosen = {}
    for role, names in GIVES.items():
        if role in own and names[0] in given:
            raise ArgumentError(f"{role} has both a fit and given values. Pass one or the other.")
        if not given.keys() >= set(names):
            chosen[role] = own[role] if role in own else bundled_fit(role, step)
    for form in FORMS:
        rate, power = GIVES[role := f"{form}_insemination"]
        if role in chosen and power in given:
            raise ArgumentError(
                f"A fitted {rate} holds only at its own power. Give both {rate} and {power}, or "
                "pass ",
                Option("fits", {role: Blank()}),
                " fitted with the power that you want.",
            )
    return chosen


def gather(
    own: Mapping[str, Any], given: Mapping[str, Any], step: float, size: int, seed: int
) -> FittedRates:
    """`size` draws of the rates, from a user's `own` fits and `given` values, else Moore's."""
    given_draws, given_best, assumed = _given(given, size, seed)
    chosen = _choose_fits(own, given, step)
    fits = {role: _checked_fit(role, source) for role, source in chosen.items()}
    params: dict[str, Array] = {}
    notes: list[str] = []
    sampled: dict[Fit | Posterior, Posterior] = {}
    pairing = Pairing()
    for role, source in chosen.items():
        if role.endswith("insemination") and role in given:
            params[role] = fits[role].solution.point[None]  # only its fixed power is used
            continue
        own_seed = seed_from(seed, Stream.OWN_POSTERIOR, list(GIVES).index(role), bits=32)
        if source not in sampled:  # one estimate in two roles is one draw
            sampled[source] = as_posterior(source, size, own_seed)
        source = sampled[source]
        rows = pairing.rows(id(source), len(source.draws), size)
        params[role] = source.parameters_of()[rows]
        cautions = source.basis.notes if role in own else source.notes
        if role.endswith("broods") and role not in own:
            notes += [
                _MOORES_BROODS,
                "" if source.converged else NOT_CONVERGED,
            ]  # not a line a class
        else:
            notes += about(role, cautions)

    draws = _rates(params, fits, given_draws, step)
    points = {role: fit.solution.point[None] for role, fit in fits.items()}
    arrays, estimated = draws.draws(), {}
    for role, fit in fits.items():
        if GIVES[role][0] not in given:
            estimated[role] = _describe(role, fit, arrays, step)
            notes += _power_caution(role, fit)
        elif role.endswith("broods"):
            estimated[GIVES[role][1]] = fit.likelihood.title
        if isinstance(fit.likelihood, MatingLikelihood) and not fit.likelihood.has_free_power:
            assumed[GIVES[role][1]] = f"{arrays[GIVES[role][1]][0]:g}, fixed in the fit"
    if "unisexual_insemination" in estimated.keys() - own.keys():
        notes.append(
            "Insemination is at the rates of Moore's trials. His Results quote chances that need "
            "ten times as much, which his simulations may have used."
        )
    if estimated.keys() - own.keys():
        notes.append(
            "Moore's rates are from the laboratory, where he judged the unisexual form to be far "
            "fitter than in nature."
        )
    basis = Basis(
        estimated=estimated,
        assumed=assumed,
        sources=tuple(fit.source for fit in fits.values()),
        notes=tuple(notes),
    )
    return FittedRates(draws, _rates(points, fits, given_best, step), basis)
