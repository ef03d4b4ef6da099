"""Do the tables fit the model and one another, and what is each rate known from?"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from allee.common.checks import Array
from allee.common.draws import evenly
from allee.common.notes import Blank, Note, Option, as_doubts, doubt
from allee.common.wording import in_a_row
from allee.estimation.captures.parts import APPARENT, departures
from allee.estimation.integrated.likelihoods import (
    CountsLikelihood,
    MarksLikelihood,
    TableLikelihood,
)
from allee.estimation.integrated.structure import IMMIGRANTS, Structure
from allee.estimation.integrated.target import Target

AGREEMENT = "agreement"
QUESTIONS = {
    "counts": "does each count follow from those before it?",
    "captures": "are marked animals seen again when they should be?",
    "broods": "do the young vary among years as they should?",
    AGREEMENT: "do the counts grow as fast as the rates say?",
}
_LEVEL = 0.01
_REPLICATES, _AT_ONCE = 1000, 100
_STEP = 1e-3
_TESTABLE = 0.1  # the share of the counts' information on growth that no rate may absorb
_UNINFORMED = 0.7  # a posterior this wide, beside its prior, has learned little


def _unexplained_growth(counts: CountsLikelihood, params: Array) -> float:
    """A score test, as z, of a factor on all survival and fertility that only the counts see.

    The rates are integrated out by Louis's (1982) identity: the score is its posterior mean, and
    the information is its mean less the score's variance. NaN if a rate absorbs the factor.
    """
    low, here, high = (
        np.array([each.terms.sum() for each in counts.filtered(params, np.exp(shift))])
        for shift in (-_STEP, 0.0, _STEP)
    )
    score, whole = (high - low) / (2 * _STEP), np.mean(2 * here - high - low) / _STEP**2
    information = whole - score.var()
    if information > _TESTABLE * whole > 0:
        return float(score.mean() / np.sqrt(information))
    # The whole information is an upper bound, so a large score still shows a conflict.
    least = score.mean() / np.sqrt(_TESTABLE * whole) if whole > 0 else 0.0
    return float(least) if abs(least) > special.ndtri(1 - _LEVEL / 2) else np.nan


def predictive_checks(
    tables: Mapping[str, TableLikelihood], params: Array, rng: np.random.Generator
) -> pd.DataFrame:
    """A row for each table, and one for their agreement.

    For a table, `statistic` is its mean discrepancy over that of its replicates, and `pvalue` the
    share of replicates that lie at least as far from their draw (Gelman, Meng and Stern 1996).
    """
    params, found = params[evenly(len(params), min(len(params), _REPLICATES))], {}
    for label, table in tables.items():
        parts = np.array_split(params, -(-len(params) // _AT_ONCE))
        own, other = np.hstack([table.discrepancies(part, rng) for part in parts])
        found[label] = (
            own.mean() / max(other.mean(), 1e-9),
            (1 + np.sum(other >= own)) / (1 + len(own)),
        )
    if isinstance(counts := tables.get("counts"), CountsLikelihood):
        z = _unexplained_growth(counts, params)
        found[AGREEMENT] = z, 2 * special.ndtr(-abs(z))
    return pd.DataFrame(found.values(), list(found), ["statistic", "pvalue"])


def _disagreement(z: float, structure: Structure) -> Note:
    opening = "The tables disagree: the counts "
    if z < 0:
        return doubt(
            f"{opening}grow more slowly than survival and fecundity allow, so the risk may be too "
            "low. Perhaps some females do not breed, failed broods went unrecorded, or the "
            "population is crowded.",
            code="tables-disagree",
        )
    remedy = Note(" Try ", Option("immigration", True, "integrate"), ".")
    return doubt(
        f"{opening}grow faster than survival and fecundity allow. Perhaps animals arrive from "
        "elsewhere, marks are lost or broods are missed. The estimates are a compromise.",
        "" if IMMIGRANTS in structure.unknown else remedy,
        code="tables-disagree",
    )


def misfits(checks: pd.DataFrame, tables: Mapping[str, TableLikelihood]) -> list[Note]:
    """A doubt if the tables plainly disagree, and one for those that plainly fit poorly."""
    structure, notes = next(iter(tables.values())).structure, []
    failed = checks[checks["pvalue"] < _LEVEL]
    if AGREEMENT in failed.index:
        notes.append(_disagreement(failed["statistic"][AGREEMENT], structure))
    if len(strays := failed["statistic"].drop(AGREEMENT, errors="ignore")):
        notes.append(
            doubt(
                f"The {in_a_row(strays.index)} fit the integrated model poorly: they stray "
                f"{in_a_row(f'{times:.2g}' for times in strays)} times as far as chance would take "
                "them. So its intervals are too narrow, and its risks may be too low.",
                ""
                if structure.varying
                else Note(" Try ", Option("yearly", True, "integrate"), "."),
                code="poor-fit",
            )
        )
    if isinstance(marks := tables.get("captures"), MarksLikelihood):
        notes += [*as_doubts(departures(marks.checks).values()), APPARENT]
    return notes


def known_from(tables: Mapping[str, TableLikelihood]) -> dict[str, str]:
    """For each unknown rate the table that measures it, or else "counts only" or "prior only"."""
    otherwise = "counts only" if "counts" in tables else "prior only"
    return {
        name: next((label for label, table in tables.items() if name in table.informs), otherwise)
        for name in next(iter(tables.values())).structure.unknown
    }


def weakly_known(
    origins: Mapping[str, str], draws: pd.DataFrame, target: Target, given: Mapping[str, object]
) -> list[Note]:
    """Notes on the rates that no table measures, and on those that the prior decides."""
    notes = []
    indirect = [name for name, origin in origins.items() if origin == "counts only"]
    if indirect:
        verb = "is" if len(indirect) == 1 else "are"
        text = f"{in_a_row(indirect)} {verb} known only through the counts"
        if len(set(indirect) - set(given)) > 1:
            text += ", which can hardly tell them apart. So each rests on the priors of the others."
            notes.append(doubt(text, code="only-through-counts"))
        else:
            text += ", as what the other rates leave unexplained. Any bias in those ends up here."
            notes.append(Note(text, code="only-through-counts"))
    shares = np.array([0.1, 0.9, 0.95])
    prior = pd.DataFrame(target.prior_quantiles(shares), shares, list(target.priors))
    found = draws[list(prior)].quantile(shares)
    kept = (found.loc[0.9] - found.loc[0.1]) / (prior.loc[0.9] - prior.loc[0.1])
    vague = [name for name in prior if kept[name] > _UNINFORMED]
    pressed = [
        name
        for name in prior
        if name not in (*vague, *given, *target.structure.chances)
        and found.loc[0.9, name] > prior.loc[0.95, name]
    ]
    for names, words, code in (
        (vague, "The data say little of {}: the posterior is mostly the prior.", "prior-driven"),
        (pressed, "The top of the default prior limits {}.", "prior-limit"),
    ):
        if names:
            another = Option("priors", {names[0]: Blank()}, "integrate")
            note = Note(
                words.format(in_a_row(names)), " Try another, with ", another, ".", code=code
            )
            notes.append(note if set(names) <= set(given) else doubt(note))
    return notes
