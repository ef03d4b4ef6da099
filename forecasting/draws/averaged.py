"""The inputs of a forecast from an average: those of each of its models, mixed by weight."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from allee.common.basis import Basis
from allee.estimation.bayes.average import AveragedPosterior, allot
from allee.estimation.bayes.posterior import Posterior
from allee.forecasting.draws.estimates import estimates_of
from allee.forecasting.mixture import MODEL, MixtureModel, scatter
from allee.models.numerics.batches import evenly
from allee.models.process import START

if TYPE_CHECKING:
    from allee.forecasting.draws.inputs import Inputs


def own_keywords(mixture: MixtureModel, index: int, given: Mapping[str, Any]) -> dict[str, Any]:
    """What was given, less the rates that only the other models are built on.

    Anything else, such as a harvest, describes the future and must hold under every model. It is
    passed on, for a model that cannot take it to refuse.
    """
    needed = {p.name for model in mixture.models for p in model.parameters if p.required}
    takes = mixture.models[index].keywords
    return {name: value for name, value in given.items() if name in takes or name not in needed}


def own_conversions(
    average: AveragedPosterior, member: Posterior, scale: float | None, convert: Mapping[str, float]
) -> dict[str, Any]:
    """`scale` and `convert`, less what converts only the other models' estimates."""
    own = estimates_of(member)
    every = [estimate for other in average.members.values() for estimate in estimates_of(other)]
    others = {estimate.name for estimate in every} - {estimate.name for estimate in own}
    if any(e.scale_power(convert) for e in every) and not any(e.scale_power(convert) for e in own):
        scale = None
    return {"scale": scale, "convert": {k: v for k, v in convert.items() if k not in others}}


def _merged(entries: Mapping[str, Mapping[str, str]], labelled: bool) -> dict[str, str]:
    """Each model's entries as one list, in which what all say alike is said once."""
    merged = {}
    for name in dict.fromkeys(name for own in entries.values() for name in own):
        texts = {model: own[name] for model, own in entries.items() if name in own}
        if labelled and (len(texts) < len(entries) or len(set(texts.values())) > 1):
            texts = {model: f"{text} ({model})" for model, text in texts.items()}
        merged[name] = "; ".join(dict.fromkeys(texts.values()))
    return merged


def _basis(average: AveragedPosterior, bases: Sequence[Basis]) -> Basis:
    named = dict(zip(average.members, bases, strict=True))
    estimated = _merged({model: basis.estimated for model, basis in named.items()}, labelled=False)
    assumed = _merged({model: basis.assumed for model, basis in named.items()}, labelled=True)
    (estimated if average.method == "stacking" else assumed)["weights"] = average.describe_weights()
    return dataclasses.replace(average.weighed(bases), estimated=estimated, assumed=assumed)


def mix(average: AveragedPosterior, each: Sequence["Inputs"], count: int, seed: int) -> "Inputs":
    """One table of `count` draws, in which a column is NaN for the models that lack it."""
    models = allot(average.weights.to_numpy(), count, seed).astype(float)
    columns: dict[str, dict[int, np.ndarray]] = {}
    starts_differ = any(START in own.draws or own.start != each[0].start for own in each)
    for index, own in enumerate(each):
        share = int(np.sum(models == index))
        draws = {START: np.full(own.count, own.start)} if starts_differ else {}
        rows = evenly(own.count, share) if share else np.empty(0, int)
        for name, values in (draws | own.draws).items():
            columns.setdefault(name, {})[index] = values[rows]
    table = {MODEL: models} | {name: scatter(parts, models) for name, parts in columns.items()}
    return dataclasses.replace(
        each[0],
        model=MixtureModel([o.model for o in each], average.weights, [list(o.draws) for o in each]),
        draws=table,
        settings={name: value for own in each for name, value in own.settings.items()},
        varying={name: value for own in each for name, value in own.varying.items()},
        start=float(np.median(table[START])) if starts_differ else each[0].start,
        start_origin=" or ".join(dict.fromkeys(own.start_origin for own in each)),
        basis=_basis(average, [own.basis for own in each]),
        scale=next((own.scale for own in each if own.scale is not None), None),
        arbitrary=tuple(dict.fromkeys(name for own in each for name in own.arbitrary)),
        site_average=None,
        time_unit=next((own.time_unit for own in each if own.time_unit), ""),
        fits=tuple(dict.fromkeys(fit for own in each for fit in own.fits)),
    )
