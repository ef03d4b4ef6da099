"""The methods paragraph of a report, its references, and the versions behind it."""

import platform
import re
from collections.abc import Iterable
from importlib import metadata

import allee
from allee.common.wording import cited, in_a_row
from allee.study.evidence import Evidence
from allee.study.outcome import Outcome
from allee.study.sections import sections

REFERENCES = {
    "Benjamini and Hochberg 1995": "Benjamini, Y. and Hochberg, Y. 1995. Controlling the false "
    "discovery rate: a practical and powerful approach to multiple testing. Journal of the Royal "
    "Statistical Society B 57:289-300.",
    "Besbeas et al. 2002": "Besbeas, P., Freeman, S. N., Morgan, B. J. T. and Catchpole, E. A. "
    "2002. Integrating mark-recapture-recovery and census data to estimate animal abundance and "
    "demographic parameters. Biometrics 58:540-547.",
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
    "Lebreton, Burnham, Clobert and Anderson 1992": "Lebreton, J.-D., Burnham, K. P., Clobert, J. "
    "and Anderson, D. R. 1992. Modeling survival and testing biological hypotheses using marked "
    "animals: a unified approach with case studies. Ecological Monographs 62:67-118.",
    "Moore 1975": "Moore, W. S. 1975. Stability of small unisexual-bisexual populations of "
    "Poeciliopsis (Pisces: Poeciliidae). Ecology 56:791-808.",
    "Pannekoek and van Strien 2005": "Pannekoek, J. and van Strien, A. 2005. TRIM 3 Manual (TRends "
    "and Indices for Monitoring data). Statistics Netherlands.",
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


def _fitting(name: str, evidence: Evidence) -> list[str]:
    models = [fit.likelihood for fit in evidence.fits.values()]
    titles = (cited(model.title, model.references) for model in models)
    how = in_a_row(dict.fromkeys(model.method for model in models))
    sentences = [f"To the data set {name} we fitted {in_a_row(titles)}, by {how}."]
    if evidence.comparison is not None:
        criterion = "AICc" if evidence.comparison.attrs["criterion"] == "aicc" else "AIC"
        sentences.append(f"Models were ranked by {criterion}.")
    if evidence.test is not None:
        sentences.append(evidence.test.as_data().method)
    return sentences


def paragraph(analysis: Outcome) -> str:
    """What was done, in the form that a paper's methods section takes."""
    sentences = [s for name, evidence in analysis.data.items() for s in _fitting(name, evidence)]
    sentences += [posterior.as_data().method for posterior in analysis.posteriors]
    if shared := analysis.study.posterior.get("shared"):
        sentences.append(f"The data sets shared {in_a_row(shared)}.")
    results = [analysis.forecast, analysis.scenarios, *analysis.decisions.values()]
    sentences += dict.fromkeys(each.as_data().method for each in results if each is not None)
    if analysis.rivals:
        sentences.append(f"The forecast was repeated under {in_a_row(analysis.rivals)}.")
    sentences += [sections()[table].method(result) for table, result in analysis.sections.items()]
    sentences.append(f"We used allee {allee.__version__} with seed {analysis.study.seed}.")
    return " ".join(filter(None, sentences))


def references(text: str, citations: Iterable[str]) -> list[str]:
    """The works that `text` cites, and the sources of the data."""
    named = {full for short, full in REFERENCES.items() if short in text}
    others = {c.rstrip(".") + "." for c in citations if c and not c.startswith(tuple(REFERENCES))}
    return sorted(named | others)


def abbreviations(text: str) -> dict[str, str]:
    """What the model names in `text` stand for."""
    return {k: v for k, v in _ABBREVIATIONS.items() if re.search(rf"\b{k}\b", text)}


def versions() -> dict[str, str]:
    found = {"allee": allee.__version__, "Python": platform.python_version()}
    return found | {package: metadata.version(package) for package in _PACKAGES}
