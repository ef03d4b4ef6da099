"""Observed transitions as a registered kind of fit."""

from allee.common.options import Keyword
from allee.estimation.core.kinds import FitKind
from allee.estimation.transitions.fit import fit_transitions
from allee.estimation.transitions.likelihood import TransitionsLikelihood

KINDS = (
    FitKind(
        "transitions",
        fit_transitions,
        help="A life cycle, from the fates and births of marked individuals.\n\nColumns: stage, "
        "fate (the next stage, or dead) and young. Optionally individuals.",
        example="transitions_simulated --newborn juvenile",
        columns=("stage", "fate", "individuals", "young"),
        options=(Keyword("newborn", "text", "The stage in which young are first counted."),),
        forecastable=True,
        saved={"transitions likelihood": TransitionsLikelihood},
    ),
)
