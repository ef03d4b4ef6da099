"""Results as the plain data of ``--json``, and as the table of ``--csv``.

A result supplies its own with the methods ``document()`` and ``main_table()``. Without them, the
document holds a dataclass's fields, and the table is its ``curve`` or ``table``.
"""

import dataclasses
import functools
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from allee.common.basis import Summarised, basis_of
from allee.common.errors import AlleeWarning, refusals_of
from allee.common.notes import Spelling, in_python, spell
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.estimation.power import Power
from allee.estimation.verdicts.testing import HypothesisTest
from allee.storage.kinds import kind_of
from allee.study import answer
from allee.study.analysis import Analysis
from allee.study.checks import inside
from allee.study.outlook import Outlook
from allee.study.spelling import InStudy

# Thousands of draws belong in a saved file; `basis` and `source` are opened out instead.
_LEFT_OUT = ("per_draw", "fits", "links", "basis", "source", "own_draws")
_PROPERTIES = (
    *("probability", "band", "mc_error", "ultimate", "horizon", "reached", "unit", "median"),
    *("cautious", "share_unreachable", "probability_of_growth"),
)


def _numbered(table: pd.DataFrame) -> bool:
    """Whether the row labels only count the rows."""
    return table.index.name is None and table.index.dtype.kind in "iu"


def plain(value: Any, spelling: Spelling = in_python) -> Any:
    """`value` as strict JSON holds it: infinities as text, and null for what is missing."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, str):
        return spell(value, spelling)
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, pd.DataFrame):
        rows = value.to_dict("records") if _numbered(value) else value.to_dict("index")
        return plain(rows, spelling)
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item, spelling) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, spelling) for item in value]
    if isinstance(value, Summarised):
        return plain(describe(value), spelling)
    if dataclasses.is_dataclass(value):
        return plain(vars(value), spelling)
    return None if pd.isna(value) else str(value)


def _sources(result: Any) -> list[Any]:
    return [result.source] if hasattr(result, "source") else list(getattr(result, "sources", ()))


def _estimates(fit: Fit) -> pd.DataFrame:
    return pd.concat([fit.params, fit.bse, fit.conf_int()], axis=1)


def _goodness(fit: Fit) -> dict[str, Any] | None:
    try:
        with warnings.catch_warnings(action="ignore", category=AlleeWarning):  # kept in its notes
            test = fit.goodness_of_fit()
    except refusals_of(fit.likelihood):
        return None
    return {key: getattr(test, key) for key in ("name", "statistic", "df", "pvalue", "notes")}


@functools.singledispatch
def _document(result: Any) -> dict[str, Any]:
    fields = {f.name: getattr(result, f.name) for f in dataclasses.fields(result)}
    document = {"result": kind_of(result)}
    if hasattr(result, "headline"):
        document["headline"] = result.headline()
    document |= {key: getattr(result, key) for key in _PROPERTIES if hasattr(result, key)}
    document |= {key: value for key, value in fields.items() if key not in _LEFT_OUT}
    counted = [
        k for k in ("draws", "replicates") if isinstance(fields.get(k), pd.DataFrame | tuple)
    ]
    own: dict[str, Any] = {key: len(fields[key]) for key in counted}
    if basis := fields.get("basis"):
        own |= {k: getattr(basis, k) for k in ("estimated", "assumed", "converged", "plug_in")}
        own["notes"] = list(dict.fromkeys([*result.notes, *basis.notes]))
    return document | own


@_document.register
def _fit_document(fit: Fit) -> dict[str, Any]:
    return {
        "result": "fit",
        "title": fit.likelihood.title,
        "model": fit.model,
        "params": _estimates(fit),
        "derived": fit.derived().to_dict("index"),
        "qualifications": [fit.qualification] if fit.has_critical_size else [],
        **{key: getattr(fit, key) for key in ("at_boundary", "nobs", "llf", "aic", "aicc")},
        "converged": fit.solution.converged,
        "goodness_of_fit": _goodness(fit),
        **{key: getattr(fit, key) for key in ("table", "unbiased_variance") if hasattr(fit, key)},
    }


@_document.register
def _test_document(test: HypothesisTest) -> dict[str, Any]:
    document = _document.dispatch(object)(test)
    return {**document, "rivals": test.rivals.to_dict("index")}


@_document.register
def _posterior_document(posterior: Posterior) -> dict[str, Any]:
    document = _document.dispatch(object)(posterior)
    del document["diagnostics"]
    derived = posterior.derived()
    ends = np.quantile(derived, [0.5, 0.025, 0.975], axis=0, method="inverted_cdf")
    spread = pd.DataFrame(ends.T, derived.columns, ["median", "lower", "upper"])
    document["qualifications"] = posterior.qualifications
    return document | {"params": posterior.table, "derived": spread.to_dict("index")}


def _outlook_document(outlook: Outlook) -> dict[str, Any]:
    return {
        "posterior": plain(outlook.posterior, InStudy("posterior")),
        "forecast": plain(outlook.forecast, InStudy("forecast")),
        "scenarios": plain(outlook.scenarios, InStudy("forecast")),
        "decisions": {k: plain(v, InStudy(f"decisions.{k}")) for k, v in outlook.decisions.items()},
    }


@_document.register
def _study_document(analysis: Analysis) -> dict[str, Any]:
    return {
        "result": "study",
        "title": analysis.study.title,
        "seed": analysis.study.seed,
        "converged": analysis.converged,
        "answer": [finding._asdict() for finding in answer.findings(analysis)],
        "data": {k: plain(v, InStudy(inside("data", k))) for k, v in analysis.data.items()},
        **_outlook_document(analysis),
        **{table: plain(result, InStudy(table)) for table, result in analysis.sections.items()},
        "rivals": {model: _outlook_document(rival) for model, rival in analysis.rivals.items()},
        "notes": answer.cautions(analysis),
        "sources": plain(analysis.sources, InStudy("data.NAME")),
    }


def describe(result: Any) -> dict[str, Any]:
    """Everything in a result's summary, by name."""
    sources = _sources(result)
    verdict = getattr(result, "verdict", None)
    document = {
        "result": "",
        **({"verdict": verdict} if verdict else {}),
        "simulated": any(source.simulated for source in sources),
        "doubts": basis_of(result).doubts,
        "notes": getattr(result, "notes", []),
        **(result.document() if hasattr(result, "document") else _document(result)),
    }
    document.setdefault("sources", sources)
    return document


