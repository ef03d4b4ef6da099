"""Where each name of an earlier release now lives. Paths are within `allee`."""

# A module that is gone, and its successor; "" for a package that only holds such modules.
MODULES = {
    "datasets.errors": "common.errors",
    "datasets.messages": "common.notes",
    "estimation.averaging": "",
    "estimation.averaging.posterior": "estimation.bayes.average",
    "estimation.averaging.stacking": "estimation.bayes.stacking",
    "estimation.core.arviz_bridge": "estimation.bayes.arviz_bridge",
    "estimation.core.binomial": "estimation.core.proportions",
    "estimation.core.comparison": "estimation.verdicts.comparison",
    "estimation.core.ensembles": "estimation.bayes.ensembles",
    "estimation.core.jumps": "estimation.bayes.jumps",
    "estimation.core.likelihood": "estimation.core.contract",
    "estimation.core.optimise": "estimation.search.climb",
    "estimation.core.posterior": "estimation.bayes.posterior",
    "estimation.core.refusals": "common.errors",
    "estimation.core.region": "estimation.search.region",
    "estimation.core.rivals": "estimation.verdicts.rivals",
    "estimation.core.sampling": "estimation.bayes.sampling",
    "estimation.core.scatter": "estimation.verdicts.scatter",
    "estimation.core.shape": "estimation.verdicts.shape",
    "estimation.core.summary": "common.summary",
    "estimation.core.surface": "estimation.search.surface",
    "estimation.core.target": "estimation.bayes.joint",
    "estimation.core.tasks": "common.workers",
    "estimation.core.testing": "estimation.verdicts.testing",
    "estimation.core.verdict": "estimation.verdicts.wording",
    "estimation.learned": "",
    "estimation.learned.filter": "estimation.census.learned.filter",
    "estimation.learned.importance": "estimation.bayes.importance",
    "estimation.learned.likelihood": "estimation.census.learned.likelihood",
    "estimation.learned.posterior": "estimation.census.learned.posterior",
    "estimation.learned.priors": "estimation.census.learned.priors",
    "forecasting.averaged": "forecasting.draws.averaged",
    "forecasting.estimates": "forecasting.draws.estimates",
    "forecasting.inputs": "forecasting.draws.inputs",
    "forecasting.resolver": "forecasting.draws.resolver",
    "models.errors": "common.errors",
    "models.numerics.checks": "common.checks",
}

# By released module, the names that have left it: "module", or "module:new name".
NAMES = {
    "datasets.messages": {"Message": "common.notes:Note", "Part": "common.notes:Piece"},
    "datasets.table": {"Source": "common.basis"},
    "estimation.census": dict.fromkeys(("CensusFit", "fit_census"), "estimation.census.fit"),
    "estimation.core.binomial": {"BinomialLikelihood": "released.likelihoods"},
    "estimation.core.likelihood": {
        "Likelihood": "released.likelihoods",
        "Nesting": "estimation.verdicts.testing",
        "Quantity": "estimation.core.parts",
        "Start": "estimation.core.parts",
        "choose": "common.checks",
        "starting_grid": "estimation.search.surface",
    },
    "estimation.core.ensembles": dict.fromkeys(
        ("ESS_ABOVE", "RHAT_BELOW", "ess_wanted"), "estimation.bayes.diagnostics"
    ),
    "estimation.learned.likelihood": {"read_census": "estimation.census.reader"},
    "estimation.core.refusals": {"REFUSALS": "released.notes"},
    "estimation.core.summary": dict.fromkeys(
        ("SIMULATED", "Summarised", "provenance"), "common.basis"
    ),
    "estimation.core.tasks": dict.fromkeys(("resolve_seed", "stream"), "common.streams"),
    "estimation.core.verdict": {"cautioned": "common.notes"},
    "models.errors": {"Keyword": "released.notes", "Note": "released.notes"},
    "models.population": {"Note": "released.notes", "Supplied": "released.notes"},
}
