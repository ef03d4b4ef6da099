"""`average` and its result."""

import dataclasses
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from allee.common.basis import Basis, Source, provenance
from allee.common.checks import amount
from allee.common.draws import evenly
from allee.common.errors import ArgumentError, ArgumentTypeError
from allee.common.notes import Call, Note, Option, about, cautioned, code_of
from allee.common.options import SEED, Keyword, declare
from allee.common.streams import Stream, resolve_seed, stream
from allee.common.summary import Block, Heading, Summary
from allee.estimation.bayes import arviz_bridge
from allee.estimation.bayes.joint import Link
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.bayes.stacking import UNRELIABLE, held_out_densities, stacking_weights
from allee.estimation.core.parameters import Array


def allot(weights: Array, count: int, seed: int) -> np.ndarray:
    """The model of each of `count` draws: as many of each as its weight earns, in random order.

    A regular order could fall in step with the thinning of draws, and lose a model.
    """
    marks = (np.arange(count) + 0.5) / count
    models = np.searchsorted(np.cumsum(weights), marks).clip(max=len(weights) - 1)
    return stream(seed, Stream.MODEL_OF_DRAW).permutation(models)


def _mixed(tables: Sequence[pd.DataFrame], models: np.ndarray) -> pd.DataFrame:
    """Rows of each model's table where `models` has it, with NaN for a column that it lacks."""
    parts = []
    for index, table in enumerate(tables):
        places = np.flatnonzero(models == index)
        rows = evenly(len(table), len(places)) if len(places) else places
        parts.append(table.iloc[rows].set_axis(places))
    return pd.concat(parts).sort_index().reset_index(drop=True).astype(float)


