"""A study's answer in plain words."""

import math
from collections.abc import Mapping

import pandas as pd

from allee.common.basis import SIMULATED, Summarised
from allee.common.description import Finding
from allee.common.notes import Call, Note, cautioned, code_of, distinct, joined, spell
from allee.common.summary import Block, Heading, Summary, number
from allee.common.wording import rounded
from allee.datasets.unused import UNREAD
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
from allee.forecasting.result import Forecast, percent
from allee.study.checks import inside
from allee.study.outcome import Outcome
from allee.study.outlook import Outlook
from allee.study.schema import Study
from allee.study.sections import sections
from allee.study.spelling import InStudy

_UNSETTLED = "NOT CONVERGED: a fit or posterior did not converge, so do not rely on these numbers."
_COMPONENT = (
    "That is one component of an Allee effect: whether it endangers a population depends on "
    "its birth and death rates."
)
_SETTINGS = {"n0": "starting size (n0)", "birth_rate": "birth rate", "death_rate": "death rate"}


def data_prefix(study: Study, name: str) -> str:
    """What opens a line about one data set: its name, if the study has several."""
    return f"{name}: " if len(study.data) > 1 else ""


def marks(analysis: Outcome) -> list[str]:
    """What a reader must see before any number."""
    found: list[str] = []
    if any(source.simulated for source in analysis.sources):
        found.append(SIMULATED)
    if not analysis.converged:
        found.append(_UNSETTLED)
    for name, evidence in analysis.data.items():
        prefix, spelling = data_prefix(analysis.study, name), InStudy(inside("data", name))
        tested = () if evidence.test is None else evidence.test.doubts
        unread = [note for note in evidence.fit.source.notes if code_of(note) in UNREAD]
        doubts = distinct([*unread, *evidence.fit.doubts, *tested])
        found += cautioned(prefix + spell(each, spelling) for each in doubts)
    return found


def _rival_label(model: str, rival: Outlook) -> str:
    unsettled = rival.posterior is not None and not rival.posterior.converged
    return f"Under {model} (NOT CONVERGED)" if unsettled else f"Under {model}"


def _verdicts(analysis: Outcome) -> dict[str, HypothesisTest]:
    """The test of each data set that has one."""
    return {name: each.test for name, each in analysis.data.items() if each.test is not None}


def _verdict_line(test: HypothesisTest, kind: FitKind) -> str:
    pvalue = f"p = {test.pvalue:.2g}" if test.pvalue >= 1e-4 else "p < 0.0001"
    if test.verdict == NO_EVIDENCE:
        return f"The data do not show one ({pvalue}), which does not rule one out."
    if test.verdict == CONFOUNDED:
        return verdict_in_words(CONFOUNDED, test.pvalue, test.rivals)
    line = f"{kind.finding or 'The data show one'} ({pvalue})."
    if len(beaten := test.rivals["pvalue"].dropna()):
        line += f" This is not explained by {' or '.join(beaten.index)}."
    return joined(" ", [line, assumed(test.rivals), _COMPONENT if kind.component else ""])


def _effect(analysis: Outcome) -> list[Finding]:
    question, tests = "Is there an Allee effect?", _verdicts(analysis)
    if not tests:
        return [Finding(question, "Not tested", ["No model fitted here has a test for one."])]
    sentences = []
    for name, test in tests.items():
        line = _verdict_line(test, kinds()[analysis.data[name].kind])
        spelled = spell(line, InStudy(inside("data", name)))
        sentences.append(data_prefix(analysis.study, name) + spelled)
    verdicts = {test.verdict for test in tests.values()}
    if EVIDENCE in verdicts:
        brief = "Evidence of one" if len(verdicts) == 1 else "In some of the data"
    else:
        brief = "Confounded: cannot tell" if CONFOUNDED in verdicts else "Not shown"
    return [Finding(question, brief, sentences)]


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
        return [analysis.forecast.beside_critical_size]
    advice = Note("For the size that gives a stated chance, add ", Call("amount_needed"), ".")
    return [NO_TARGET, *([each.headline() for each in asked] or [advice])]


def _critical(analysis: Outcome) -> list[Finding]:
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
        if qualification and size > 0:
            brief += ", if there is an Allee effect"
        brief += _sure_size(analysis)
    asked = bool(estimates or analysis.data)
    return [Finding("Where is the critical density?", brief, sentences)] if asked else []


