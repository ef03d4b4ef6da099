"""Running a study."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from allee.common.basis import Summarised
from allee.common.description import Description
from allee.common.errors import (
    AlleeWarning,
    ArgumentError,
    DataError,
    SimulatedDataWarning,
    message_of,
    quietly,
    warn,
)
from allee.common.notes import Note, spell
from allee.common.summary import Summary
from allee.datasets.writing import write_atomically
from allee.destination import check_destination
from allee.documents import plain
from allee.estimation.bayes.average import average
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.census.learned.posterior import LearnedFit
from allee.estimation.core.fit import Fit
from allee.study.checks import inside
from allee.study.choices import deciding, for_models, suited, takes_learned_route
from allee.study.evidence import Evidence, gather, gather_learned, tested
from allee.study.fitted_cycles import cycle_posteriors, with_cycles
from allee.study.mistakes import errors_at
from allee.study.outcome import Outcome, Warned
from allee.study.outlook import Outlook, dry_run, posterior_of, project
from allee.study.schema import Study, read_study
from allee.study.sections import Request, sections
from allee.study.spelling import InStudy
from allee.study.telling import answer
from allee.study.telling.cautions import cautions, data_prefix
from allee.study.telling.front import Front
from allee.study.topics import hindcasts, integrated


def _outlook_document(outlook: Outlook) -> dict[str, Any]:
    return {
        "posterior": plain(outlook.posterior, InStudy("posterior")),
        "forecast": plain(outlook.forecast, InStudy("forecast")),
        "scenarios": plain(outlook.scenarios, InStudy("forecast")),
        "decisions": {k: plain(v, InStudy(f"decisions.{k}")) for k, v in outlook.decisions.items()},
    }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Analysis(Outcome, Summarised):
    """The result of `analyze`.

    Attributes
    ----------
    data
        For each data set: its ``fits`` by model, their ``comparison``, the model ``used`` and
        the ``reason``, and its Allee ``test``.
    posterior, forecast, scenarios, decisions
        From the models used; None or empty if the study did not ask for them.
    rivals
        The posterior, forecast and decisions under each model of an average or, if the study
        chose one model, under each other that fits about as well or better.
    warnings
        Every warning given on the way.
    sections
        The result of each further table of the study, by the table's name.
    rates
        The posterior of each data set that a life cycle takes its rates from.
    """

    def summary(self) -> Summary:
        """The answer in plain words, and what it rests on.

        Returns
        -------
        Summary
            Prints as text, and displays as HTML in Jupyter.
        """
        return Front(self).summary()

    def write(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the report: one HTML file that needs no other.

        Parameters
        ----------
        path
            Where to write it.
        overwrite
            Whether it may replace a file.

        Returns
        -------
        pathlib.Path
            The file written.
        """
        from allee.study.telling.report import render  # late, since it loads matplotlib

        check_destination(path, overwrite)
        return write_atomically(path, render(self), overwrite)

    def _details(self) -> dict[str, Any]:
        return {
            "title": self.study.title,
            "seed": self.study.seed,
            "converged": self.converged,
            "answer": [finding._asdict() for finding in answer.findings(self)],
            "data": {k: plain(v, InStudy(inside("data", k))) for k, v in self.data.items()},
            **_outlook_document(self),
            **{table: plain(result, InStudy(table)) for table, result in self.sections.items()},
            "rivals": {model: _outlook_document(rival) for model, rival in self.rivals.items()},
            "notes": [each.text for each in cautions(self)],
            "sources": plain(self.sources, InStudy("data.NAME")),
        }

    def as_data(self) -> Description:
        return Description(
            kind="study", details=self._details, table=lambda: pd.DataFrame(answer.findings(self))
        )

    def __repr__(self) -> str:
        return str(self.summary())


@contextlib.contextmanager
def _noting(notes: list[str], table: str, prefix: str = "") -> Iterator[None]:
    """Record our warnings about a table for the report, and pass each on once."""
    try:
        with warnings.catch_warnings(record=True, action="always", category=AlleeWarning) as caught:
            yield
    finally:
        for record in caught:
            warning = record.message
            if isinstance(warning, AlleeWarning):
                message = message_of(warning)
                text = spell(message, InStudy(table))
                if not isinstance(warning, SimulatedDataWarning):
                    if prefix + text in notes or text in notes:
                        continue
                    notes.append(Warned.of(text := prefix + text, message))
                warning = type(warning)(text, code=message.code)
            warnings.warn(warning, stacklevel=5)


