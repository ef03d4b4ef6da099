"""Captures as a registered kind of fit."""

from allee.common.options import POSITIVE, Keyword
from allee.estimation.captures import inp
from allee.estimation.captures.fit import CaptureFit, fit_captures
from allee.estimation.captures.histories import COLUMNS
from allee.estimation.captures.likelihood import CaptureLikelihood
from allee.estimation.core.display import PROFILE, Display, Plot
from allee.estimation.core.kinds import FitKind

OCCASIONS = Keyword("occasions", "numbers", "The time of each occasion, or the first alone.")
STATES = Keyword("states", "texts", "Every state, to confirm a rare one.", hint="STATE")
GROUPS = Keyword("groups", "texts", "Name an .inp file's columns of frequencies.", hint="NAME")

KINDS = (
    FitKind(
        "captures",
        fit_captures,
        help="Apparent survival, from marked animals that are not always seen.\n\nColumns: history "
        "(or ch), as 0110; or one for each year; or animal and time, with any state. Optionally "
        "frequency, lost, age and covariates. Or MARK's .inp file.",
        example="birds_captures_simulated --survival age",
        columns=COLUMNS,
        options=(
            Keyword("survival", "text", 'A formula, as "sex + time"; by default constant.'),
            Keyword("recapture", "text", 'A formula, as "time"; by default constant.'),
            OCCASIONS,
            Keyword("covariates", "data", 'Of years, as {"flood": [0, 1, 1, 0]}.'),
            Keyword("oldest", "number", "The age from which all are alike.", limits=POSITIVE),
            STATES,
            GROUPS,
            Keyword("overdispersion", "flag", "Allow for the tests' c-hat.", default=False),
            Keyword("c_hat", "number", "Allow for this overdispersion.", limits=POSITIVE),
        ),
        forecastable=True,
        saved={"capture likelihood": CaptureLikelihood, "capture fit": CaptureFit},
        display=Display(
            plots=(
                Plot("rates", "captures.rates", "Apparent survival and recapture."),
                Plot("sightings", "captures.sightings", "Marked animals seen, and expected."),
                PROFILE,
            ),
            x_may_be_log=False,
        ),
        own_files=(inp.SUFFIX,),
    ),
)
