"""Running a study."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from allee.datasets.errors import AlleeWarning, DataError, SimulatedDataWarning
from allee.datasets.table import Source
from allee.datasets.writing import write_atomically
from allee.estimation.core.fit import Fit
from allee.estimation.core.summary import Summarised, Summary
from allee.study import answer
from allee.study.checks import inside
from allee.study.destination import check_destination
from allee.study.evidence import Evidence, gather, tested
from allee.study.mistakes import blame
from allee.study.outlook import Outlook, project, rehearse
from allee.study.schema import Study, read_study


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Outlook, Summarised):
    """The result of `analyze`.

    Attributes
    ----------
    data
        For each data set: its ``fits`` by model, their ``comparison``, the model ``used`` and
        the ``reason``, and its Allee ``test``.
    posterior, forecast, scenarios, decisions
        From the models used; None or empty if the study did not ask for them.
    rivals
        The posterior, forecast and decisions under each model that fits about as well or better.
    warnings
        Every warning given on the way.
    """

    study: Study
    data: Mapping[str, Evidence]
    rivals: Mapping[str, Outlook]
    warnings: tuple[str, ...]

    @property
    def sources(self) -> tuple[Source, ...]:
        """Where the data came from, and whether they are simulated."""
        return tuple(evidence.fit.source for evidence in self.data.values())

    @property
    def converged(self) -> bool:
        """Whether the fits used and their posterior did."""
        fitted = all(evidence.fit.solution.converged for evidence in self.data.values())
        return fitted and (self.posterior is None or self.posterior.converged)

    def summary(self) -> Summary:
        """The answer in plain words, with what was assumed."""
        return answer.summary(self)

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the report: one HTML file that needs no other."""
        from allee.study.report import render  # late, since it loads matplotlib

        check_destination(path, overwrite)
        return write_atomically(path, render(self), overwrite)

    def __repr__(self) -> str:
        return str(self.summary())


@contextlib.contextmanager
def _noting(notes: list[str], prefix: str = "") -> Iterator[None]:
    """Record our warnings for the report, and pass each on once."""
    try:
        with warnings.catch_warnings(record=True, action="always", category=AlleeWarning) as caught:
            yield
    finally:
        for warning in caught:
            text = f"{prefix}{warning.message}"
            if warning.category is AlleeWarning:
                if text in notes or str(warning.message) in notes:
                    continue
                notes.append(text)
            elif warning.category is SimulatedDataWarning:
                text = str(warning.message)
            warnings.warn(text, warning.category, stacklevel=5)


def _used(study: Study, data: Mapping[str, Evidence]) -> dict[str, Fit]:
    return {name: data[name].fit for name in study.sampled}


def _for_models(study: Study, fits: Mapping[str, Fit], data: Mapping[str, Evidence]) -> Study:
    """The study without priors that belong only to the models left behind."""
    if len(fits) != 1:
        return study
    [(name, fit)] = fits.items()
    others = {p for other in data[name].fits.values() for p in other.likelihood.names}
    idle = others - set(fit.likelihood.names)
    priors = {key: prior for key, prior in study.priors.items() if key not in idle}
    return dataclasses.replace(study, priors=priors)


def prepare(study: Study, notes: list[str]) -> dict[str, Evidence]:
    """Read and fit the data, and check the rest of the study against them."""
    data = {}
    with blame(study.name):
        for name, entry in study.data.items():
            with blame(inside("data", name)), _noting(notes, f"{name}: " * (len(study.data) > 1)):
                data[name] = gather(entry, name in study.sampled)
        fits = _used(study, data)
        own = _for_models(study, fits, data)
        rehearse(own, fits)
    with _noting(notes):
        for name in study.priors.keys() - own.priors.keys():
            message = f"The prior for {name} is not in the main result, whose model has no {name}."
            warnings.warn(message, AlleeWarning, stacklevel=2)
    return data


def _rivals(study: Study, data: Mapping[str, Evidence], notes: list[str]) -> dict[str, Outlook]:
    """The same questions under other models. In a joint posterior no model can change alone."""
    if len(study.sampled) != 1 or not (study.forecast or study.decisions):
        return {}
    [name], found = study.sampled, {}
    for model in data[name].rivals():
        fits = {name: data[name].fits[model]}
        own = _for_models(study, fits, data)
        with _noting(notes, f"Under {model}: "):
            try:
                rehearse(own, fits)
                found[model] = project(own, fits, whole=False)
            except DataError as error:
                message = f"no second opinion, as the study's settings do not suit it ({error})"
                warnings.warn(message, AlleeWarning, stacklevel=2)
    return found


def run(study: Study) -> Analysis:
    """Run a checked study."""
    notes: list[str] = []
    data = prepare(study, notes)
    with blame(study.name):
        for name, evidence in data.items():
            with blame(inside("data", name)), _noting(notes, f"{name}: " * (len(data) > 1)):
                data[name] = tested(evidence, study.test, study.seed)
        fits = _used(study, data)
        with _noting(notes):
            outlook = project(_for_models(study, fits, data), fits)
    rivals = _rivals(study, data, notes)
    return Analysis(**vars(outlook), study=study, data=data, rivals=rivals, warnings=tuple(notes))


def analyze(
    study: str | os.PathLike[str],
    *,
    output: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
) -> Analysis:
    """Run the data, models, priors, forecast, scenarios and decisions of a study file.

    The whole file is checked before any sampling, and a mistake in it raises `DataError`.
    ``allee init`` writes a commented example.

    Parameters
    ----------
    study
        A TOML file. Paths in it are relative to its folder.
    output
        Where to write the HTML report. By default none is written; see `Analysis.write`.
    overwrite
        Whether the report may replace a file.
    """
    checked = read_study(study)
    if output is not None:
        check_destination(output, overwrite, inputs_of(checked, study))
    analysis = run(checked)
    if output is not None:
        analysis.write(output, overwrite=overwrite)
    return analysis


def inputs_of(study: Study, path: str | os.PathLike[str]) -> list[Path]:
    """The files that a study reads, which no report may replace."""
    return [Path(path), *(entry.file for entry in study.data.values() if entry.file)]
