"""Results as the plain data of ``--json``, and as the table of ``--csv``."""

import dataclasses
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from allee.datasets.errors import AlleeWarning
from allee.estimation.core.fit import Fit
from allee.estimation.core.posterior import Posterior
from allee.estimation.core.summary import Summarised
from allee.estimation.core.testing import HypothesisTest
from allee.storage.kinds import kind_of
from allee.study import answer
from allee.study.analysis import Analysis
from allee.study.mistakes import is_mistake
from allee.study.outlook import Outlook

# Thousands of draws belong in a saved file; `basis` and `source` are opened out instead.
_LEFT_OUT = ("per_draw", "fits", "links", "basis", "source")
_PROPERTIES = (
    *("probability", "band", "mc_error", "ultimate", "horizon", "reached", "unit", "median"),
    *("cautious", "share_unreachable", "probability_of_growth"),
)


def _numbered(table: pd.DataFrame) -> bool:
    """Whether the row labels only count the rows."""
    return table.index.name is None and table.index.dtype.kind in "iu"


def plain(value: Any) -> Any:
    """`value` as strict JSON holds it: infinities as text, and null for what is missing."""
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, pd.DataFrame):
        if _numbered(value):
            return plain(value.to_dict("records"))
        return plain(value.to_dict("index"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, Summarised):
        return plain(describe(value))
    if dataclasses.is_dataclass(value):
        return plain(vars(value))
    return None if pd.isna(value) else str(value)


def _sources(result: Any) -> list[Any]:
    return [result.source] if hasattr(result, "source") else list(getattr(result, "sources", ()))


def _estimates(fit: Fit) -> pd.DataFrame:
    return pd.concat([fit.params, fit.bse, fit.conf_int()], axis=1)


def _goodness(fit: Fit) -> dict[str, Any] | None:
    try:
        with warnings.catch_warnings(action="ignore", category=AlleeWarning):  # kept in its notes
            test = fit.goodness_of_fit()
    except ValueError as error:
        if not is_mistake(error):
            raise
        return None
    return {key: getattr(test, key) for key in ("name", "statistic", "df", "pvalue", "notes")}


def _of_fit(fit: Fit) -> dict[str, Any]:
    return {
        "title": fit.likelihood.title,
        "model": fit.model,
        "params": _estimates(fit),
        "derived": fit.derived().to_dict("index"),
        **{key: getattr(fit, key) for key in ("at_boundary", "nobs", "llf", "aic", "aicc")},
        "converged": fit.solution.converged,
        "goodness_of_fit": _goodness(fit),
        **{key: getattr(fit, key) for key in ("table", "unbiased_variance") if hasattr(fit, key)},
    }


def _of_outlook(outlook: Outlook) -> dict[str, Any]:
    return {field.name: getattr(outlook, field.name) for field in dataclasses.fields(Outlook)}


def _of_analysis(analysis: Analysis) -> dict[str, Any]:
    return {
        "result": "study",
        "title": analysis.study.title,
        "seed": analysis.study.seed,
        "converged": analysis.converged,
        "answer": [finding._asdict() for finding in answer.findings(analysis)],
        "data": analysis.data,
        **_of_outlook(analysis),
        "rivals": {model: _of_outlook(rival) for model, rival in analysis.rivals.items()},
        "notes": answer.cautions(analysis),
    }


def _of_other(result: Any) -> dict[str, Any]:
    fields = {f.name: getattr(result, f.name) for f in dataclasses.fields(result)}
    document = {"headline": result.headline()} if hasattr(result, "headline") else {}
    document |= {key: getattr(result, key) for key in _PROPERTIES if hasattr(result, key)}
    document |= {key: value for key, value in fields.items() if key not in _LEFT_OUT}
    for key in ("draws", "replicates"):
        if isinstance(document.get(key), pd.DataFrame | tuple):
            document[key] = len(document[key])
    if isinstance(result, Posterior):
        derived = result.derived()
        ends = np.quantile(derived, [0.5, 0.025, 0.975], axis=0, method="inverted_cdf")
        spread = pd.DataFrame(ends.T, derived.columns, ["median", "lower", "upper"])
        document |= {"params": result.table, "derived": spread.to_dict("index")}
        del document["diagnostics"]
    if basis := fields.get("basis"):
        document |= {k: getattr(basis, k) for k in ("estimated", "assumed", "converged", "plug_in")}
        document["notes"] = list(dict.fromkeys([*result.notes, *basis.notes]))
    return document


def describe(result: Any) -> dict[str, Any]:
    """Everything in a result's summary, by name."""
    own: Any = _of_analysis if isinstance(result, Analysis) else _of_other
    sources = _sources(result)
    return {
        "result": "fit" if isinstance(result, Fit) else kind_of(result),
        "simulated": any(source.simulated for source in sources),
        "notes": getattr(result, "notes", []),
        **(_of_fit if isinstance(result, Fit) else own)(result),
        "sources": sources,
    }


def main_table(result: Any) -> pd.DataFrame:
    """The table that a spreadsheet's user would want, with the marks that must go with it."""
    if isinstance(result, Posterior):
        table = result.draws
    elif isinstance(result, HypothesisTest):
        columns = ("name", "null", "statistic", "pvalue", "mc_error", "method")
        table = pd.DataFrame([{column: getattr(result, column) for column in columns}])
    elif hasattr(result, "table") or hasattr(result, "curve"):
        table = result.curve if hasattr(result, "curve") else result.table
    elif isinstance(result, Fit):
        table = pd.concat([_estimates(result), result.derived()]).rename_axis("parameter")
    else:
        table = result.design.assign(power=result.power, mc_error=result.mc_error)
    unnamed = table.index.name is None and not _numbered(table)
    table = table.rename_axis("name") if unnamed else table.copy()
    judged = getattr(result, "basis", None) or getattr(result, "solution", result)
    if not getattr(judged, "converged", True):
        table["converged"] = "NOT CONVERGED"
    table.attrs = {"simulated": any(source.simulated for source in _sources(result))}
    return table