def _risk(risk: Forecast, rivals: Mapping[str, Outlook]) -> Finding:
    """A forecast's own finding, with the answer of each rival model and what was assumed."""
    question, brief, sentences = risk.as_data().finding
    for model, rival in rivals.items():
        if (other := rival.forecast) is not None:
            low, high = map(percent, other.band)
            band = f" (95% band {low} to {high})" if low != high else ""
            sentences.append(f"{_rival_label(model, rival)}: {_in_brief(other)}{band}.")
    parameters = registry.parameters()
    if given := [_SETTINGS.get(name, name) for name in risk.basis.assumed if name in parameters]:
        sentences.append(f"This rests on assumed values: {', '.join(given)}.")
    return Finding(question, brief, sentences)


def _in_brief(result: Summarised) -> str:
    return result.as_data().finding.brief.lower()


def _decision(name: str, analysis: Outcome) -> Finding:
    question, brief, sentences = analysis.decisions[name].as_data().finding
    for model, rival in analysis.rivals.items():
        sentences.append(f"{_rival_label(model, rival)}: {_in_brief(rival.decisions[name])}.")
    return Finding(question, brief, sentences)


def _spelled(finding: Finding, table: str) -> Finding:
    return finding._replace(sentences=[spell(line, InStudy(table)) for line in finding.sentences])


def findings(analysis: Outcome) -> list[Finding]:
    """The questions that the study can answer, in the order in which a manager asks them."""
    found = (_effect(analysis) if analysis.data else []) + _critical(analysis)
    if analysis.study.integrate:
        found += [posterior.as_data().finding for posterior in analysis.posteriors]
    if analysis.forecast is not None:
        found.append(_risk(analysis.forecast, analysis.rivals))
    found += [_decision(name, analysis) for name in analysis.decisions]
    if analysis.scenarios is not None:
        found.append(analysis.scenarios.as_data().finding)
    found = [_spelled(finding, "forecast") for finding in found]
    for table, result in analysis.sections.items():
        found.append(_spelled(sections()[table].finding(result), table))
    return found


def assumptions(analysis: Outcome) -> list[str]:
    """What the answer takes as given, and what single decisions add to that or change."""
    joint = analysis.study.posterior
    lines = [f"{name}: the same in all the data sets" for name in joint.get("shared", ())]
    if "scale" in joint:
        lines.append(f"scale: {joint['scale']:g} (individuals per unit of density in the data)")
    lines += [f"{name}: multiplied by {by:g}" for name, by in joint.get("convert", {}).items()]
    lines += [f"{name}: {value}" for name, value in joint.get("at", {}).items()]
    common = {} if analysis.forecast is None else analysis.forecast.basis.assumed
    lines += [f"{_SETTINGS.get(name, name)}: {value}" for name, value in common.items()]
    for table, decision in analysis.decisions.items():
        action = "starting size" if table == "n0" else table.replace("_", " ")
        lines += [
            f"{_SETTINGS.get(name, name)}: {value}, for the {action}"
            for name, value in decision.basis.assumed.items()
            if common.get(name) != value
        ]
    return lines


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


def cautions(analysis: Outcome) -> list[str]:
    """The warnings, and the notes of the fits used, the posterior and the decisions."""
    lines, told = list(analysis.warnings), set[str]()
    for name, evidence in analysis.data.items():
        prefix, spelling = data_prefix(analysis.study, name), InStudy(inside("data", name))
        for note in evidence.fit.basis.notes:
            lines.append(prefix + spell(note, spelling))
            told.add(prefix + note)
    decisions = {f"decisions.{name}": result for name, result in analysis.decisions.items()}
    posteriors = [("posterior", posterior) for posterior in analysis.posteriors]
    for table, result in [*posteriors, *decisions.items(), *analysis.sections.items()]:
        for note in getattr(result, "notes", ()):
            if note not in told:  # one note may be spelled differently for two tables
                lines.append(spell(note, InStudy(table)))
                told.add(note)
    return list(dict.fromkeys(lines))


def _what_was_read(analysis: Outcome) -> list[str]:
    sources = [evidence.fit.source for evidence in analysis.data.values()]
    if analysis.study.integrate:
        sources += analysis.posteriors[0].sources
    return [f"{source.name}. {source.account}" for source in sources if source.account]


def summary(analysis: Outcome) -> Summary:
    blocks: list[Block] = [*marks(analysis)]
    for finding in findings(analysis):
        blocks += [Heading(f"{finding.question} {finding.brief}"), finding.sentences]
    for heading, lines in (
        ("Assumed, not estimated", assumptions(analysis)),
        ("Data", _what_was_read(analysis)),
        ("Models used", choices(analysis)),
        ("Cautions", cautions(analysis)),
    ):
        blocks += [Heading(heading), lines] if lines else []
    return Summary(analysis.study.title, blocks)