@contextlib.contextmanager
def _working_on(study: Study, name: str, notes: list[str]) -> Iterator[None]:
    """Attribute errors and warnings to one data set."""
    table = inside("data", name)
    with errors_at(table), _noting(notes, table, data_prefix(study, name)):
        yield


def _fits(data: Mapping[str, Evidence]) -> dict[str, Fit]:
    return {name: evidence.fit for name, evidence in data.items()}


def _request(
    study: Study, table: str, data: Mapping[str, Evidence], posterior: Posterior | None
) -> Request:
    settings, every = study.sections.get(table, {}), {k: own.fits for k, own in data.items()}
    known = {name: entry.census_options for name, entry in study.data.items()}
    return Request(
        settings, study.forecast, _fits(data), posterior, study.seed, study.time_unit, every, known
    )


def _used(study: Study, data: Mapping[str, Evidence]) -> dict[str, Fit]:
    return {name: data[name].fit for name in study.sampled}


def _gathered(study: Study, name: str) -> Evidence:
    """One data set's fits. A census that names no model gets the average of `forecast_census`.

    If that cannot make the study's forecast, it gets the first model of its kind.
    """
    entry, sampled = study.data[name], name in study.sampled
    if not takes_learned_route(study, name, entry):
        return gather(entry, sampled or name in study.cycle_data)
    try:
        evidence = gather_learned(entry, study.seed)
        if sampled:
            dry_run(deciding(study), {name: evidence.fit})
        return evidence
    except DataError as unsuited:
        try:
            evidence = gather(entry, sampled)
        except DataError:
            raise unsuited from None
        try:
            if sampled:
                dry_run(deciding(study), {name: evidence.fit})
        except DataError as other:
            if unsuited.message.code == "not-in-model":  # do not blame a model that nobody chose
                raise unsuited from None
            raise other from None
        reason = Note(
            "The study names no model, and the average of census models does not suit it (",
            message_of(unsuited),
            ")",
        )
        return dataclasses.replace(evidence, reason=reason if sampled else "")


def _with_average(study: Study, data: dict[str, Evidence], notes: list[str]) -> dict[str, Evidence]:
    """Mark the models to average, if the one data set sampled lists several and chooses none."""
    if len(study.sampled) != 1 or study.data[study.sampled[0]].use is not None:
        return data
    [name] = study.sampled
    if len(models := data[name].forecastable()) < 2:
        return data
    with _noting(notes, "forecast"):
        models = suited(deciding(study), name, data, models)
    if not models:
        return data  # the best model's own error follows
    if len(models) == 1:
        reason = "It is the only one of these models that the study's settings suit."
        return data | {name: dataclasses.replace(data[name], used=models[0], reason=reason)}
    return data | {name: dataclasses.replace(data[name], used=models[0], averaged=tuple(models))}


def _try_out(study: Study, fits: Mapping[str, Fit], data: Mapping[str, Evidence]) -> None:
    """Refuse what any model in use cannot do, since no other may take its place."""
    try:
        dry_run(for_models(study, fits, data), fits)
    except DataError as error:
        unnamed = any(isinstance(fit, LearnedFit) for fit in fits.values())
        if not unnamed or error.message.code not in ("not-in-model", "missing-parameter"):
            raise
        raise DataError(
            f"{error} To change the model of the whole study, name it under [data.NAME], as "
            'models = ["diffusion"].',
            code=error.message.code,
        ) from None
    for name in fits:
        for model in data[name].averaged[1:]:
            member = {name: data[name].fits[model]}
            with errors_at(f"Under {model}", InStudy("forecast")):
                dry_run(for_models(study, member, data), member)


