"""The methods paragraph of a report, its references, and the versions behind it."""

import platform
import re
from collections.abc import Iterable
from importlib import metadata

import allee
from allee.estimation.bayes.average import AveragedPosterior
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.census.learned.posterior import CensusPosterior
from allee.forecasting.result import Forecast
from allee.study.evidence import Evidence
from allee.study.outcome import Outcome
from allee.study.sections import sections

REFERENCES = {
    "Benjamini and Hochberg 1995": "Benjamini, Y. and Hochberg, Y. 1995. Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57:289-300.",
    "Bliss and Fisher 1953": "Bliss, C. I. and Fisher, R. A. 1953. Fitting the negative binomial "
    "distribution to biological data. Biometrics 9:176-200.",
    "Crawford and Suchard 2012": "Crawford, F. W. and Suchard, M. A. 2012. Transition "
    "probabilities for general birth-death processes with applications in ecology, genetics, and "
    "evolution. Journal of Mathematical Biology 65:553-580.",
    "Cutler and Ederer 1958": "Cutler, S. J. and Ederer, F. 1958. Maximum utilization of the life "
    "table method in analyzing survival. Journal of Chronic Diseases 8:699-712.",
    "Dennis 1989": "Dennis, B. 1989. Allee effects: population growth, critical density, and the "
    "chance of extinction. Natural Resource Modeling 3:481-538.",
    "Dennis, Munholland and Scott 1991": "Dennis, B., Munholland, P. L. and Scott, J. M. 1991. "
    "Estimation of growth and extinction parameters for endangered species. Ecological Monographs "
    "61:115-143.",
    "Dennis, Ponciano, Lele, Taper and Staples 2006": "Dennis, B., Ponciano, J. M., Lele, S. R., "
    "Taper, M. L. and Staples, D. F. 2006. Estimating density dependence, process noise, and "
    "observation error. Ecological Monographs 76:323-341.",
    "Fisher, Corbet and Williams 1943": "Fisher, R. A., Corbet, A. S. and Williams, C. B. 1943. "
    "The relation between the number of species and the number of individuals in a random sample "
    "of an animal population. Journal of Animal Ecology 12:42-58.",
    "Foreman-Mackey et al. 2013": "Foreman-Mackey, D., Hogg, D. W., Lang, D. and Goodman, J. 2013. "
    "emcee: the MCMC hammer. Publications of the Astronomical Society of the Pacific 125:306-312.",
    "Harvey 1989": "Harvey, A. C. 1989. Forecasting, Structural Time Series Models and the Kalman "
    "Filter. Cambridge University Press.",
    "Yao et al. 2018": "Yao, Y., Vehtari, A., Simpson, D. and Gelman, A. 2018. Using stacking to "
    "average Bayesian predictive distributions. Bayesian Analysis 13:917-1007.",
    "IUCN 2012": "IUCN 2012. IUCN Red List Categories and Criteria: Version 3.1. Second edition.",
    "Kendall 1948": "Kendall, D. G. 1948. On some modes of population growth leading to R. A. "
    "Fisher's logarithmic series distribution. Biometrika 35:6-15.",
    "Moore 1975": "Moore, W. S. 1975. Stability of small unisexual-bisexual populations of "
    "Poeciliopsis (Pisces: Poeciliidae). Ecology 56:791-808.",
    "Self and Liang 1987": "Self, S. G. and Liang, K.-Y. 1987. Asymptotic properties of maximum "
    "likelihood estimators and likelihood ratio tests under nonstandard conditions. Journal of the "
    "American Statistical Association 82:605-610.",
}
_ABBREVIATIONS = {
    "RH": "mating follows a rectangular hyperbola, with half the females mated at density theta",
    "NE": "the share of females unmated falls as a negative exponential, at rate beta",
    "SL": "the simple linear process, with no Allee effect",
    "BC": "bimolecular collisions, with births per head in proportion to density",
}
_PACKAGES = ("numpy", "scipy", "pandas", "numba", "emcee", "arviz", "matplotlib")


def _listed(items: Iterable[str]) -> str:
    *others, last = items
    return f"{', '.join(others)} and {last}" if others else last


def _cited(title: str, references: Iterable[str]) -> str:
    works = "; ".join(references)
    return f"the {title} ({works})" if works else f"the {title}"