def _fit_labels(members: Mapping[str, Posterior]) -> dict[str, tuple[str, str]]:
    """For each fit's label in an average: its model, and its label in that model's posterior."""
    return {
        f"{model}.{label}" if len(member.fits) > 1 else model: (model, label)
        for model, member in members.items()
        for label in member.fits
    }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AveragedPosterior(Posterior):
    """The result of `average`. In `draws` a parameter is NaN where the draw's model lacks it.

    Attributes
    ----------
    members
        Each model's own posterior, by name.
    weights
        Each model's share of the draws.
    method
        "stacking" or "stated".
    """

    members: Mapping[str, Posterior]
    weights: pd.Series
    method: str

    @property
    def _models(self) -> np.ndarray:
        return allot(self.weights.to_numpy(), len(self.draws), self.seed)

    @property
    def model_of_draw(self) -> pd.Series:
        """The name of the model of each row of `draws`."""
        return pd.Series(self.weights.index[self._models], name="model")

    @property
    def sources(self) -> tuple[Source, ...]:
        return self.basis.sources

    @cached_property
    def basis(self) -> Basis:
        return Basis.of(
            [Basis(notes=self.notes), *(v.basis.about(k) for k, v in self.members.items())]
        )

    def _own(self, label: str | None) -> tuple[Posterior, str]:
        model, own = _fit_labels(self.members)[self._label(label)]
        return self.members[model], own

    def _mix(self, table_of: Callable[[str, Posterior], pd.DataFrame]) -> pd.DataFrame:
        return _mixed([table_of(*item) for item in self.members.items()], self._models)

    def parameters_of(self, label: str | None = None) -> Array:
        """All the draws of one model's own posterior.

        Parameters
        ----------
        label
            The model, as in `fits`.

        Returns
        -------
        ndarray
            (draws, parameters).
        """
        member, own = self._own(label)
        return member.parameters_of(own)

    def predictive(self, label: str | None = None) -> Array:
        """One simulated response for each draw of one model's own posterior.

        Parameters
        ----------
        label
            The model, as in `fits`.

        Returns
        -------
        ndarray
            (draws, observations).
        """
        member, own = self._own(label)
        return member.predictive(own)

    def at(self, **covariates: Any) -> "AveragedPosterior":
        """This average under chosen conditions. Each model takes those that it depends on.

        Parameters
        ----------
        **covariates
            As in `Posterior.at`.

        Returns
        -------
        AveragedPosterior
            A copy that remembers the conditions.
        """
        if unused := covariates.keys() - self.conditions():
            raise ArgumentError(f"No fit of this posterior depends on {', '.join(sorted(unused))}.")
        members = {
            model: member.at(**{k: v for k, v in covariates.items() if k in member.conditions()})
            for model, member in self.members.items()
        }
        return dataclasses.replace(self, members=members, covariates=covariates)

    def values(self) -> pd.DataFrame:
        return self._mix(lambda _, member: member.values())

    def derived(self) -> pd.DataFrame:
        return self._mix(lambda model, member: member.derived().add_prefix(f"{model}."))

    @property
    def table(self) -> pd.DataFrame:
        """Each model's own table of estimates, by ``model.parameter``."""
        columns = ["mean", "sd", "median", "lower", "upper"]
        tables = [v.table[columns].add_prefix(f"{k}.", axis=0) for k, v in self.members.items()]
        return pd.concat(tables)

    @property
    def own_notes(self) -> list[str]:
        """The notes about the weights, without those of the models."""
        return [note for note in self.notes if code_of(note) == "rough-weights"]

    def describe_weights(self) -> str:
        """The weights in a line, with where they came from.

        Returns
        -------
        str
            Such as "NE 90%, RH 10% (by stacking)".
        """
        shares = ", ".join(f"{model} {weight:.0%}" for model, weight in self.weights.items())
        return f"{shares} ({'by stacking' if self.method == 'stacking' else 'as stated'})"

    def summary(self) -> Summary:
        """The weights, and each model's estimates and priors.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        blocks: list[Block] = [
            *provenance(self.sources),
            f"{len(self.draws)} draws from {self.describe_weights()}, with seed {self.seed}; "
            f"{'converged' if self.converged else 'NOT CONVERGED'}. Lower and upper bound a "
            "central 95% credible interval under each model.",
            *cautioned(self.doubts),
            self.table,
            Heading("Priors"),
            [f"{name}: {prior}" for name, prior in self.priors.items()],
            "A weight is not the chance that a model is true, nor a test for an Allee effect.",
            self.basis.other_notes,
        ]
        return Summary(f"Posterior: average of {', '.join(self.members)}", blocks)

    def to_arviz(self) -> Any:
        """ArviZ's own container of the draws, with ``model`` as a position in `weights`.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ uses.
        """
        columns = self.draws.assign(model=self._models)
        draws = {
            name.replace("/", "|"): values.to_numpy()[None] for name, values in columns.items()
        }
        return arviz_bridge.container({"posterior": draws}, self._arviz_attributes())

    def _how_drawn(self) -> str:
        own = " ".join(member._how_drawn() for member in self.members.values())
        source = " (Yao et al. 2018)" if self.method == "stacking" else ""
        return f"{own} The models were averaged with weights {self.describe_weights()}{source}."


def _named(posteriors: Sequence[Posterior] | Mapping[str, Posterior]) -> dict[str, Posterior]:
    """Posteriors by the user's names, or else by the shortest of ours that tell them apart."""
    if not isinstance(posteriors, Sequence | Mapping):
        kind = type(posteriors).__name__
        raise ArgumentTypeError(f"average takes a list or dict of posteriors; got {kind}.")
    given = list(posteriors.values() if isinstance(posteriors, Mapping) else posteriors)
    for each in given:
        if not isinstance(each, Posterior):
            raise ArgumentTypeError(
                "average takes posteriors, as ",
                Call("sample"),
                f" gives; got {type(each).__name__}.",
            )
        if isinstance(each, AveragedPosterior):
            raise ArgumentError("One of these is an average already. Give its models one by one.")
    if len(given) < 2:
        raise ArgumentError(f"average needs two posteriors or more; got {len(given)}.")
    if isinstance(posteriors, Mapping):
        return {str(name): posterior for name, posterior in posteriors.items()}
    fits = [list(posterior.fits.values()) for posterior in given]
    choices = (
        ["+".join(dict.fromkeys(fit.model for fit in own)) for own in fits],
        [" and ".join(fit.likelihood.title for fit in own) for own in fits],
        [f"{own[0].model} {number}" for number, own in enumerate(fits, 1)],
    )
    names = next(names for names in choices if len(set(names)) == len(given))
    return dict(zip(names, given, strict=True))


