"""A study's answer in plain words."""

from __future__ import annotations

import math
import warnings
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from allee.datasets.errors import AlleeWarning
from allee.estimation.core.summary import SIMULATED, Block, Heading, Summary, number
from allee.forecasting.decisions import Decision
from allee.forecasting.result import Forecast, percent
from allee.study.evidence import Evidence
from allee.study.outlook import Outlook

if TYPE_CHECKING:
    from allee.study.analysis import Analysis

_UNSETTLED = "NOT CONVERGED: a fit or posterior did not converge, so do not rely on these numbers."
_LEVEL = 0.05
_COMPONENT = (
    " That is one component of an Allee effect: whether it endangers a population depends on "
    "its birth and death rates."
)
_FOUND = {
    "mating": "The share of females that mate rises with density",
    "birth_rate": "Births per individual rise with density",
    "extinction": "Small releases die out more often than chance alone explains",
    "census": "The population does worse per head when it is small",
}
_QUESTIONS = {
    "founders": "How many should be released?",
    "sterile_males": "How many sterile males are needed?",
    "harvest": "How much can be harvested?",
}
_SETTINGS = {"n0": "starting size (n0)", "birth_rate": "birth rate", "death_rate": "death rate"}


class Finding(NamedTuple):
    """A question, its answer in a word or a number, and the same in full."""

    question: str
    brief: str
    sentences: list[str]


def marks(analysis: Analysis) -> list[str]:
    """What a reader must see before any number."""
    simulated = any(source.simulated for source in analysis.sources)
    return [SIMULATED] * simulated + [_UNSETTLED] * (not analysis.converged)


def _effect(data: dict[str, Evidence]) -> list[Finding]:
    sentences, found = [], []
    for name, evidence in data.items():
        if (test := evidence.test) is None:
            continue
        found.append(test.pvalue <= _LEVEL)
        pvalue = f"p = {test.pvalue:.2g}" if test.pvalue >= 1e-4 else "p < 0.0001"
        line = f"The data do not show one ({pvalue}), which does not rule one out."
        if found[-1]:
            line = f"{_FOUND[evidence.kind]} ({pvalue})."
            line += _COMPONENT * (evidence.kind in ("mating", "birth_rate"))
        sentences.append(f"{name}: " * (len(data) > 1) + line)
    question = "Is there an Allee effect?"
    if not found:
        return [Finding(question, "Not tested", ["No model fitted here has a test for one."])]
    brief = (
        "Evidence of one" if all(found) else "In some of the data" if any(found) else "Not shown"
    )
    return [Finding(question, brief, sentences)]


def _amount(value: float) -> str:
    if math.isnan(value):
        return "undetermined"
    return "infinite" if value == math.inf else f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def _spread(row: pd.Series, unit: str, what: str) -> str:
    estimate, lower, upper = map(_amount, row[["estimate", "lower", "upper"]])
    interval = f" (95% {what} {lower} to {upper})" * (lower != upper)
    return f"{estimate}{f' {unit}' * math.isfinite(row['estimate'])}{interval}"


def _critical_row(outlook: Outlook) -> pd.Series | None:
    if outlook.forecast is None or "critical_size" not in outlook.forecast.derived.index:
        return None
    return outlook.forecast.derived.loc["critical_size"]


def _critical(analysis: Analysis) -> list[Finding]:
    question = "Where is the critical density?"
    if (row := _critical_row(analysis)) is not None and analysis.forecast is not None:
        size = _spread(row, "individuals", "band")
        sentences = [f"The critical size, below which losses outrun gains, is {size}."]
        if "critical_density" in analysis.forecast.derived.index:
            density = analysis.forecast.derived.loc["critical_density"]
            sentences.append(f"As a density it is {_spread(density, 'in the data', 'band')}.")
        sentences += [
            f"Under {model} it is {_spread(other, 'individuals', 'band')}."
            for model, rival in analysis.rivals.items()
            if (other := _critical_row(rival)) is not None
        ]
        rows = [row]
    else:
        rows, sentences = [], []
        for name, evidence in analysis.data.items():
            for key in evidence.fit.likelihood.derived().keys() & {
                "critical_size",
                "critical_density",
            }:
                rows.append(evidence.fit.derived().loc[key])
                size = _spread(rows[-1], "individuals", "interval")
                sentences.append(f"The {evidence.used} fit to {name} puts it at {size}.")
    if not rows:
        why = "It takes a model with an Allee effect, and both a birth rate and a death rate."
        return [Finding(question, "Not estimated", [why])] * bool(analysis.data)
    estimate = rows[0]["estimate"]
    brief = f"{_amount(estimate)} individuals" if estimate < math.inf else "No safe size"
    brief = "Undetermined" if math.isnan(estimate) else brief if estimate else "None found"
    tests = [evidence.test for evidence in analysis.data.values() if evidence.test is not None]
    if tests and all(test.pvalue > _LEVEL for test in tests):
        sentences.append("This assumes an Allee effect, which the data do not show.")
    return [Finding(question, brief if len(rows) == 1 else "See each fit", sentences)]


def _brief_risk(risk: Forecast) -> str:
    if risk.method == "simulate" and risk.probability in (0, 1):
        return "In every path" if risk.probability else "In no path"
    if risk.error_bound >= 1e-3:
        return f"At least {percent(risk.probability)}"
    return percent(max(risk.probability, risk.error_bound))


