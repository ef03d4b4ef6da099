"""A life cycle in TOML: the keywords of `allee.stages`, for the command line and studies."""

import inspect
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from allee.common.errors import ArgumentError, DataError
from allee.estimation.bayes.posterior import Posterior
from allee.forecasting.stages.build import stages
from allee.models.populations.stages.cycle import MATINGS
from allee.models.populations.stages.model import StageModel
from allee.notation import parse_parameter
from allee.storage import load
from allee.study.mistakes import errors_at
from allee.study.toml_text import parse_toml

_FITTED = ("survival", "fertility", "mating", "transitions")
_LABELS = ("names", "counted", "sites")
_DISTRIBUTION = re.compile(r"\s*[a-z_]+\(.*\)\s*")


def _read(value: Any) -> Any:
    """The same lists and tables, with text such as "beta(3, 2)" made a distribution."""
    if isinstance(value, list):
        return [_read(each) for each in value]
    if isinstance(value, dict):
        return {name: _read(each) for name, each in value.items()}
    if isinstance(value, str) and _DISTRIBUTION.fullmatch(value):
        return parse_parameter(value)
    return value


def _keywords(table: Mapping[str, Any]) -> dict[str, Any]:
    known = inspect.signature(stages).parameters
    for name in table:
        if name not in known:
            raise ArgumentError(f"A life cycle has no {name}. Its keys are {', '.join(known)}.")
    return {k: value if k in _LABELS else _read(value) for k, value in table.items()}


def _named(keywords: Mapping[str, Any]) -> dict[str, str]:
    """The keywords that name a data set or a saved file, and not a matrix or a mating system."""
    texts = {k: value for k, value in keywords.items() if k in _FITTED and isinstance(value, str)}
    if texts.get("mating", "").lower() in {system.lower() for system in MATINGS[1:]}:
        del texts["mating"]
    return texts


@dataclass(frozen=True)
class FittedCycle:
    """A life cycle that waits for a study's posteriors. `data` names the data set of each role."""

    place: str
    keywords: Mapping[str, Any]
    data: Mapping[str, str]

    def build(self, posteriors: Mapping[str, Posterior]) -> StageModel:
        fitted: dict[str, Any] = {role: posteriors[name] for role, name in self.data.items()}
        with errors_at(self.place):
            return stages(**{**self.keywords, **fitted})


def from_study(table: Mapping[str, Any], place: str) -> StageModel | FittedCycle:
    """The model of a table of a study, or its plan if it names any of the study's data sets."""
    with errors_at(place):
        keywords = _keywords(table)
        data = _named(keywords)
        return FittedCycle(place, keywords, data) if data else stages(**keywords)


def from_file(path: Path) -> StageModel:
    """The model in a TOML file, whose saved posteriors lie relative to it."""
    try:
        table = parse_toml(path.read_bytes())
    except (OSError, DataError) as error:
        raise ArgumentError(f"Cannot read the life cycle in {path}: {error}") from None
    keywords = _keywords(table)
    for role, name in _named(keywords).items():
        if name.lower().endswith((".json", ".nc")):
            keywords[role] = load(path.parent / name)
    return stages(**keywords)