@functools.singledispatch
def _table(result: Any) -> pd.DataFrame:
    return result.curve if hasattr(result, "curve") else result.table


@_table.register
def _posterior_table(posterior: Posterior) -> pd.DataFrame:
    return posterior.draws


@_table.register
def _test_table(test: HypothesisTest) -> pd.DataFrame:
    columns = ("name", "null", "statistic", "pvalue", "mc_error", "method")
    row = {column: getattr(test, column) for column in columns}
    if test.verdict is not None:
        row["verdict"] = test.verdict
        row |= {f"pvalue with {name}": p for name, p in test.rivals["pvalue"].dropna().items()}
    return pd.DataFrame([row])


@_table.register
def _fit_table(fit: Fit) -> pd.DataFrame:
    if hasattr(fit, "table"):
        return fit.table
    return pd.concat([_estimates(fit), fit.derived()]).rename_axis("parameter")


@_table.register
def _power_table(result: Power) -> pd.DataFrame:
    return result.design.assign(power=result.power, mc_error=result.mc_error)


def main_table(result: Any) -> pd.DataFrame:
    """The table that a spreadsheet's user would want, with the marks that must go with it."""
    table = result.main_table() if hasattr(result, "main_table") else _table(result)
    unnamed = table.index.name is None and not _numbered(table)
    table = table.rename_axis("name") if unnamed else table.copy()
    judged = getattr(result, "basis", None) or getattr(result, "solution", result)
    if not getattr(judged, "converged", True):
        table["converged"] = "NOT CONVERGED"
    table.attrs = {"simulated": any(source.simulated for source in _sources(result))}
    return table
