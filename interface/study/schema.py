"""Version 1 of the study file. Users keep these for ever: keys may be added, but never changed."""

import os
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from allee.common.errors import DataError
from allee.common.options import AT
from allee.common.wording import suggest
from allee.estimation.bayes.sampling import sample
from allee.estimation.core.fit import Fit
from allee.estimation.registry import kind_named, kinds
from allee.forecasting.decisions import founders_needed
from allee.forecasting.decisions.terms import TARGET_OPTIONS, TARGETS
from allee.forecasting.forecast import forecast
from allee.forecasting.options import BASELINE
from allee.models.populations.stages.cycle import MATINGS
from allee.plugins import load_plugins
from allee.study import checks as c
from allee.study.keys import (
    census_keys,
    forecasting_keys,
    keys,
    keys_of,
    own_rates,
    population_keys,
    scenario_keys,
)
from allee.study.mistakes import errors_at
from allee.study.sections import sections
from allee.study.toml_text import MOST_BYTES, parse_toml
from allee.study.topics import integrated
from allee.study.topics.decisions import call_of, decision_keys
from allee.study.topics.life_cycle import FittedCycle
from allee.study.topics.own_counts import OF_A_FILE, table_keys

VERSION = 1
_TOP = "at the top of the file, before any [table]"


@dataclass(frozen=True)
class DataSet:
    """One ``[data.NAME]`` table. `keywords` go to the fit, and `reading` to the reader.

    `names_model` is False if it gives neither a model nor any option of one. Such a census may
    have `census_options`, which are those of `forecast_census` about its counts.
    """

    kind: str
    file: Path | None
    bundled: str | None
    models: tuple[str, ...]
    use: str | None
    where: Mapping[str, list[Any]]
    reading: Mapping[str, Any]
    keywords: Mapping[str, Any]
    names_model: bool = True
    census_options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Study:
    """A checked study file. Each mapping holds the keywords of the call that it is named for.

    The data sets in `sampled` make one posterior. Those in `cycle_data` are sampled one by one,
    for the rates of a life cycle. A study has one sort or the other, or else `integrate`.
    """

    name: str
    title: str
    description: str = ""
    seed: int = 1
    time_unit: str = ""
    data: Mapping[str, DataSet] = field(default_factory=dict)
    sampled: tuple[str, ...] = ()
    test: Mapping[str, Any] = field(default_factory=dict)
    priors: Mapping[str, Any] = field(default_factory=dict)
    posterior: Mapping[str, Any] = field(default_factory=dict)
    forecast: Mapping[str, Any] = field(default_factory=dict)
    scenarios: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    decisions: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    sections: Mapping[str, Any] = field(default_factory=dict)
    cycle_data: tuple[str, ...] = ()
    integrate: Mapping[str, Any] = field(default_factory=dict)
    scenario_target: Mapping[str, float] = field(default_factory=dict)


def _homes() -> dict[str, str]:
    """Where the keys belong that are often put in the wrong table."""
    return {
        **dict.fromkeys([*population_keys(), "horizon", "paths", "goal"], "under [forecast]"),
        **dict.fromkeys(("version", "title", "description", "seed", "time_unit"), _TOP),
        "shared": "under [posterior]",
    }


def _of_population(known: Mapping[str, c.Check], in_stages: bool, *required: str) -> c.Check:
    """The check of a forecast, scenario or decision. Under a life cycle it takes its rates too."""
    homes = _homes()

    def check(value: Any, place: str) -> Any:
        rates = own_rates(value, [*known, *homes]) if in_stages or _has_cycle(value) else {}
        return c.table({**known, **rates}, required, homes)(value, place)

    return check


def _has_cycle(table: Any) -> bool:
    return isinstance(table, dict) and isinstance(table.get("model"), dict)


