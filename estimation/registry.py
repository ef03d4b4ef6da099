"""Every kind of fit, registered once."""

import dataclasses
import inspect
from importlib import import_module
from typing import Any

from allee.common.checks import choose
from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.datasets.table import Table
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.kinds import FIXED, FitKind, FitModel

# Each kind of our own, in the order of the help: the folder whose `kind` module lists it in
# `KINDS`, and the name of its function. A folder is imported only when its kind is asked for.
_BUILT_IN = {
    "mating": ("mating", "fit_mating"),
    "birth_rate": ("birth_rate", "fit_birth_rate"),
    "extinction": ("extinction", "fit_extinction"),
    "broods": ("broods", "fit_broods"),
    "life_table": ("survival", "life_table"),
    "death_rate": ("survival", "fit_death_rate"),
    "captures": ("captures", "fit_captures"),
    "census": ("census", "fit_census"),
    "log_series": ("log_series", "fit_log_series"),
    "transitions": ("transitions", "fit_transitions"),
}

_added_kinds: dict[str, FitKind] = {}
_added: dict[tuple[str, str], FitModel] = {}


def _as_declared(name: str) -> FitKind:
    if name in _added_kinds:
        return _added_kinds[name]
    folder, _ = _BUILT_IN[name]
    listed: tuple[FitKind, ...] = import_module(f"allee.estimation.{folder}.kind").KINDS
    return next(kind for kind in listed if kind.name == name)


def kind_functions() -> dict[str, str]:
    """The name of each kind, with that of the function that fits it. Nothing is imported."""
    ours = {name: function for name, (_, function) in _BUILT_IN.items()}
    return ours | {name: kind.function.__name__ for name, kind in _added_kinds.items()}


def added_models(kind: str) -> dict[str, type[Likelihood]]:
    """The likelihoods registered for a kind of data with `register_model`, by model."""
    return {name: model.likelihood for (own, name), model in _added.items() if own == kind}


def added_likelihood(kind: str, model: str, table: Table, **options: Any) -> Likelihood | None:
    """The likelihood of a model that was added to a kind of data, or None for the kind's own.

    Parameters
    ----------
    kind, model
        The name of the `FitKind`, and the model that the user asked for, in any case.
    table
        The kind's columns, already read.
    options
        The fit's other keywords, None or False where not given. One that was given is passed on
        if the likelihood's constructor names it, and otherwise refused.
    """
    added = added_models(kind)
    if not added:
        return None
    name = choose(model, (*_as_declared(kind).models, *added), "model")
    if name not in added:
        return None
    given = {key: value for key, value in options.items() if not (value is None or value is False)}
    accepted = inspect.signature(added[name]).parameters
    for key in given:
        if key not in accepted:
            raise ArgumentError(f"The {name} model does not take ", Option(key), ". Leave it out.")
    return added[name](table, name, **given)


def kind_named(name: str) -> FitKind:
    """One kind of fit, with any models added to it, and `FIXED` if its function takes that."""
    kind, added = _as_declared(name), added_models(name)
    saved = {f"{model} {name} likelihood": likelihood for model, likelihood in added.items()}
    holds = FIXED.name in inspect.signature(kind.function).parameters and FIXED not in kind.options
    return dataclasses.replace(
        kind,
        models=(*kind.models, *added),
        options=(*kind.options, FIXED) if holds else kind.options,
        saved={**kind.saved, **saved},
    )


def kinds() -> dict[str, FitKind]:
    """Each kind of fit by name, with any models added to it."""
    return {name: kind_named(name) for name in kind_functions()}


def register_kind(kind: FitKind) -> None:
    """Add a kind of data. One of the same name is replaced, unless it is the package's own."""
    if kind.name in _BUILT_IN:
        raise ArgumentError(f"There is already a kind of fit called {kind.name}. Rename yours.")
    _added_kinds[kind.name] = kind


def register_model(model: FitModel) -> None:
    """Add a model to a kind of data, or replace one that was added under the same name."""
    open_to_models = [name for name, kind in kinds().items() if kind.models]
    if model.kind not in open_to_models:
        raise ArgumentError(
            f"A model can be added to {', '.join(open_to_models)}; got {model.kind!r}."
        )
    if model.name.lower() in (name.lower() for name in _as_declared(model.kind).models):
        raise ArgumentError(f"There is already a {model.kind} model {model.name}. Rename yours.")
    _added[model.kind, model.name] = model
