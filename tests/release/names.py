"""The public names, with their arguments."""

import dataclasses
import importlib
import inspect

# Beside `allee` and `allee.models`: each module that the manual or a notebook names.
MODULES = ("allee.datasets", "allee.models.curves", "allee.models.poeciliopsis")
SHOWN = {
    "allee.cli": ["main"],
    "allee.datasets.errors": ["ArgumentError", "DataError"],
    "allee.datasets.generate": [],
    "allee.datasets.messages": ["Message", "Option"],
    "allee.datasets.reader": ["read_table"],
    "allee.datasets.table": ["Column"],
    "allee.estimation.census.series": ["LogScaleLikelihood"],
    "allee.estimation.core.binomial": ["BinomialLikelihood"],
    "allee.estimation.core.display": ["CURVE", "PROFILE", "Display", "Plot"],
    "allee.estimation.core.kinds": ["FitKind", "FitModel", "FitOption"],
    "allee.estimation.core.likelihood": ["Likelihood", "Quantity", "Start"],
    "allee.estimation.core.parameters": [
        *("DENSITY", "PER_DENSITY", "DOSE", "PER_DOSE", "INDIVIDUALS", "PER_INDIVIDUAL"),
        *("PER_TIME", "OFFSPRING", "OFFSPRING_PER_DENSITY", "CONVERTED", "Parameter", "positive"),
    ],
    "allee.estimation.core.rivals": ["Rival"],
    "allee.estimation.core.shape": ["check_shape"],
    "allee.estimation.insemination": ["averaged_rate"],
    "allee.estimation.registry": ["kinds"],
    "allee.forecasting.registry": ["models"],
    "allee.models.compiled": ["kernel"],
    "allee.models.errors": ["ModelError"],
    "allee.models.extinction_curves": None,
    "allee.models.population": ["ModelParameter", "PopulationModel", "Setting"],
    "allee.models.process": ["Process", "Setup"],
    "allee.models.simulator": ["Paths", "Simulator"],
    "allee.plotting": None,
    "allee.study": ["Analysis"],
    "allee.study.checks": None,
    "allee.study.sections": ["Section"],
}


def arguments(function):
    """Each argument's name, how it is passed, and its default."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default).split(" at 0x")[0]]
        for p in found
    ]


def members(value):
    """Public attributes, with the fields of a dataclass."""
    names = {name for name in dir(value) if not name.startswith("_")}
    if dataclasses.is_dataclass(value):
        names |= {field.name for field in dataclasses.fields(value)}
    return sorted(names)


def _defined_in(module):
    if hasattr(module, "__all__"):
        return module.__all__
    return [
        name
        for name, value in vars(module).items()
        if not name.startswith("_") and getattr(value, "__module__", "") == module.__name__
    ]


def public_names():
    """For "module:name" and "module:Class.member", the arguments that it takes."""
    found = {}
    for path, names in (dict.fromkeys(("allee", "allee.models", *MODULES)) | SHOWN).items():
        module = importlib.import_module(path)
        found[f"{path}:"] = []
        for name in _defined_in(module) if names is None else names:
            value = getattr(module, name)
            found[f"{path}:{name}"] = arguments(value)
            if inspect.isclass(value) and not issubclass(value, Exception):
                for member in members(value):
                    found[f"{path}:{name}.{member}"] = arguments(getattr(value, member, None))
    return found
