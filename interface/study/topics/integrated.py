"""The ``[integrate]`` table of a study, which gives the study its posterior."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from allee.common.errors import DataError
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.captures import inp
from allee.estimation.integrated.sampling import integrate
from allee.estimation.integrated.tables import COLUMNS
from allee.study import checks as c
from allee.study.keys import keys_of
from allee.study.mistakes import errors_at
from allee.study.spelling import InStudy
from allee.study.topics.life_cycle import FittedCycle
from allee.study.topics.own_counts import check_counts, own_counts, table_keys

TABLE = "integrate"
_OF_POSTERIOR = ("draws", "max_steps")


def check(value: Any, place: str, folder: Path) -> dict[str, Any]:
    """Each table of data is a file's name, or has the keys by which ``[data.NAME]`` reads one."""

    def source(name: str) -> c.Check:
        def checked(given: Any, place: str) -> dict[str, Any]:
            given = {"file": given} if isinstance(given, str) else given
            entry = c.table(table_keys(COLUMNS[name]))(given, place)
            if "file" not in entry and "bundled" not in entry:
                raise DataError(f'{place} needs its table. Add file = "{name}.csv".')
            check_counts(entry, place, required=True)
            return entry | {"file": folder / entry["file"]} if "file" in entry else entry

        return checked

    keys = {name: source(name) for name in COLUMNS} | keys_of(integrate, "priors", *_OF_POSTERIOR)
    homes = dict.fromkeys(_OF_POSTERIOR, "under [posterior]") | {"priors": "under [priors]"}
    entry = c.table(keys | {"columns": c.named(c.scalar)}, elsewhere=homes)(value, place)
    if len(entry.keys() & COLUMNS.keys()) < 2:
        raise DataError(f'{place} needs two or three of {", ".join(COLUMNS)}, as counts = "a.csv".')
    if isinstance(entry.get("model"), str | FittedCycle):
        raise DataError(f"{place}.model must be a life cycle of matrices with named rates.")
    return entry


def refuse_other_posteriors(given: Mapping[str, Any]) -> None:
    """A study has one posterior, so with this table none of its data sets is sampled."""
    if given["cycle_data"]:
        raise DataError(f"A life cycle names a data set, and [{TABLE}] gives the rates. Keep one.")
    if idle := given.get("posterior", {}).keys() - set(_OF_POSTERIOR):
        raise DataError(f"posterior.{min(idle)} does not go with [{TABLE}]. Leave it out.")


def files(settings: Mapping[str, Any]) -> list[Path]:
    """Those that the table reads."""
    return [settings[name]["file"] for name in COLUMNS if "file" in settings.get(name, ())]


def integrated(settings: Mapping[str, Any], **sampling: Any) -> Posterior:
    """The posterior. `sampling` holds the study's priors, seed and ``[posterior]``."""
    keywords = dict(settings)
    keywords |= keywords.pop("columns", {})
    with errors_at(TABLE, InStudy(TABLE, named=True)):
        for name in COLUMNS.keys() & settings.keys():
            own = settings[name]
            keywords[name] = own_counts(own, [inp.SUFFIX])
            keywords |= {f"{name}.{ours}": yours for ours, yours in own.get("columns", {}).items()}
        return integrate(**keywords, **sampling)