def prepare(study: Study, notes: list[str]) -> dict[str, Evidence]:
    """Read and fit the data, and check the rest of the study against them."""
    data = {}
    with errors_at(study.name):
        for name in study.data:
            with _working_on(study, name, notes):
                data[name] = _gathered(study, name)
        data = _with_average(study, data, notes)
        with quietly():
            trial = cycle_posteriors(study, _fits(data), draws=100, max_steps=12)
            study = with_cycles(study, trial)
        fits = _used(study, data)
        own = for_models(study, fits, data)
        _try_out(study, fits, data)
        for table in study.sections:
            if (check := sections()[table].dry_run) is not None:
                with errors_at(table):
                    check(_request(study, table, data, None))
    averaged = [each.fits[model] for each in data.values() for model in each.averaged]
    in_use = {*own.priors, *(name for fit in averaged for name in fit.likelihood.names)}
    with _noting(notes, "priors"):
        for name in study.priors.keys() - in_use:
            message = f"The prior for {name} is not in the main result, whose model has no {name}."
            warn(message)
    return data


def _rivals(study: Study, data: Mapping[str, Evidence], notes: list[str]) -> dict[str, Outlook]:
    """The same questions under single models. In a joint posterior no model can change alone."""
    if len(study.sampled) != 1:
        return {}
    [name], found = study.sampled, {}
    models = list(data[name].averaged)
    if not models and (study.forecast or study.decisions):
        with _noting(notes, "forecast"):
            models = suited(study, name, data, data[name].rivals())
    for model in models:
        fits = {name: data[name].fits[model]}
        own = for_models(study, fits, data)
        with _noting(notes, "forecast", f"Under {model}: "):
            try:
                found[model] = project(own, posterior_of(own, fits), whole=False)
            except DataError as error:
                message = f"no second opinion, as the study's settings do not suit it ({error})"
                warn(message)
    return found


def _posterior(
    study: Study, data: dict[str, Evidence], rivals: Mapping[str, Outlook]
) -> Posterior | None:
    """The posterior of the main result. If it is an average, its data set's reason says so."""
    fits = _used(study, data)
    members = {model: own.posterior for model, own in rivals.items() if own.posterior is not None}
    name = next((name for name in study.sampled if data[name].averaged), None)
    if name is None or len(members) < 2:
        if name is not None:
            data[name] = dataclasses.replace(data[name], averaged=())
        return posterior_of(for_models(study, fits, data), fits)
    try:
        posterior = average(members)
        reason = f"Their weights are {posterior.describe_weights()}."
    except ArgumentError as error:
        if error.message.code != "cannot-stack":
            raise
        posterior = average(members, [1.0] * len(members))
        reason = "Their predictions cannot be compared, so they have equal weights."
    data[name] = dataclasses.replace(data[name], averaged=tuple(members), reason=reason)
    return posterior


def run(study: Study) -> Analysis:
    """Run a checked study."""
    notes: list[str] = []
    data = prepare(study, notes)
    with errors_at(study.name):
        for name, evidence in data.items():
            with _working_on(study, name, notes):
                data[name] = tested(evidence, study.test, study.seed)
        with _noting(notes, "posterior"):
            rates = cycle_posteriors(study, _fits(data))
            study = with_cycles(study, rates)
        averaging = any(evidence.averaged for evidence in data.values())
        rivals = _rivals(study, data, notes) if averaging else {}
        with _noting(notes, "forecast" if study.forecast or study.decisions else "posterior"):
            outlook = project(study, _posterior(study, data, rivals))
        results, tables = {}, set(study.sections)
        if hindcasts.unasked(_fits(data)):
            tables.add(hindcasts.SECTION.table)
        for table in (table for table in sections() if table in tables):
            with errors_at(table), _noting(notes, table):
                request = _request(study, table, data, outlook.posterior)
                results[table] = sections()[table].run(request)
    if not averaging:
        rivals = _rivals(study, data, notes)
    return Analysis(
        **vars(outlook),
        study=study,
        data=data,
        rivals=rivals,
        warnings=tuple(notes),
        sections=results,
        rates=rates,
    )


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

    Returns
    -------
    Analysis
        Each data set's fits and test, and the study's posterior, forecast and decisions.

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("study.toml").write_text('''
    ... version = 1
    ... [data.weevils]
    ... kind = "mating"
    ... bundled = "nishigaki_mating"
    ... models = ["NE"]
    ... ''')
    >>> analyze("study.toml").data["weevils"].test.verdict
    'evidence'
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
    own = [settings["file"] for settings in study.sections.values() if "file" in settings]
    own += integrated.files(study.integrate)
    return [Path(path), *(entry.file for entry in study.data.values() if entry.file), *own]
