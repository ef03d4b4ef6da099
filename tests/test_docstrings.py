"""Public names document their arguments and results, and every example in the source runs."""

import doctest
import inspect
import pkgutil
import re
from functools import cached_property
from importlib import import_module

import pytest

import allee
from allee.common.basis import Summarised
from allee.forecasting import registry
from allee.models.population import PopulationModel
from allee.models.theory.diffusion import StationaryDensity
from allee.models.theory.growth import HarvestLimits
from allee.plotting import catalogue

NAMESPACES = (
    "allee",
    "allee.datasets",
    "allee.plotting",
    "allee.models",
    "allee.models.curves",
    "allee.models.poeciliopsis",
)
# Examples that take over a second, or compile a kernel of their own.
DEAR = {
    "DiffusionSimulator",
    "UnisexualComplex",
    "VaryingSimulator",
    "average",
    "below_size_at",
    "fit_census",
    "forecast_poeciliopsis",
    "integrate",
    "plan_releases",
    "register",
    "sample",
}


def exported(namespace):
    """A public module's names: its `__all__`, or else all that has no underscore."""
    module = import_module(namespace)
    names = getattr(module, "__all__", [name for name in vars(module) if name[0] != "_"])
    return {name: getattr(module, name) for name in names}


def is_ours(thing):
    is_definition = inspect.isclass(thing) or inspect.isfunction(thing)
    return is_definition and thing.__module__.startswith("allee.")


def descendants(cls):
    return {cls}.union(*map(descendants, cls.__subclasses__()))


def members(cls):
    """The public methods and properties that a class has from our code, by qualified name."""
    found = {}
    for name in dir(cls):
        owner = next((base for base in cls.__mro__ if name in vars(base)), object)
        # A life cycle is a result, and also a population model, whose hooks users do not call.
        hook = issubclass(owner, PopulationModel) and not issubclass(owner, Summarised)
        if name[0] != "_" and is_ours(owner) and not hook:
            member = vars(owner)[name]
            if isinstance(member, property | cached_property | classmethod) or is_ours(member):
                found[f"{owner.__name__}.{name}"] = (owner, name)
    return found


def sections(thing):
    parts = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.getdoc(thing) or "", flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def assert_documents_its_call(thing):
    found, signature = sections(thing), inspect.signature(thing)
    entries = re.findall(r"^(\S.*)\n?( +\S)?", found.get("Parameters", ""), flags=re.M)
    assert [heading for heading, text in entries if not text] == [], "no description"
    headings = [heading.partition(" :")[0] for heading, _ in entries]
    documented = [name.strip(" *") for heading in headings for name in heading.split(",")]
    assert sorted(documented) == sorted(signature.parameters.keys() - {"self"})
    if not inspect.isclass(thing) and signature.return_annotation is not None:
        assert found.get("Returns", "").strip(), "no Returns"


def modules():
    """Every module. The package is put together from several folders, so each is walked."""
    layers = ("allee", "allee.datasets", "allee.estimation", "allee.forecasting", "allee.models")
    names = {
        module.name
        for layer in layers
        for module in pkgutil.walk_packages(import_module(layer).__path__, f"{layer}.")
    }
    return [import_module(name) for name in sorted(names - {"allee.__main__"})]


MODULES = modules()
SCOPES = {namespace: exported(namespace) for namespace in NAMESPACES}
PUBLIC = {
    f"{namespace}.{name}": thing
    for namespace, scope in SCOPES.items()
    for name, thing in scope.items()
    if is_ours(thing) and not (inspect.isclass(thing) and issubclass(thing, Exception))
}
# Users receive these and never build them, so only their members are checked.
RESULTS = {*filter(is_ours, descendants(Summarised)), HarvestLimits, StationaryDensity}
CALLED = {name: thing for name, thing in PUBLIC.items() if thing not in RESULTS}
CLASSES = RESULTS | set(filter(inspect.isclass, PUBLIC.values()))
MEMBERS = {name: place for cls in CLASSES for name, place in members(cls).items()}
EXAMPLES = {
    example.name: example
    for module in MODULES
    for example in doctest.DocTestFinder().find(module)
    if example.examples
}


@pytest.mark.parametrize("name", CALLED)
def test_a_public_name_is_documented_with_an_example(name):
    assert_documents_its_call(CALLED[name])
    assert ">>>" in sections(CALLED[name]).get("Examples", ""), "no Examples"
    assert f"{CALLED[name].__module__}.{CALLED[name].__qualname__}" in EXAMPLES


@pytest.mark.parametrize("name", sorted(MEMBERS))
def test_a_public_member_is_documented(name):
    owner, attribute = MEMBERS[name]
    inherited = [getattr(base, attribute) for base in owner.__mro__ if attribute in vars(base)]
    assert any(member.__doc__ for member in inherited), "no docstring"
    if callable(inherited[0]):
        assert_documents_its_call(inherited[0])


def test_forecast_names_every_model_and_what_it_needs():
    words = set(re.findall(r"[\w-]+", allee.forecast.__doc__))
    for name, model in registry._built_in().items():
        assert name in words or re.sub("^(RH|NE)-", "", name) in words
        assert {parameter.name for parameter in model.parameters if parameter.required} <= words


def test_plot_names_every_kind_and_option():
    table, _, arguments = allee.plot.__doc__.partition("Parameters")
    for plot in catalogue.every_plot():
        assert re.search(rf"(  |[,;] |then ){plot.name}\b", table), plot.name
        for option in list(inspect.signature(catalogue.painter(plot)).parameters)[2:]:
            assert f"``{option}=" in arguments


def scope_of(example):
    """What an example may take for granted.

    A reader of the manual has `allee`, and the names of the namespace that the page is about.
    """
    for name, thing in PUBLIC.items():
        if f"{example.name}.".startswith(f"{thing.__module__}.{thing.__qualname__}."):
            return {"allee": allee, "__name__": "__main__", **SCOPES[name.rpartition(".")[0]]}
    return example.globs


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=pytest.mark.slow if name.rpartition(".")[2] in DEAR else ())
        for name in sorted(EXAMPLES)
    ],
)
@pytest.mark.filterwarnings("ignore::allee.SimulatedDataWarning")
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(registry, "_added", {})  # forget what it registers
    example, report = EXAMPLES[name], []
    example.globs = scope_of(example)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)
