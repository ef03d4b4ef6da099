"""The fields of each type in a saved file, and the attributes that they stand for.

A name here is part of the file format and never changes, though the class may. After changing
a class:

- if an attribute was renamed, say so in `attributes`;
- if one is new, list it in `optional`, with the value that it has in files written without it;
- if a field's meaning changed, add a step to `migrations`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from allee.common.basis import Basis, Source
from allee.common.notes import Blank, Call, Option
from allee.datasets.table import Table
from allee.estimation.bayes.average import AveragedPosterior
from allee.estimation.bayes.given import GivenPosterior
from allee.estimation.bayes.joint import Link
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.census.learned.likelihood import LearnedLikelihood
from allee.estimation.census.learned.posterior import CensusPosterior, LearnedFit
from allee.estimation.census.learned.sites import SitesLikelihood
from allee.estimation.core.contract import Solution
from allee.estimation.core.fit import Fit
from allee.estimation.core.held import Held
from allee.estimation.demography import Demography
from allee.estimation.integrated import likelihoods as integrated
from allee.estimation.integrated.posterior import IntegratedPosterior
from allee.estimation.power import Power, ReplicatesNeeded
from allee.estimation.verdicts.testing import HypothesisTest
from allee.estimation.verdicts.wording import rival_table
from allee.forecasting.census.forecast import CensusForecast
from allee.forecasting.census.hindcast import Hindcast
from allee.forecasting.decisions import Absence, Decision, ReleasePlans, Scenarios
from allee.forecasting.goals import PERSISTENCE
from allee.forecasting.poeciliopsis.forecast import CoexistenceForecast
from allee.forecasting.result import Forecast
from allee.forecasting.stages.build import LifeCycle
from allee.forecasting.stages.demography import StageDemography
from allee.forecasting.stages.stated import Distribution
from allee.forecasting.status.red_list_result import RedList
from allee.forecasting.status.screen_result import Screening


@dataclass(frozen=True)
class Record:
    """How one class is written.

    Attributes
    ----------
    required
        The fields that every file has, separated by spaces.
    optional
        Fields that a file may lack, each with the value that it then has.
    attributes
        The attribute, and keyword of the constructor, of each field that is named otherwise.
    derived
        Fields that follow from the others. They are written for readers in other languages.
    """

    cls: type
    required: str
    optional: Mapping[str, Any] = field(default_factory=dict)
    attributes: Mapping[str, str] = field(default_factory=dict)
    derived: tuple[str, ...] = ()

    @property
    def fields(self) -> dict[str, str]:
        """Each field's name in a file, and its attribute."""
        names = [*self.required.split(), *self.optional, *self.derived]
        return {name: self.attributes.get(name, name) for name in names}

    def extended(self, cls: type, required: str = "", **optional: Any) -> "Record":
        """The record of a subclass, which has these fields besides."""
        both = {**self.optional, **optional}
        return replace(self, cls=cls, required=f"{self.required} {required}", optional=both)


FIT = Record(Fit, "likelihood solution")
_FORECAST = Record(
    Forecast,
    "title method table per_draw seed event time_unit time_quantiles sizes derived causes "
    "error_bound paths capped basis notes process references",
    {
        "qualifications": (),
        "statistics": pd.DataFrame(),
        "goal": PERSISTENCE,
        "size_for_goal": None,
        "courses": pd.DataFrame(),
        "sites": pd.DataFrame(),
        "site_sizes": pd.DataFrame(),
        "target": None,
    },
)

