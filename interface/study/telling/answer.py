"""A study's answer in plain words."""

import math
from collections.abc import Mapping
from enum import IntEnum
from typing import Any, NamedTuple

import pandas as pd

from allee.common.basis import Summarised, basis_of
from allee.common.description import BESIDE, Finding
from allee.common.notes import Call, Note, joined, spell
from allee.common.summary import number
from allee.common.wording import capital, first_few, rounded
from allee.estimation.core.fit import Fit
from allee.estimation.core.kinds import FitKind
from allee.estimation.core.parts import Remarks
from allee.estimation.registry import kinds
from allee.estimation.verdicts.testing import HypothesisTest
from allee.estimation.verdicts.wording import (
    CONFOUNDED,
    CRITICAL,
    EVIDENCE,
    NO_EVIDENCE,
    NO_TARGET,
    assumed,
    unbeaten,
    verdict_in_words,
)
from allee.forecasting import registry
from allee.forecasting.goals import ERADICATION, SURE
from allee.forecasting.result import Forecast
from allee.forecasting.wording import band_in_words, percent
from allee.study.checks import inside
from allee.study.outcome import Outcome
from allee.study.outlook import Outlook
from allee.study.sections import sections
from allee.study.spelling import InStudy
from allee.study.telling.cautions import data_prefix

_COMPONENT = (
    "That is one component of an Allee effect: whether it endangers a population depends on "
    "its birth and death rates."
)
_ESTIMATES_SHOWN = 3
_SETTINGS = {"n0": "starting size (n0)", "birth_rate": "birth rate", "death_rate": "death rate"}


class Role(IntEnum):
    """The place of a question in the report. The first that a study has is its chief one."""

    RISK = 0
    ACTION = 1
    SECTION = 2
    EVIDENCE = 3
    ESTIMATES = 4
    RECORD = 5
    UNASKED = 6  # only the JSON has it, so that its entries keep their places


class Question(NamedTuple):
    """A finding, the result that its picture is drawn from, and the table that its advice is on."""

    finding: Finding
    role: Role
    result: Any = None
    table: str = "forecast"

    def spelled(self, sentence: str) -> str:
        return spell(sentence, InStudy(self.table))


def _rival_label(model: str, rival: Outlook) -> str:
    unsettled = rival.posterior is not None and not rival.posterior.converged
    return f"Under {model} (NOT CONVERGED)" if unsettled else f"Under {model}"


def _verdicts(analysis: Outcome) -> dict[str, HypothesisTest]:
    """The test of each data set that has one."""
    return {name: each.test for name, each in analysis.data.items() if each.test is not None}


def _verdict_line(test: HypothesisTest, kind: FitKind) -> str:
    pvalue = f"p = {test.pvalue:.2g}" if test.pvalue >= 1e-4 else "p < 0.0001"
    if test.verdict == NO_EVIDENCE:
        return f"The data do not show one ({pvalue})."
    if test.verdict == CONFOUNDED:
        return verdict_in_words(CONFOUNDED, test.pvalue, test.rivals)
    line = f"{kind.finding or 'The data show one'} ({pvalue})."
    if len(beaten := test.rivals["pvalue"].dropna()):
        line += f" This is not explained by {' or '.join(beaten.index)}."
    return joined(" ", [line, assumed(test.rivals), _COMPONENT if kind.component else ""])


def _effect(analysis: Outcome) -> Question:
    question, tests = "Is there an Allee effect?", _verdicts(analysis)
    if not tests:
        untested = Finding(question, "Not tested", ["No model fitted here has a test for one."])
        return Question(untested, Role.UNASKED)
    lines = (
        data_prefix(analysis.study, name) + _verdict_line(test, kinds()[analysis.data[name].kind])
        for name, test in tests.items()
    )
    verdicts, (first, *others) = {test.verdict for test in tests.values()}, tests
    if EVIDENCE in verdicts:
        brief = "Evidence of one" if len(verdicts) == 1 else "In some of the data"
    else:
        brief = "Confounded: cannot tell" if CONFOUNDED in verdicts else "Not shown"
    table = inside("data", "NAME" if others else first)
    finding = Finding(question, brief, [joined(" ", lines)])
    if NO_EVIDENCE in verdicts:
        finding.sentences.append(Note("Finding none does not rule one out.", code=BESIDE))
    return Question(finding, Role.EVIDENCE, analysis.data[first].fit, table)


def _spread(row: pd.Series, unit: str, what: str) -> str:
    estimate, lower, upper = map(rounded, row[["estimate", "lower", "upper"]])
    if unit and math.isfinite(row["estimate"]):
        estimate += f" {unit}"
    return estimate if lower == upper else f"{estimate} (95% {what} {lower} to {upper})"