def risk_finding(question: str, risk: Forecast) -> Finding:
    sentences = [risk.headline()]
    if risk.ultimate is not None and risk.horizon < math.inf:
        sentences.append(f"The chance that it ever happens is {percent(risk.ultimate)}.")
    return Finding(question, _brief_risk(risk), sentences)


def _brief_decision(decision: Decision) -> str:
    if not decision.reached:
        return "Cannot be reached"
    unit = {"harvest": "per unit of time", "effort": "per head"}.get(decision.action, decision.unit)
    return f"{_amount(decision.answer)} {unit.removesuffix('s' * (decision.answer == 1))}"


def _decision(name: str, analysis: Analysis) -> Finding:
    decision = analysis.decisions[name]
    sentences = [decision.headline()]
    if len(decision.per_draw) > 1 and decision.reached:
        sentences.append(
            f"To meet the target under 95% of the plausible parameters: "
            f"{_amount(decision.cautious)}."
            if math.isfinite(decision.cautious)
            else f"Under {percent(decision.share_unreachable)} of the plausible parameters no "
            "amount meets the target."
        )
    sentences += [
        f"Under {model}: {_brief_decision(rival.decisions[name]).lower()}."
        for model, rival in analysis.rivals.items()
    ]
    return Finding(_QUESTIONS[name], _brief_decision(decision), sentences)


def findings(analysis: Analysis) -> list[Finding]:
    """The questions that the study can answer, in the order in which a manager asks them."""
    found = (_effect(dict(analysis.data)) if analysis.data else []) + _critical(analysis)
    if (risk := analysis.forecast) is not None:
        found.append(risk_finding("How likely is extinction?", risk))
        found[-1].sentences.extend(
            f"Under {model}: {rival.forecast.headline()}"
            for model, rival in analysis.rivals.items()
            if rival.forecast is not None
        )
    found += [_decision(name, analysis) for name in analysis.decisions]
    if (plans := analysis.scenarios) is not None:
        unit = analysis.study.time_unit or "units of time"
        low, high = (percent(p) for p in plans.table["probability"].agg(["min", "max"]))
        sentence = plans.headline().replace("units of time", unit, 1)
        brief = low if low == high else f"{low} to {high}"
        found.append(Finding("How do the scenarios compare?", brief, [sentence]))
    return found


def assumptions(analysis: Analysis) -> list[str]:
    """What the answer takes as given, and what single decisions add to that or change."""
    lines: list[str] = []
    common = {} if analysis.forecast is None else analysis.forecast.basis.assumed
    lines += [f"{_SETTINGS.get(name, name)}: {value}" for name, value in common.items()]
    for action, decision in analysis.decisions.items():
        lines += [
            f"{_SETTINGS.get(name, name)}: {value}, for the {action.replace('_', ' ')}"
            for name, value in decision.basis.assumed.items()
            if common.get(name) != value
        ]
    return lines


def choices(analysis: Analysis) -> list[str]:
    """Which model each data set gives to the forecast, and why."""
    user = "forecast" if analysis.results() else "posterior"
    lines = []
    for name in analysis.study.sampled:
        evidence = analysis.data[name]
        estimates = [
            f"{key} {number(value)}" for key, value in list(evidence.fit.params.items())[:6]
        ]
        lines.append(
            f"For {name}, the {user} uses the {evidence.fit.likelihood.title} (best estimate: "
            f"{', '.join(estimates)}). {evidence.reason}".strip()
        )
    if analysis.results() and (
        idle := [k for k in analysis.data if k not in analysis.study.sampled]
    ):
        lines.append(f"Fitted, but not used in the forecast: {', '.join(idle)}.")
    return lines


def cautions(analysis: Analysis) -> list[str]:
    """The warnings, and what the fits used and the posterior say that the data cannot tell."""
    lines = list(analysis.warnings)
    for name, evidence in analysis.data.items():
        prefix = f"{name}: " * (len(analysis.data) > 1)
        notes = [*evidence.fit.notes, *filter(None, [_misfit(evidence)])]
        lines += [prefix + note for note in notes]
    lines += analysis.posterior.notes if analysis.posterior is not None else ()
    return list(dict.fromkeys(lines))


def _misfit(evidence: Evidence) -> str:
    try:
        with warnings.catch_warnings(action="ignore", category=AlleeWarning):
            test = evidence.fit.goodness_of_fit()
    except ValueError:  # no test for this model, or nothing left to test it with
        return ""
    poor = f"The {evidence.fit.likelihood.title} fits poorly (p = {test.pvalue:.2g})"
    return f"{poor}, so what rests on it may mislead." * (test.pvalue < 0.01 and not test.notes)


def summary(analysis: Analysis) -> Summary:
    blocks: list[Block] = [*marks(analysis)]
    for finding in findings(analysis):
        blocks += [Heading(f"{finding.question} {finding.brief}"), " ".join(finding.sentences)]
    for heading, lines in (
        ("Assumed, not estimated", assumptions(analysis)),
        ("Models used", choices(analysis)),
        ("Cautions", cautions(analysis)),
    ):
        blocks += [Heading(heading), lines] if lines else []
    return Summary(analysis.study.title, blocks)
