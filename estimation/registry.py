"""Every kind of fit, registered once."""

import dataclasses
import functools
import inspect
from importlib import import_module
from typing import Any

from allee.common.checks import choose
from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.datasets.table import Table
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.kinds import FitKind, FitModel

# Folders of `allee.estimation` whose `kind` module lists `KINDS`, in the order of the help.
# They are imported on first use, since their fits look here for models added from outside.
_BUILT_IN = (
    "mating",
    "birth_rate",
    "extinction",
    "broods",
    "survival",
    "census",
    "log_series",
    "transitions",
)

_added: dict[tuple[str, str], FitModel] = {}


@functools.cache
def _kinds() -> dict[str, FitKind]:
    modules = (import_module(f"allee.estimation.{folder}.kind") for folder in _BUILT_IN)
    return {kind.name: kind for module in modules for kind in module.KINDS}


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
    name = choose(model, (*_kinds()[kind].models, *added), "model")
    if name not in added:
        return None
    given = {key: value for key, value in options.items() if not (value is None or value is False)}
    accepted = inspect.signature(added[name]).parameters
    for key in given:
        if key not in accepted:
            raise ArgumentError(f"The {name} model does not take ", Option(key), ". Leave it out.")
    return added[name](table, name, **given)


def kinds() -> dict[str, FitKind]:
    """Each kind of fit by name, with any models added to it."""
    found = {}
    for name, kind in _kinds().items():
        added = added_models(name)
        saved = {f"{model} {name} likelihood": likelihood for model, likelihood in added.items()}
        found[name] = dataclasses.replace(
            kind, models=(*kind.models, *added), saved={**kind.saved, **saved}
        )
    return found


def _built_in(kind: FitKind) -> bool:
    return kind.function.__module__.startswith("allee.")


def register_kind(kind: FitKind) -> None:
    """Add a kind of data. One of the same name is replaced, unless it is the package's own."""
    if kind.name in _kinds() and _built_in(_kinds()[kind.name]):
        raise ArgumentError(f"There is already a kind of fit called {kind.name}. Rename yours.")
    _kinds()[kind.name] = kind


def register_model(model: FitModel) -> None:
    """Add a model to a kind of data, or replace one that was added under the same name."""
    open_to_models = [name for name, kind in _kinds().items() if kind.models]
    if model.kind not in open_to_models:
        raise ArgumentError(
            f"A model can be added to {', '.join(open_to_models)}; got {model.kind!r}."
        )
    if model.name.lower() in (name.lower() for name in _kinds()[model.kind].models):
        raise ArgumentError(f"There is already a {model.kind} model {model.name}. Rename yours.")
    _added[model.kind, model.name] = model
