"""How a forecast from an average shares out its keywords, and joins its models' accounts."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from allee.common.basis import Basis
from allee.common.notes import Level
from allee.estimation.bayes.average import AveragedPosterior
from allee.estimation.bayes.posterior import Posterior
from allee.forecasting.draws.estimates import estimates_of
from allee.forecasting.mixture import MixtureModel

_WEIGHTY = 0.05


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


def basis(average: AveragedPosterior, bases: Sequence[Basis]) -> Basis:
    """The basis of a forecast from an average, given that of the forecast from each model."""
    named = dict(zip(average.members, bases, strict=True))
    estimated = _merged({model: basis.estimated for model, basis in named.items()}, labelled=False)
    assumed = _merged({model: basis.assumed for model, basis in named.items()}, labelled=True)
    (estimated if average.method == "stacking" else assumed)["weights"] = average.describe_weights()
    # The doubts about a model of hardly any weight are kept, but not beside the headline.
    weighed = [
        own if weight >= _WEIGHTY else own.without(Level.CAUTION)
        for own, weight in zip(bases, average.weights, strict=True)
    ]
    whole = Basis.of([Basis(notes=tuple(average.own_notes)), *weighed])
    return dataclasses.replace(whole, estimated=estimated, assumed=assumed)