def _critical_row(outlook: Outlook) -> pd.Series | None:
    if outlook.forecast is None or "critical_size" not in outlook.forecast.derived.index:
        return None
    return outlook.forecast.derived.loc["critical_size"]


def _critical_estimates(analysis: Outcome) -> list[tuple[pd.Series, str]]:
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
        for key in Remarks.of(evidence.fit.likelihood).derived().keys() & CRITICAL:
            row = evidence.fit.derived().loc[key]
            size = _spread(row, "individuals", "interval")
            found.append((row, f"By the {evidence.used} fit to {name} it is {size}."))
    return found


def _qualification(analysis: Outcome) -> str:
    """Why a critical size may not exist at all; empty if a test found evidence of the effect.

    Where the study forecasts, only the data that it samples can speak for the critical size.
    """
    tests = _verdicts(analysis)
    if analysis.forecast is not None:
        tests = {name: test for name, test in tests.items() if name in analysis.study.sampled}
    if any(test.verdict == EVIDENCE for test in tests.values()):
        return ""
    confounded = [unbeaten(test.rivals) for test in tests.values() if test.verdict == CONFOUNDED]
    if confounded:
        rivals = " or ".join(dict.fromkeys(confounded))
        return f"This assumes an Allee effect, which the data cannot tell from {rivals}."
    if tests:
        return "This assumes an Allee effect, which the data do not show."
    return "This assumes an Allee effect, which was not tested."


def _sure_size(analysis: Outcome) -> str:
    """What must follow a pest's critical size, even in brief."""
    sizes = [(d.answer, d.target) for d in analysis.decisions.values() if d.action == "n0"]
    if (risk := analysis.forecast) is not None and risk.goal == ERADICATION:
        sizes.append((risk.size_for_goal or math.nan, SURE))
    if not (sizes and math.isfinite(sizes[0][0])):
        return ""
    return f"; {rounded(sizes[0][0])} or fewer for a {percent(sizes[0][1])} chance of eradication"


def _beside_critical(analysis: Outcome) -> list[str]:
    """The size that gives the chance asked for, or else the usual one."""
    asked = [each for each in analysis.decisions.values() if each.action in ("n0", "founders")]
    if not asked and analysis.forecast is not None and analysis.forecast.beside_critical_size:
        return [Note(analysis.forecast.beside_critical_size, code=BESIDE)]
    advice = Note("For the size that gives a stated chance, add ", Call("amount_needed"), ".")
    return [Note(NO_TARGET, code=BESIDE), *([] if asked else [advice])]


def _critical(analysis: Outcome) -> list[Question]:
    estimates = _critical_estimates(analysis)
    sentences = [sentence for _, sentence in estimates] or [
        "That takes a model with an Allee effect, and births and deaths to weigh against it."
    ]
    sentences += [
        f"{_rival_label(model, rival)} it is {_spread(row, 'individuals', 'band')}."
        for model, rival in analysis.rivals.items()
        if (row := _critical_row(rival)) is not None
    ]
    if estimates:
        sentences[len(estimates) : len(estimates)] = _beside_critical(analysis)
    qualification = _qualification(analysis) if estimates and analysis.data else ""
    if qualification:
        sentences.append(qualification)
    brief = "Differs by data set" if estimates else "Not estimated"
    if len(estimates) == 1:
        size = estimates[0][0]["estimate"]
        brief = {0: "None found", math.inf: "No safe size"}.get(
            size, f"{rounded(size)} individuals"
        )
        brief = "Undetermined" if math.isnan(size) else brief
        brief = "Under 1 individual" if 0 < size < 1 else brief
        if qualification and size > 0:
            brief += ", if there is an Allee effect"
        brief += _sure_size(analysis)
    finding = Finding("Where is the critical density?", brief, sentences)
    role = Role.EVIDENCE if estimates else Role.UNASKED
    return [Question(finding, role)] if estimates or analysis.data else []


def _risk(risk: Forecast, rivals: Mapping[str, Outlook]) -> Finding:
    """A forecast's own finding, with the answer of each rival model and what was assumed."""
    question, brief, sentences = risk.as_data().finding
    for model, rival in rivals.items():
        if (other := rival.forecast) is not None:
            low, high = map(percent, other.band)
            band = f" (95% band {band_in_words(*other.band)})" if low != high else ""
            said = f"{_rival_label(model, rival)}: {_in_brief(other)}{band}."
            agrees = risk.band[0] <= other.probability <= risk.band[1]
            sentences.append(said if agrees else Note(said, code=BESIDE))
    parameters = registry.parameters()
    given = [name.replace("_", " ") for name in risk.basis.assumed if name in parameters]
    if not risk.basis.estimated:
        sentences.append(Note("Every rate is assumed: none comes from data here.", code=BESIDE))
    elif given:
        sentences.append(Note(f"This rests on assumed values: {', '.join(given)}.", code=BESIDE))
    return Finding(question, brief, sentences)