def _fitting(name: str, evidence: Evidence) -> list[str]:
    models = [fit.likelihood for fit in evidence.fits.values()]
    cited = (_cited(model.title, model.references) for model in models)
    how = _listed(dict.fromkeys(model.method for model in models))
    sentences = [f"To the data set {name} we fitted {_listed(cited)}, by {how}."]
    if evidence.comparison is not None:
        criterion = "AICc" if evidence.comparison.attrs["criterion"] == "aicc" else "AIC"
        sentences.append(f"Models were ranked by {criterion}.")
    if (test := evidence.test) is not None:
        if test.replicates:
            law = f"a parametric bootstrap of {len(test.replicates):,} replicates"
        else:
            law = "its large-sample distribution"
            if test.boundary:
                law += " (Self and Liang 1987)"
        sentences.append(
            f"The hypothesis that {test.null} was tested by likelihood ratio, against {law}."
        )
        if len(tested := test.rivals["pvalue"].dropna()):
            sentences.append(
                "We counted it as evidence of an Allee effect only if the test also rejected at "
                f"5% when allowing, in turn, for {_listed(tested.index)}."
            )
    return sentences


def _sampling(posterior: Posterior) -> list[str]:
    if isinstance(posterior, AveragedPosterior):
        own = [line for member in posterior.members.values() for line in _sampling(member)]
        cited = " (Yao et al. 2018)" if posterior.method == "stacking" else ""
        return [
            *own,
            f"The models were averaged with weights {posterior.describe_weights()}{cited}.",
        ]
    if isinstance(posterior, CensusPosterior):
        return [
            f"The models ({_listed(posterior.weights.index)}) were weighted by their posterior "
            f"probabilities, and we drew {len(posterior.draws):,} values from the average. The "
            f"priors were {posterior.priors['all']}, and are listed with the diagnostics."
        ]
    how = "exactly, the priors being conjugate"
    if posterior.steps:
        checks = posterior.diagnostics
        how = (
            f"with emcee (Foreman-Mackey et al. 2013), in {posterior.chains} independent ensembles "
            f"of {posterior.steps:,} steps; the largest R-hat was {checks['rhat'].max():.3f} and "
            f"the smallest effective sample size {checks.iloc[:, 1:].min(axis=None):,.0f}"
        )
    titles = _listed(f"the {fit.likelihood.title}" for fit in posterior.fits.values())
    priors = "; ".join(f"{name}: {prior}" for name, prior in posterior.priors.items())
    return [
        f"We drew {len(posterior.draws):,} values from the "
        f"{'joint ' if len(posterior.fits) > 1 else ''}posterior of {titles} {how}.",
        "" if posterior.converged else "The sampler did not converge.",
        f"The priors, in the notation of scipy.stats, were {priors}."
        if len(posterior.priors) <= 6
        else "The priors are listed with the diagnostics.",
    ]


def _forecasting(risk: Forecast) -> str:
    process, count = _cited(risk.process, risk.references), len(risk.per_draw)
    how = f"from {risk.paths:,} simulated paths" if risk.method == "simulate" else "exactly"
    over = (
        f", and averaged over {count:,} parameter draws; bands hold the central 95% of the "
        "probability among draws"
    )
    return (
        f"The chance of {risk.event} under {process} was computed {how}{over if count > 1 else ''}."
    )


def paragraph(analysis: Outcome) -> str:
    """What was done, in the form that a paper's methods section takes."""
    sentences = [s for name, evidence in analysis.data.items() for s in _fitting(name, evidence)]
    sentences += [line for posterior in analysis.posteriors for line in _sampling(posterior)]
    if shared := analysis.study.posterior.get("shared"):
        sentences.append(f"The data sets shared {_listed(shared)}.")
    if analysis.forecast is not None:
        sentences.append(_forecasting(analysis.forecast))
    if analysis.scenarios is not None:
        sentences.append("Scenarios were compared on common draws.")
    if analysis.decisions:
        sentences.append("Decisions meet their targets with the probability averaged over draws.")
    if analysis.rivals:
        sentences.append(f"The forecast was repeated under {_listed(analysis.rivals)}.")
    sentences += [sections()[table].method(result) for table, result in analysis.sections.items()]
    sentences.append(f"We used allee {allee.__version__} with seed {analysis.study.seed}.")
    return " ".join(filter(None, sentences))


def references(text: str, citations: Iterable[str]) -> list[str]:
    """The works that `text` cites, and the sources of the data."""
    cited = {full for short, full in REFERENCES.items() if short in text}
    others = {c.rstrip(".") + "." for c in citations if c and not c.startswith(tuple(REFERENCES))}
    return sorted(cited | others)


def abbreviations(text: str) -> dict[str, str]:
    """What the model names in `text` stand for."""
    return {k: v for k, v in _ABBREVIATIONS.items() if re.search(rf"\b{k}\b", text)}


def versions() -> dict[str, str]:
    found = {"allee": allee.__version__, "Python": platform.python_version()}
    return found | {package: metadata.version(package) for package in _PACKAGES}
