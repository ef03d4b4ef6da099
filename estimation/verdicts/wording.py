"""The verdict of a test for an Allee effect, and its wording wherever it is shown."""

from collections.abc import Mapping

import pandas as pd

from allee.common.notes import Call, Note, joined, sentences
from allee.common.summary import significance

LEVEL = 0.05
EVIDENCE, CONFOUNDED, NO_EVIDENCE = "evidence", "confounded", "no evidence"
CRITICAL = frozenset({"critical_size", "critical_density"})
"""The quantities that exist only if there is an Allee effect."""
NO_TARGET = "Chance can carry a population across the critical size, so that size is no target."


def rival_table(rows: Mapping[str, tuple[float, str, str, str]] | None = None) -> pd.DataFrame:
    """The table of `HypothesisTest.rivals`, from each rival's name and its row."""
    rows = rows or {}
    columns = ["pvalue", "method", "assumption", "remedy"]
    index = pd.Index(list(rows), name="rival")
    # Object columns, because pandas' own strings would drop the options that a message mentions.
    table = pd.DataFrame(list(rows.values()), index, columns, dtype=object)
    return table.astype({"pvalue": float})


def verdict_of(pvalue: float, rivals: pd.DataFrame) -> str:
    """The verdict, from the plain p-value and those with each rival allowed for."""
    if not pvalue <= LEVEL:
        return NO_EVIDENCE
    return CONFOUNDED if (rivals["pvalue"] > LEVEL).any() else EVIDENCE


def unbeaten(rivals: pd.DataFrame) -> str:
    """The names of the rivals that could explain the data, joined by "or"."""
    return " or ".join(rivals.index[rivals["pvalue"] > LEVEL])


def assumed(rivals: pd.DataFrame) -> str:
    """A sentence on the rivals that the data cannot show; empty if there are none."""
    clauses = rivals.loc[rivals["pvalue"].isna(), "assumption"]
    if clauses.empty:
        return ""
    return Note("This assumes that ", joined(", and that ", clauses), ".")


def qualification_in_words(verdict: str, pvalue: float, rivals: pd.DataFrame) -> Note:
    """What must follow a critical size, given the verdict of a large-sample test."""
    check = f"large-sample {significance(pvalue)}"
    if verdict == CONFOUNDED:
        finding = f"cannot tell from {unbeaten(rivals)}, so there may be no critical size at all"
    elif verdict == NO_EVIDENCE:
        finding = f"do not clearly show ({check}), so there may be no critical size at all"
    else:
        finding = f"support ({check})"
    return sentences(
        Note(
            f"The critical size rests on an Allee effect, which these data {finding}.",
            code="critical-size-qualified",
        ),
        assumed(rivals) if verdict == EVIDENCE else "",
        Note("For the full verdict use ", Call("allee_test"), "."),
    )


def _with_pvalues(rivals: pd.DataFrame, joiner: str) -> str:
    return joiner.join(f"{name} ({significance(p)})" for name, p in rivals["pvalue"].items())


def verdict_in_words(verdict: str, pvalue: float, rivals: pd.DataFrame) -> Note:
    """The verdict, the rivals that it rests on, and the data that would settle any that remain."""
    plain = significance(pvalue)
    if verdict == NO_EVIDENCE:
        return Note(
            f"No evidence of an Allee effect ({plain}), which does not show that there is none.",
            code="no-evidence",
        )
    if verdict == CONFOUNDED:
        remaining = rivals[rivals["pvalue"] > LEVEL]
        named = _with_pvalues(remaining, ", or for ")
        finding = Note(
            "Confounded: these data cannot tell an Allee effect from another explanation. The "
            f"plain test rejects ({plain}), but not once it allows for {named}.",
            code="confounded",
        )
        return sentences(finding, *dict.fromkeys(remaining["remedy"]))
    parts = [Note(f"Evidence of an Allee effect ({plain}).", code="evidence")]
    tested = rivals[rivals["pvalue"].notna()]
    if len(tested):
        named = _with_pvalues(tested, ", and for ")
        parts.append(Note(f"It stands when the test allows for {named}."))
    if rivals.empty:
        parts.append(Note("No rival explanation was tested."))
    return sentences(*parts, assumed(rivals))
