"""The package as a whole: its layers, its start-up cost, and its installation."""

import ast
import graphlib
import importlib
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest

import allee

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
FOLDERS = {folder: name for name, folder in PROJECT["tool"]["setuptools"]["package-dir"].items()}
MAY_IMPORT = {
    "common": {"common"},
    "models": {"common", "models"},
    "datasets": {"common", "datasets"},
    "estimation": {"common", "models", "datasets", "estimation"},
    "forecasting": {"common", "models", "datasets", "estimation", "forecasting"},
}


def installed_names():
    """Where each source file belongs in an installation."""
    return {
        "/".join([*name.split("."), *path.relative_to(ROOT / folder).parts])
        for folder, name in FOLDERS.items()
        for path in (ROOT / folder).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }


def run(*command, cwd=None):
    done = subprocess.run(list(map(str, command)), cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_each_layer_imports_only_those_beneath_it(layer):
    for path in (ROOT / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path}: relative import"
                modules = [f"{node.module}.{alias.name}" for alias in node.names]
            else:
                modules = (
                    [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
                )
            for first, _, rest in (module.partition(".") for module in modules):
                assert first != "allee" or rest.split(".")[0] in MAY_IMPORT[layer], (
                    f"{path}: {rest}"
                )


def imports():
    """The modules of ours that each imports, late imports and those for types included."""
    paths = {
        ".".join([name, *path.relative_to(ROOT / folder).with_suffix("").parts]): path
        for folder, name in FOLDERS.items()
        for path in (ROOT / folder).rglob("*.py")
    }
    paths = {module.removesuffix(".__init__"): path for module, path in paths.items()}
    graph = {module: set() for module in paths}
    for module, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                graph[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names = [f"{node.module}.{alias.name}" for alias in node.names]
                graph[module] |= {name if name in paths else node.module for name in names}
    # `allee` itself loads names only on first use.
    return {module: (used & paths.keys()) - {"allee", module} for module, used in graph.items()}


def test_no_imports_run_in_a_circle():
    graph = imports()
    order = list(graphlib.TopologicalSorter(graph).static_order())  # or CycleError, with the circle
    assert order.index("allee.common.notes") < order.index("allee.forecasting.forecast")


def test_nothing_imports_the_adapters_for_old_names():
    users = {k for k, used in imports().items() if any("allee.released" in m for m in used)}
    assert {module for module in users if not module.startswith("allee.released")} == {"allee"}


def test_every_old_name_leads_somewhere():
    from allee.released.names import MODULES, NAMES

    for module in MODULES:
        assert importlib.import_module(f"allee.{module}").__name__ == f"allee.{module}"
    for module, names in NAMES.items():
        for name in names:
            assert hasattr(importlib.import_module(f"allee.{module}"), name), (module, name)


def test_every_package_is_listed():
    found = {
        name.rpartition("/")[0].replace("/", ".")
        for name in installed_names()
        if name.endswith(".py")
    }
    assert found == set(PROJECT["tool"]["setuptools"]["packages"])


def test_every_public_name_loads_and_is_documented():
    manual = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in allee.__all__:
        assert getattr(allee, name).__doc__, name
        assert f"`{name}" in manual, name
    assert allee.__version__ == PROJECT["project"]["version"]
    assert f"version: {allee.__version__}" in (ROOT / "CITATION.cff").read_text()


def test_import_and_help_load_nothing_heavy(tmp_path):
    script = """
import sys
import allee
from allee.cli import main
sys.argv = ["allee", "--help"]
try:
    main()
except SystemExit:
    pass
print("loaded:", sorted({"scipy", "numba", "matplotlib", "arviz"} & set(sys.modules)))
"""
    output = run(sys.executable, "-c", script, cwd=tmp_path)
    assert "demo" in output and "loaded: []" in output


@pytest.mark.parametrize("folder", [*FOLDERS, "benchmarks", "tests"])
def test_no_module_needs_unix_to_be_imported(folder):
    unix = {"fcntl", "grp", "posix", "pty", "pwd", "readline", "resource", "termios", "tty"}
    for path in (ROOT / folder).rglob("*.py"):
        # An import within a function, `try` or `with` is taken to be guarded.
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.Import):
                assert unix.isdisjoint(alias.name for alias in node.names), path
            elif isinstance(node, ast.ImportFrom):
                assert node.module not in unix, path


def test_workbooks_are_read_where_memory_cannot_be_limited(monkeypatch):
    from allee.datasets.formats import other_workbooks

    path = ROOT / "tests" / "datasets" / "inputs" / "merged.ods"
    expected = allee.datasets.read(path)
    as_on_windows = "import sys; sys.modules['resource'] = None\n" + other_workbooks._PROGRAM
    monkeypatch.setattr(other_workbooks, "_PROGRAM", as_on_windows)
    assert len(expected) and allee.datasets.read(path).equals(expected)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_installs_and_runs_outside_the_checkout(route, tmp_path):
    source, target = tmp_path / "source", tmp_path / "site"
    for folder in FOLDERS:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    if route == "wheel":
        run(sys.executable, "-m", "build", "--outdir", tmp_path / "dist", source)
        [requirement] = (tmp_path / "dist").glob("*.whl")
        assert installed_names() <= set(zipfile.ZipFile(requirement).namelist())
    else:
        git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for arguments in (["init"], ["add", "."], ["commit", "-m", "Snapshot"]):
            run(*git, *arguments, cwd=source)
        requirement = f"git+{source.as_uri()}"
    run(sys.executable, "-m", "pip", "install", "--no-deps", "--target", target, requirement)
    shutil.rmtree(source)
    script = f"""
import sys
sys.path.insert(0, {str(target)!r})
import allee.cli
assert allee.cli.__file__.startswith(sys.path[0])
sys.argv = ["allee", "demo"]
allee.cli.main()
"""
    assert "2.156" in run(sys.executable, "-c", script, cwd=tmp_path)
    assert list(tmp_path.glob("allee-demo*"))


def test_a_forecast_from_counts_loads_no_slow_library_that_it_does_not_use():
    script = """
import sys
import allee
allee.forecast_census("docs/counts_simulated.csv", draws=100, paths=400, seed=1).summary()
slow = {"arviz", "emcee", "matplotlib", "scipy.optimize", "scipy.stats", "statsmodels"}
print("loaded:", sorted(slow & set(sys.modules)))
"""
    assert "loaded: []" in run(sys.executable, "-c", script, cwd=ROOT)