def _stated(weights: Sequence[float] | Mapping[str, float], names: list[str]) -> Array:
    if isinstance(weights, Mapping | pd.Series) and set(weights.keys()) == set(names):
        weights = [weights[name] for name in names]
    if isinstance(weights, Mapping | str) or np.shape(weights) != (len(names),):
        raise ArgumentError(
            Option("weights"), f" needs one number for each of {', '.join(names)}; got {weights!r}."
        )
    shares = np.array([amount("A weight", weight) for weight in weights])
    if not shares.any():
        raise ArgumentError("The weights are all 0. Give at least one model some weight.")
    return shares / shares.sum()


def _stacked(members: Mapping[str, Posterior]) -> tuple[Array, list[str]]:
    densities, shapes = held_out_densities(list(members.values()))
    notes: list[str] = []
    if rough := int((shapes > UNRELIABLE).any(axis=0).sum()):
        text = (
            f"The weights are rough: {rough} of the {shapes.shape[1]} observations sway a "
            f"posterior too much to be left out reliably (Pareto shape over {UNRELIABLE})."
        )
        notes.append(Note(text, code="rough-weights"))
    return stacking_weights(densities), notes


def average(
    posteriors: Sequence[Posterior] | Mapping[str, Posterior],
    weights: Sequence[float] | Mapping[str, float] | None = None,
    *,
    seed: int | None = None,
) -> AveragedPosterior:
    """Combine the posteriors of different models into one.

    A forecast or decision from the result runs each draw through its own population model, so its
    probability and its band carry the doubt about which model is right.

    Parameters
    ----------
    posteriors
        Two or more, from `sample`. A dict names them.
    weights
        A number for each, in order or by name, which are scaled to sum to 1. By default they are
        found by stacking (Yao et al. 2018), for which all must be fitted to the same rows.
    seed
        Orders the draws; by default that of the first posterior.

    Returns
    -------
    AveragedPosterior
        A `Posterior` that also has ``weights``, ``members`` and ``model_of_draw``.

    Examples
    --------
    >>> import allee
    >>> trials = allee.datasets.load("nishigaki_mating")
    >>> fits = [allee.fit_mating(trials, model) for model in ("NE", "RH")]
    >>> both = average([allee.sample(fit, draws=400, seed=1) for fit in fits], [1, 3])
    >>> both.weights.to_dict()
    {'NE': 0.25, 'RH': 0.75}
    """
    members = _named(posteriors)
    each = list(members.values())
    seed = resolve_seed(each[0].seed if seed is None else seed)
    shares, notes = _stacked(members) if weights is None else (_stated(weights, list(members)), [])
    models = allot(shares, max(len(member.draws) for member in each), seed)
    draws = _mixed([member.draws for member in each], models)
    fits, links = {}, {}
    for label, (model, own) in _fit_labels(members).items():
        member, link = members[model], members[model].links[own]
        columns = draws.columns.get_indexer(member.draws.columns[list(link.columns)])
        fits[label], links[label] = member.fits[own], Link(tuple(columns.tolist()), link.factors)
    named = members.items()
    return AveragedPosterior(
        draws=draws,
        fits=fits,
        links=links,
        units={name: unit for member in each for name, unit in member.units.items()},
        priors={f"{k}.{name}": text for k, v in named for name, text in v.priors.items()},
        diagnostics=pd.concat([v.diagnostics.add_prefix(f"{k}.", axis=0) for k, v in named]),
        converged=all(member.converged for member in each),
        chains=1,
        steps=0,
        seed=seed,
        notes=(*notes, *(note for k, v in named for note in about(k, v.notes))),
        covariates={name: value for member in each for name, value in member.covariates.items()},
        members=members,
        weights=pd.Series(shares, pd.Index(list(members), name="model"), name="weight"),
        method="stacking" if weights is None else "stated",
    )


declare(average, Keyword("weights", "numbers", "As 1,1. By default found by stacking."), SEED)