def _data_set(value: Any, place: str, folder: Path) -> DataSet:
    if not isinstance(value, dict):
        raise DataError(f"Give each data set a name, as in [data.trials]; {place} has none.")
    known = kinds()
    if "kind" not in value:
        raise DataError(f"{place}.kind is missing. Choose from {', '.join(known)}.")
    kind = known[c.one_of(known)(value["kind"], f"{place}.kind")]
    own = {"kind": c.one_of(known), **table_keys(kind.columns), **keys(kind.options)}
    if kind.models:
        own |= {"models": c.list_of(c.one_of(kind.models)), "use": c.one_of(kind.models)}
    of_census = census_keys() if kind.name == "census" else {}
    homes = {k: v for k, v in _homes().items() if k != "model"}
    homes |= dict.fromkeys(kind.columns, 'in columns = { ours = "yours" }')
    entry = c.table(own | of_census, elsewhere=homes)(value, place)
    if ("file" in entry) == ("bundled" in entry):
        raise DataError(f"{place} needs either file or bundled, and not both.")
    if "bundled" in entry and (idle := entry.keys() & OF_A_FILE.keys()):
        raise DataError(f"{place}.{min(idle)} is for a file, not a bundled table. Leave it out.")
    options = {option.name: entry[option.name] for option in kind.options if option.name in entry}
    names_model = bool(options or entry.keys() & {"models", "use"})
    census_options = {key: entry[key] for key in of_census if key in entry}
    if names_model and (idle := census_options.keys()):
        raise DataError(f"{place}.{min(idle)} is for a census that names no model. Leave it out.")
    models = tuple(dict.fromkeys(entry.get("models", kind.models[:1] or [""])))
    if entry.get("use", models[0]) not in models:
        raise DataError(f"{place}.use is {entry['use']}, which is not among its models. Add it.")
    for option in kind.options:
        if option.name in entry and option.models and not set(option.models) & set(models):
            takers = " or ".join(option.models)
            raise DataError(f"{place}.{option.name} is only for the model {takers}.")
    return DataSet(
        kind=kind.name,
        file=folder / entry["file"] if "file" in entry else None,
        bundled=entry.get("bundled"),
        models=models,
        use=entry.get("use"),
        where=entry.get("where", {}),
        reading={key: entry[key] for key in OF_A_FILE if key in entry},
        keywords=entry.get("columns", {}) | options,
        names_model=names_model,
        census_options=census_options,
    )


def _scenarios(value: Any, place: str, in_stages: bool) -> tuple[Any, Any]:
    """The plans, and the target that stands beside them in ``[scenarios]`` itself."""
    entries = value.items() if isinstance(value, dict) else ()
    target = {k: v for k, v in entries if k in TARGETS and not isinstance(v, dict)}
    plans = {k: v for k, v in entries if k not in target} if target else value
    return (
        c.named(_of_population(scenario_keys(), in_stages), 50)(plans, place),
        c.table(keys(TARGET_OPTIONS))(target, place),
    )


def _decisions(value: Any, place: str, in_stages: bool, covariates: Collection[str]) -> Any:
    found = c.named(lambda table, _: table, 20)(value, place)
    for name, table in found.items():
        own = c.inside(place, name)
        keys = decision_keys(name, table, own, covariates)
        found[name] = _of_population(keys, in_stages)(table, own)
    return found


def _covariates(document: Mapping[str, Any]) -> list[str]:
    """Those that ``[posterior]`` gives a value, in a file that is not yet checked."""
    posterior = document.get("posterior")
    conditions = posterior.get("at") if isinstance(posterior, dict) else None
    return list(conditions) if isinstance(conditions, dict) else []


def _file(folder: Path, in_stages: bool, covariates: Collection[str]) -> c.Check:
    """The check of a whole file, for the models registered by now.

    `in_stages` says whether its forecast is of a life cycle.
    """
    homes, sampling = _homes(), keys_of(sample)
    priors = sampling.pop("priors")
    return c.table(
        {
            "version": c.whole(VERSION, VERSION),
            "title": c.text,
            "description": c.text,
            "seed": c.whole(0, 2**63 - 1),
            "time_unit": c.text,
            "data": c.named(partial(_data_set, folder=folder), 20),
            integrated.TABLE: partial(integrated.check, folder=folder),
            "test": c.table(keys_of(Fit.allee_test), elsewhere=homes),
            "priors": priors,
            "posterior": c.table(
                {"data": c.list_of(c.text), **sampling, **keys([AT])},
                elsewhere=homes | {"priors": "in a table of its own, [priors]"},
            ),
            "forecast": _of_population(forecasting_keys(forecast), in_stages, "horizon"),
            "scenarios": partial(_scenarios, in_stages=in_stages),
            "decisions": partial(_decisions, in_stages=in_stages, covariates=covariates),
            **{name: section.check for name, section in sections().items()},
        },
        elsewhere=homes,
    )


def _document(content: bytes) -> dict[str, Any]:
    document = parse_toml(content)
    if "version" not in document:
        raise DataError(f"Put version = {VERSION} {_TOP}.")
    if isinstance(version := document["version"], int) and version > VERSION:
        raise DataError(f"It has version {version}, and this release reads {VERSION}. Upgrade.")
    return document


