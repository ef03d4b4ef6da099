"""The plain block of a saved file: named estimates, for a reader in any language.

It is written for others and never read back. It holds only what the result already knows, so
there are no profile intervals.
"""

import math
from collections.abc import Mapping
from functools import singledispatch
from typing import Any

import numpy as np
import pandas as pd

from allee.common.basis import basis_of
from allee.common.notes import distinct
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.core.fit import Fit
from allee.estimation.demography import Demography
from allee.estimation.power import Power, ReplicatesNeeded
from allee.estimation.verdicts.testing import HypothesisTest
from allee.forecasting.census.hindcast import Hindcast
from allee.forecasting.decisions import Decision, ReleasePlans, Scenarios
from allee.forecasting.result import Forecast
from allee.forecasting.stages.demography import StageDemography
from allee.forecasting.status.red_list_result import RedList
from allee.forecasting.status.screen_result import Screening
from allee.storage.kinds import kind_of


def _plain(value: Any) -> Any:
    """Strict JSON with no wrappers. R's jsonlite reads "Inf" as a number, and null as NA."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and math.isnan(value):
        return None
    if isinstance(value, float) and math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    return value if isinstance(value, int | float | None) else str(value)


def _row(name: str, estimate: Any, **more: Any) -> dict[str, Any]:
    return {"name": name, "estimate": estimate, **more}


def _rows(table: pd.DataFrame, estimate: str = "estimate") -> list[dict[str, Any]]:
    """A row for each label of `table`, whose column `estimate` is the chief number."""
    renamed = table.rename(columns={estimate: "estimate"})
    pairs = zip(table.index, renamed.to_dict("records"), strict=True)
    return [{"name": name, "estimate": row["estimate"], **row} for name, row in pairs]


def _attributes(result: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(result, name) for name in names}


@singledispatch
def _own(result: Any) -> dict[str, Any]:
    """The ``table`` of a type of result, and whatever is needed to read it."""
    return {"table": []}


@_own.register
def _of_fit(fit: Fit) -> dict[str, Any]:
    at_limit = fit.params.index.isin(fit.at_boundary)
    table = pd.DataFrame({"estimate": fit.params, "se": fit.bse, "at_limit": at_limit})
    return {
        "result": "fit",
        "title": fit.likelihood.title,
        **_attributes(fit, "model", "nobs", "llf", "aic"),
        "table": _rows(table),
    }


@_own.register
def _of_posterior(posterior: Posterior) -> dict[str, Any]:
    fits = posterior.fits.values()
    return {
        "title": "; ".join(fit.likelihood.title for fit in fits),
        "draws": len(posterior.draws),
        "table": _rows(posterior.table, "median"),
    }


@_own.register
def _of_test(test: HypothesisTest) -> dict[str, Any]:
    rows = [_row("statistic", test.statistic), _row("pvalue", test.pvalue, mc_error=test.mc_error)]
    plain = {"title": test.name, **_attributes(test, "null", "method", "df"), "table": rows}
    if test.verdict is None:
        return plain
    return {
        "verdict": test.verdict,
        **plain,
        "rivals": test.rivals.reset_index().to_dict("records"),
    }


@_own.register
def _of_forecast(forecast: Forecast) -> dict[str, Any]:
    lower, upper = forecast.band
    chance = _row(
        "probability", forecast.probability, lower=lower, upper=upper, mc_error=forecast.mc_error
    )
    return {
        **_attributes(forecast, "title", "event", "horizon", "time_unit", "error_bound"),
        "table": [chance, *_rows(forecast.derived)],
    }


@_own.register
def _of_hindcast(record: Hindcast) -> dict[str, Any]:
    return {"holdout": record.holdout, "table": _rows(record.table, "score")}


@_own.register
def _of_decision(decision: Decision) -> dict[str, Any]:
    lower, upper = decision.band
    return {
        **_attributes(decision, "title", "action", "unit", "outcome", "target", "reached"),
        **_attributes(decision, "horizon", "time_unit", "error_bound"),
        "table": [
            _row("answer", decision.answer),
            _row("cautious", decision.cautious),
            _row("median", decision.median, lower=lower, upper=upper),
            _row("probability", decision.probability, mc_error=decision.mc_error),
        ],
    }


@_own.register
def _of_scenarios(scenarios: Scenarios) -> dict[str, Any]:
    return {
        **_attributes(scenarios, "title", "events", "horizon", "time_unit", "error_bound"),
        "table": _rows(scenarios.table, "probability"),
    }


@_own.register
def _of_plans(plans: ReleasePlans) -> dict[str, Any]:
    return {
        **_attributes(plans, "title", "total", "horizon", "time_unit"),
        "table": _rows(plans.table, "probability"),
    }


@_own.register
def _of_status(status: RedList) -> dict[str, Any]:
    chances = [
        _row(f"{criterion}: {category}", chance)
        for criterion, row in status.table.iterrows()
        for category, chance in row.items()
    ]
    return {"window": status.window, "table": [_row("change", status.change), *chances]}


@_own.register
def _of_screening(screening: Screening) -> dict[str, Any]:
    table = _rows(screening.table, "risk")
    return {**_attributes(screening, "horizon", "false_discovery"), "table": table}


@_own.register
def _of_demography(demography: Demography | StageDemography) -> dict[str, Any]:
    return {"table": _rows(demography.table)}


@_own.register
def _of_power(power: Power) -> dict[str, Any]:
    rows = [_row("power", power.power, mc_error=power.mc_error)]
    return {**_attributes(power, "rho", "theta", "alpha", "method"), "table": rows}


@_own.register
def _of_replicates(needed: ReplicatesNeeded) -> dict[str, Any]:
    rows = [_row("replicates", needed.replicates, mc_error=needed.mc_error)]
    return {"target": needed.target, "table": rows}


def _notes(result: Any) -> list[str]:
    if isinstance(result, Fit):  # its notes are worked out on request, which can take seconds
        return ["Intervals, goodness of fit and cautions are in the summary of the loaded fit."]
    return list(distinct([*getattr(result, "notes", ()), *result.basis.notes]))


def estimates(result: Any) -> dict[str, Any]:
    """The block for one result, ready for `json.dumps`."""
    basis = basis_of(result)
    return _plain(
        {
            "result": kind_of(result),
            "simulated": basis.simulated,
            "converged": basis.converged,
            "plug_in": basis.plug_in,
            "doubts": basis.doubts,
            "data": list(dict.fromkeys(source.name for source in basis.sources)),
            **_own(result),
            "notes": _notes(result),
        }
    )