def _in_brief(result: Summarised) -> str:
    return result.as_data().finding.brief.lower()


def _decision(name: str, analysis: Outcome) -> Finding:
    question, brief, sentences = analysis.decisions[name].as_data().finding
    for model, rival in analysis.rivals.items():
        sentences.append(f"{_rival_label(model, rival)}: {_in_brief(rival.decisions[name])}.")
    return Finding(question, brief, sentences)


def _estimates(name: str, fit: Fit) -> Question:
    """What a data set shows, for a study that asks nothing else."""
    if not (finding := fit.as_data().finding).question:
        table = pd.concat([fit.params, fit.conf_int()], axis=1)
        table.columns = ["estimate", "lower", "upper"]
        each = [f"{key} is {_spread(row, '', 'interval')}" for key, row in table.iterrows()]
        line = f"By the best fit, {first_few(each, _ESTIMATES_SHOWN)}."
        finding = Finding(
            f"What do the data in {name} show?", capital(fit.likelihood.title), [line]
        )
    return Question(finding, Role.ESTIMATES, fit, inside("data", name))


def questions(analysis: Outcome) -> list[Question]:
    """All that the study can answer."""
    found = ([_effect(analysis)] if analysis.data else []) + _critical(analysis)
    for each in analysis.posteriors if analysis.study.integrate else ():
        found.append(Question(each.as_data().finding, Role.EVIDENCE, each))
    plans, risk = analysis.scenarios, analysis.forecast
    if risk is not None:
        found.append(Question(_risk(risk, analysis.rivals), Role.RISK, plans or risk))
    for name, decision in analysis.decisions.items():
        found.append(Question(_decision(name, analysis), Role.ACTION, decision))
    if plans is not None:
        found.append(Question(plans.as_data().finding, Role.ACTION, plans))
    for table, result in analysis.sections.items():
        role = Role.SECTION if table in analysis.study.sections else Role.RECORD
        found.append(Question(sections()[table].finding(result), role, result, table))
    if all(each.role > Role.ESTIMATES for each in found):
        found += [_estimates(name, evidence.fit) for name, evidence in analysis.data.items()]
    return found


def findings(analysis: Outcome) -> list[Finding]:
    """The same as text."""
    return [
        each.finding._replace(sentences=list(map(each.spelled, each.finding.sentences)))
        for each in questions(analysis)
    ]


def assumptions(analysis: Outcome) -> dict[str, str]:
    """What the answer takes as given, and what other questions add to that or change."""
    joint = analysis.study.posterior
    found = dict.fromkeys(joint.get("shared", ()), "the same in all the data sets")
    if "scale" in joint:
        found["scale"] = f"{joint['scale']:g} (individuals per unit of density in the data)"
    found |= {name: f"multiplied by {by:g}" for name, by in joint.get("convert", {}).items()}
    found |= {name: str(value) for name, value in joint.get("at", {}).items()}
    common = {} if analysis.forecast is None else analysis.forecast.basis.assumed
    found |= {_SETTINGS.get(name, name): value for name, value in common.items()}
    for table, result in {**analysis.decisions, **analysis.sections}.items():
        action = "starting size" if table == "n0" else table.replace("_", " ")
        for name, value in basis_of(result).assumed.items():
            if common.get(name) != value:
                label = _SETTINGS.get(name, name)
                found[f"{label}, for the {action}" if label in found else label] = value
    return found


def choices(analysis: Outcome) -> list[str]:
    """Which model each data set gives to the forecast, and why."""
    results, lines, idle = analysis.results(), [], []
    for name, evidence in analysis.data.items():
        fit = evidence.fit
        # Values given in the study can replace everything that a sampled fit estimates.
        enters = not results or any(fit.source in result.sources for result in results)
        if name not in (*analysis.study.sampled, *analysis.rates) or not enters:
            idle.append(name)
            continue
        if evidence.averaged:
            lines.append(
                f"For {name}, the {'forecast' if results else 'posterior'} averages the models "
                f"{', '.join(evidence.averaged)}. {evidence.reason}"
            )
            continue
        estimates = ", ".join(f"{key} {number(value)}" for key, value in fit.params.items())
        best = f" (best fit: {estimates})" if len(fit.params) <= 6 else ""
        lines.append(
            f"For {name}, the {'forecast' if results else 'posterior'} uses the "
            f"{fit.likelihood.title}{best}. {evidence.reason}".strip()
        )
    if results and idle:
        lines.append(f"Fitted, but not used in the forecast: {', '.join(idle)}.")
    return lines