def _sampled(given: Mapping[str, Any]) -> tuple[str, ...]:
    """The data sets that enter the posterior."""
    data, asked = given.get("data", {}), "posterior" in given or given.get("priors")
    if asked and not data:
        raise DataError("[priors] and [posterior] need data. Add a table such as [data.trials].")
    for name in (chosen := given.get("posterior", {}).pop("data", [])):
        if name not in data:
            raise DataError(f"posterior.data names no data set {name!r}. {suggest(name, data)}")
    if not (
        asked or "forecast" in given or given.get("decisions") or "surveys" in given["sections"]
    ):
        return ()
    rated = [name for name, entry in data.items() if kind_named(entry.kind).forecastable]
    names = tuple(dict.fromkeys(chosen or rated or (data if asked else ())))
    for name in names if len(names) > 1 else ():
        if len(data[name].models) > 1 and data[name].use is None:
            raise DataError(
                f"{c.inside('data', name)} has several models, and those of a joint posterior "
                f'must suit one another. Choose one, as use = "{data[name].models[0]}".'
            )
    return names


def _cycle_data(given: Mapping[str, Any]) -> tuple[str, ...]:
    """The data sets that the study's life cycles name."""
    tables, data, names = [given.get("forecast", {})], given.get("data", {}), []
    for part in ("scenarios", "decisions", "sections"):
        tables += given.get(part, {}).values()
    for cycle in (t["model"] for t in tables if isinstance(t.get("model"), FittedCycle)):
        for role, name in cycle.data.items():
            if name not in data:
                options = [*data, *(MATINGS[1:] if role == "mating" else ())]
                hint = suggest(name, options) if options else "Add it as [data.NAME]."
                raise DataError(f"{cycle.place}.{role} names no data set {name!r}. {hint}")
            if len(data[name].models) > 1 and data[name].use is None:
                raise DataError(
                    f"{c.inside('data', name)} has several models, and a life cycle takes one. "
                    f'Choose it, as use = "{data[name].models[0]}".'
                )
            names.append(name)
    if names and (joint := given.get("posterior", {}).keys() - {"at", "draws", "max_steps"}):
        raise DataError(
            f"posterior.{min(joint)} is for a joint posterior, and the data sets of a life cycle "
            "are sampled one by one. Leave it out."
        )
    return tuple(dict.fromkeys(names))


def parse_study(content: bytes, path: Path) -> Study:
    """Check every key and value of the study file at `path`. No table of data is opened."""
    load_plugins()
    with errors_at(path.name):
        document = _document(content)
        in_stages = _has_cycle(document.get("forecast")) or integrated.TABLE in document
        given = _file(path.parent, in_stages, _covariates(document))(document, "")
        given["scenarios"], given["scenario_target"] = given.get("scenarios", ({}, {}))
        given["sections"] = {name: given.pop(name) for name in sections() if name in given}
        for settings in given["sections"].values():
            if "file" in settings:
                settings["file"] = path.parent / settings["file"]
        if not any(map(given.get, ("data", "forecast", "decisions", "sections", integrated.TABLE))):
            raise DataError("There is nothing to do. Add a [data.NAME] table or a [forecast].")
        if given.get("scenarios") and "forecast" not in given:
            raise DataError("Scenarios are changes to a forecast. Add a [forecast] table.")
        if BASELINE in given.get("scenarios", {}):
            raise DataError(f"The scenario {BASELINE} is the forecast itself. Rename yours.")
        for name, own in given.get("decisions", {}).items():
            if (
                call_of(name, own) is not founders_needed
                and "horizon" not in own
                and "forecast" not in given
            ):
                raise DataError(f"decisions.{name}.horizon is missing. Add it.")
        given["cycle_data"] = _cycle_data(given)
        if integrated.TABLE in given:
            integrated.refuse_other_posteriors(given)
        sampled = () if given["cycle_data"] or integrated.TABLE in given else _sampled(given)
    del given["version"]
    return Study(path.name, given.pop("title", path.stem), sampled=sampled, **given)


def read_study(path: str | os.PathLike[str]) -> Study:
    """Read and check a study file."""
    path = Path(path).expanduser()
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise DataError(
            f"Cannot read {path}: {error.strerror}. `allee init` writes an example study."
        ) from None
    return parse_study(content, path)