# The likelihoods, and the fits that add no fields to `Fit`, are named by `FitKind.saved`.
RECORDS = {
    # Parts of results
    "source": Record(Source, "name simulated citation headers units notes", {"account": ""}),
    "table": Record(Table, "frame source found"),
    "solution": Record(Solution, "estimate llf covariance point beyond converged"),
    "link": Record(Link, "columns factors"),
    "basis": Record(
        Basis,
        "estimated assumed sources notes plug_in",
        {"learned": {}},
        derived=("converged", "doubts"),
    ),
    "distribution": Record(Distribution, "name arguments keywords"),
    # Parts of messages
    "option": Record(Option, "name value call"),
    "call": Record(Call, "name"),
    "blank": Record(Blank, "hint"),
    # Results
    "fit": FIT,
    "demography": Record(
        Demography, "table draws schedule sources assumed seed notes", {"doubts": ()}
    ),
    "power": Record(
        Power, "power mc_error design rho theta alpha method simulations bootstraps seed notes"
    ),
    "replicates needed": Record(ReplicatesNeeded, "replicates mc_error target analysis table"),
    "test": Record(
        HypothesisTest,
        "name null statistic pvalue method source df boundary replicates seed notes df_error",
        {"verdict": None, "rivals": rival_table(), "doubts": ()},
    ),
    "posterior": Record(
        Posterior,
        "draws fits links units priors diagnostics converged chains steps seed notes covariates",
        {"given_priors": {}},
    ),
    "forecast": _FORECAST,
    "coexistence forecast": _FORECAST.extended(CoexistenceForecast, "coexistence plug_in"),
    "decision": Record(
        Decision,
        "title action outcome target horizon answer probability mc_error mc_interval per_draw "
        "curve most draws paths seed time_unit error_bound basis notes",
        {"goal": "", "largest": None, "at_most": None, "years": 0, "who": ""},
    ),
    "absence": Record(
        Absence, "title table detection draws paths seed time_unit error_bound basis notes"
    ),
    "release plans": Record(
        ReleasePlans,
        "title total horizon table schedules reasons draws paths seed time_unit basis notes",
    ),
    "red list": Record(
        RedList,
        "table windows window risks sites sizes observed changes generation_time year a1 "
        "threshold seed source converged doubts notes",
        {"verdicts": pd.DataFrame(), "mature": 1.0, "mature_individuals": None},
    ),
    "life cycle": Record(LifeCycle, "arguments"),
    "stage demography": Record(
        StageDemography,
        "table stable_stages reproductive_values elasticities importance outcome seed basis notes",
        {"time_unit": "steps"},
    ),
    "screening": Record(Screening, "table horizon false_discovery draws seed source doubts notes"),
    "scenarios": Record(
        Scenarios,
        "title horizon table curves per_draw events settings seed time_unit paths error_bound "
        "basis notes",
        {"goal": PERSISTENCE, "target": None, "required": {}},
    ),
}
RECORDS |= {
    "learned likelihood": Record(LearnedLikelihood, "table model options names response"),
    "sites likelihood": Record(SitesLikelihood, "table model options names response"),
    "held likelihood": Record(Held, "table model options names response"),
    "learned fit": FIT.extended(LearnedFit),
    "census posterior": RECORDS["posterior"].extended(
        CensusPosterior, "weights own_draws", wider_draws=None
    ),
    "averaged posterior": RECORDS["posterior"].extended(
        AveragedPosterior, "members weights method"
    ),
    "given posterior": RECORDS["posterior"].extended(GivenPosterior, "source"),
    "integrated posterior": RECORDS["posterior"].extended(IntegratedPosterior, "checks sampler"),
    **{
        f"{cls.kind.replace('_', ' ')} likelihood": Record(
            cls, "table model options names response"
        )
        for cls in integrated.LIKELIHOODS
    },
    "hindcast": Record(Hindcast, "table predictions observed holdout source seed notes"),
    "census forecast": _FORECAST.extended(
        CensusForecast,
        "counts models halving posterior",
        sensitivity=pd.DataFrame(),
        sites=pd.DataFrame(),
    ),
}

# A likelihood is rebuilt from the first three, and checked against the names of its parameters.
# One first saved in format 1 also has "formula_version", which keeps that coding of its formula.
LIKELIHOOD_FIELDS = ("table", "model", "options", "names", "response")
