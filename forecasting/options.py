"""The options that forecasts and decisions share."""

from allee.common.options import CONVERT, DURATION, POSITIVE, SCALE, SEED, SIZE, Keyword, between
from allee.common.wording import in_a_row
from allee.forecasting import registry
from allee.forecasting.draws.resolver import MOST_DRAWS
from allee.forecasting.engine import MOST_PATHS
from allee.forecasting.goals import GOALS

BASELINE = "baseline"
"""The scenario with no changes, in a study and on the command line."""

HORIZON = Keyword(
    "horizon", "number", "How far ahead, in the rates' unit of time, or inf.", limits=DURATION
)
N0 = Keyword("n0", "start", "Individuals at the start. By default a census's last count.")
GOAL = Keyword("goal", "text", "persistence, or eradication for a pest.", GOALS)
TARGET = Keyword("target", "number", "A size that counts as recovery.", limits=POSITIVE)
PATHS = Keyword("paths", "whole", "Populations to simulate.", limits=between(400, MOST_PATHS))
DRAWS = Keyword("draws", "whole", "Parameter draws to use.", limits=between(20, MOST_DRAWS))

POPULATION = (
    Keyword("threshold", "number", "The size that counts as extinct.", limits=SIZE),
    Keyword(
        "varying",
        "parameters",
        'Multiply a rate: "birth_rate=schedule([0, 0.25], [4, 0], period=1)".',
    ),
    SCALE,
    CONVERT,
)
"""What a scenario may change, besides the start, the model and the model's own options."""

OF_ANY_FORECAST = (
    *POPULATION,
    Keyword("method", "text", "exact (where possible) or simulate.", ("exact", "simulate")),
    DRAWS,
    PATHS,
    Keyword("cap", "whole", "Stop following a path at this size.", limits=between(1, 10**15)),
    Keyword("time_unit", "text", "A name for the unit of time. It converts nothing."),
    SEED,
)

# For the calls that start from counts.
LOST = Keyword(
    "threshold",
    "number",
    "The size that counts as lost: 0, or a tenth of an index's last value.",
    limits=SIZE,
)
KNOWN = (
    Keyword(
        "closed", "flag", "Whether nobody arrives. By default, unless counts came back from 0."
    ),
    Keyword("sexes", "flag", "Whether the counts hold both sexes, as they do by default."),
    Keyword("generation_time", "number", "In the unit of the times.", limits=POSITIVE),
)
INDIVIDUALS = Keyword(
    "individuals",
    "flag",
    "Whether counts are of individuals, not an index. By default, if all are whole.",
)
CENSUS_DRAWS = between(100, MOST_DRAWS)


def model_options() -> dict[str, Keyword]:
    """The choice of a model, and each parameter and setting as the first model to take it has it.

    Settings that can be given only in Python are left out.
    """
    models = registry.models()
    choice = (
        f"{in_a_row(models, 'or')}; or a life cycle's .toml or .json. By default the posterior's."
    )
    found = {"model": Keyword("model", "model", choice)}
    for name, parameter in registry.parameters().items():
        found.setdefault(name, Keyword(name, "parameter", parameter.help))
    for model in models.values():
        for setting in model.settings:
            if setting.type:
                found.setdefault(setting.name, setting)
    return found | {k: v for k, v in registry.of_life_cycles().items() if k not in found}
