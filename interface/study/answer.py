"""A study's answer in plain words."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from allee.estimation.core.fit import doubts
from allee.estimation.core.summary import SIMULATED, Block, Heading, Summary, number
from allee.forecasting.decisions import Decision
from allee.forecasting.result import Forecast, percent
from allee.study.evidence import Evidence
from allee.study.outlook import Outlook
from allee.study.schema import PARAMETERS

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


def _under(model: str, rival: Outlook) -> str:
    unsettled = rival.posterior is not None and not rival.posterior.converged
    return f"Under {model}{' (NOT CONVERGED)' * unsettled}"


def _effect(data: Mapping[str, Evidence]) -> list[Finding]:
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
    return f"{estimate}{f' {unit}'.rstrip() * math.isfinite(row['estimate'])}{interval}"


def _critical_row(outlook: Outlook) -> pd.Series | None:
    if outlook.forecast is None or "critical_size" not in outlook.forecast.derived.index:
        return None
    return outlook.forecast.derived.loc["critical_size"]


def _critical_estimates(analysis: Analysis) -> list[tuple[pd.Series, str]]:
    """The forecast's critical size, or else each fit's, with a sentence."""
    if (row := _critical_row(analysis)) is not None and analysis.forecast is not None:
        size = _spread(row, "individuals", "band")
        sentence = f"The critical size, below which losses outrun gains, is {size}."
        if "critical_density" in analysis.forecast.derived.index:
            density = analysis.forecast.derived.loc["critical_density"]
            sentence += f" In the data's unit of density it is {_spread(density, '', 'band')}."
        return [(row, sentence)]
    found = []
    for name, evidence in analysis.data.items():
        for key in evidence.fit.likelihood.derived().keys() & {"critical_size", "critical_density"}:
            row = evidence.fit.derived().loc[key]
            size = _spread(row, "individuals", "interval")
            found.append((row, f"By the {evidence.used} fit to {name} it is {size}."))
    return found


def _critical(analysis: Analysis) -> list[Finding]:
    estimates = _critical_estimates(analysis)
    sentences = [sentence for _, sentence in estimates] or [
        "That takes a model with an Allee effect, and births and deaths to weigh against it."
    ]
    sentences += [
        f"{_under(model, rival)} it is {_spread(row, 'individuals', 'band')}."
        for model, rival in analysis.rivals.items()
        if (row := _critical_row(rival)) is not None
    ]
    tests = [evidence.test for evidence in analysis.data.values() if evidence.test is not None]
    if estimates and tests and all(test.pvalue > _LEVEL for test in tests):
        sentences.append("This assumes an Allee effect, which the data do not show.")
    brief = "Differs by data set" if estimates else "Not estimated"
    if len(estimates) == 1:
        size = estimates[0][0]["estimate"]
        brief = {0: "None found", math.inf: "No safe size"}.get(
            size, f"{_amount(size)} individuals"
        )
        brief = "Undetermined" if math.isnan(size) else brief
    asked = bool(estimates or analysis.data)
    return [Finding("Where is the critical density?", brief, sentences)] * asked


def _brief_risk(risk: Forecast) -> str:
    if risk.method == "simulate" and risk.probability in (0, 1):
        return "In every path" if risk.probability else "In no path"
    if risk.error_bound >= 1e-3:
        return f"At least {percent(risk.probability)}"
    return percent(max(risk.probability, risk.error_bound))


def _risk(risk: Forecast, rivals: Mapping[str, Outlook]) -> Finding:
    sentences = [risk.headline()]
    if risk.ultimate is not None and risk.horizon < math.inf:
        sentences.append(f"The chance that it ever happens is {percent(risk.ultimate)}.")
    for model, rival in rivals.items():
        if (other := rival.forecast) is not None:
            low, high = map(percent, other.band)
            band = f" (95% band {low} to {high})" * (low != high)
            sentences.append(f"{_under(model, rival)}: {_brief_risk(other).lower()}{band}.")
    if given := [_SETTINGS.get(name, name) for name in risk.basis.assumed if name in PARAMETERS]:
        sentences.append(f"This rests on assumed values: {', '.join(given)}.")
    return Finding("How likely is extinction?", _brief_risk(risk), sentences)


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
        f"{_under(model, rival)}: {_brief_decision(rival.decisions[name]).lower()}."
        for model, rival in analysis.rivals.items()
    ]
    return Finding(_QUESTIONS[name], _brief_decision(decision), sentences)


def findings(analysis: Analysis) -> list[Finding]:
    """The questions that the study can answer, in the order in which a manager asks them."""
    found = (_effect(analysis.data) if analysis.data else []) + _critical(analysis)
    if analysis.forecast is not None:
        found.append(_risk(analysis.forecast, analysis.rivals))
    found += [_decision(name, analysis) for name in analysis.decisions]
    if (plans := analysis.scenarios) is not None and analysis.forecast is not None:
        unit = analysis.forecast.time_unit or "units of time"
        low, high = (percent(p) for p in plans.table["probability"].agg(["min", "max"]))
        sentence = plans.headline().replace("units of time", unit, 1)
        brief = low if low == high else f"{low} to {high}"
        found.append(Finding("How do the scenarios compare?", brief, [sentence]))
    return found


def assumptions(analysis: Analysis) -> list[str]:
    """What the answer takes as given, and what single decisions add to that or change."""
    joint = analysis.study.posterior
    lines = [f"{name}: the same in all the data sets" for name in joint.get("shared", ())]
    if "scale" in joint:
        lines.append(f"scale: {joint['scale']:g} (individuals per unit of density in the data)")
    lines += [f"{name}: multiplied by {by:g}" for name, by in joint.get("convert", {}).items()]
    lines += [f"{name}: {value}" for name, value in joint.get("at", {}).items()]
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
    results, lines, idle = analysis.results(), [], []
    for name, evidence in analysis.data.items():
        fit = evidence.fit
        # Values given in the study can replace everything that a sampled fit estimates.
        enters = not results or any(fit.source in result.sources for result in results)
        if name not in analysis.study.sampled or not enters:
            idle.append(name)
            continue
        estimates = ", ".join(f"{key} {number(value)}" for key, value in fit.params.items())
        lines.append(
            f"For {name}, the {'forecast' if results else 'posterior'} uses the "
            f"{fit.likelihood.title}{f' (best fit: {estimates})' * (len(fit.params) <= 6)}. "
            f"{evidence.reason}".strip()
        )
    if results and idle:
        lines.append(f"Fitted, but not used in the forecast: {', '.join(idle)}.")
    return lines


def cautions(analysis: Analysis) -> list[str]:
    """The warnings, and the notes of the fits used, the posterior and the decisions."""
    lines = list(analysis.warnings)
    for name, evidence in analysis.data.items():
        prefix = f"{name}: " * (len(analysis.data) > 1)
        lines += [prefix + note for note in doubts(evidence.fit)]
    lines += analysis.posterior.notes if analysis.posterior is not None else ()
    lines += [note for decision in analysis.decisions.values() for note in decision.notes]
    return list(dict.fromkeys(lines))


def summary(analysis: Analysis) -> Summary:
    blocks: list[Block] = [*marks(analysis)]
    for finding in findings(analysis):
        blocks += [Heading(f"{finding.question} {finding.brief}"), finding.sentences]
    for heading, lines in (
        ("Assumed, not estimated", assumptions(analysis)),
        ("Models used", choices(analysis)),
        ("Cautions", cautions(analysis)),
    ):
        blocks += [Heading(heading), lines] if lines else []
    return Summary(analysis.study.title, blocks)
