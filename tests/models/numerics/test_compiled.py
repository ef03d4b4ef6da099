import importlib
import json
import os
import pkgutil
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest
from numba.core import caching

import allee.models
from allee.models.numerics import compiled
from allee.models.numerics.compiled import kernel
from allee.models.numerics.fingerprint import fingerprint

HEADER = "from allee.models.compiled import kernel\n"
# Each caller's own file never changes, which is all that numba by itself would look at.
FILES = {
    "inner": HEADER + "@kernel\ndef value(): return 1\n",
    "middle": HEADER + "import inner\n@kernel\ndef value(): return inner.value()\n",
    "by_call": HEADER + "from middle import value\n@kernel\ndef run(): return value()\n",
    "origin": "BASE = 1\n",
    "derived": "from origin import BASE\nSCALE = 10 * BASE\n",
    "by_constant": HEADER + "from derived import SCALE\n@kernel\ndef run(): return SCALE\n",
    "unrelated": HEADER + "@kernel\ndef run(): return 7\n",
}
SCRIPT = """
import json, by_call, by_constant, unrelated
runs = [by_call.run, by_constant.run, unrelated.run]
print(json.dumps([[run(), bool(run.stats.cache_hits)] for run in runs]))
"""


def write(folder, files):
    folder.mkdir(exist_ok=True)
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)


def edit_unseen(path):
    """Change 1 to 2, and keep the file's size and dates."""
    before = path.stat()
    path.write_text(path.read_text().replace("1", "2"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def results(folder):
    """Each kernel's value in a new process, and whether it came from the cache."""
    env = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", SCRIPT]
    return json.loads(subprocess.check_output(command, cwd=folder, env=env))


def load(path):
    space = {"__name__": "__main__"}
    exec(compile(path.read_text(), str(path), "exec"), space)
    return space


@pytest.mark.slow
def test_a_moved_cache_is_used_until_a_callee_or_constant_in_another_file_changes(tmp_path):
    write(tmp_path / "first", FILES)
    assert results(tmp_path / "first") == [[1, False], [10, False], [7, False]]
    moved = shutil.copytree(tmp_path / "first", tmp_path / "moved", copy_function=shutil.copy)
    assert results(moved) == [[1, True], [10, True], [7, True]]
    edit_unseen(moved / "inner.py")
    edit_unseen(moved / "origin.py")
    assert results(moved) == [[2, False], [20, False], [7, True]]
    assert len(list(moved.glob("__pycache__/by_call.*.nbi"))) == 1


@pytest.mark.slow
def test_a_damaged_cache_is_written_afresh(tmp_path):
    write(tmp_path, FILES)
    results(tmp_path)
    for index in tmp_path.rglob("*.nbi"):
        index.write_bytes(index.read_bytes()[:40])
    assert results(tmp_path) == [[1, False], [10, False], [7, False]]
    assert results(tmp_path) == [[1, True], [10, True], [7, True]]


def test_code_cached_by_numba_alone_as_in_the_first_release_is_not_run(tmp_path):
    write(tmp_path, {"model": "def run(): return SCALE\n"})
    released = numba.njit(cache=True, nogil=True, error_model="numpy")

    def value(decorate, scale):
        space = load(tmp_path / "model.py")
        space["SCALE"] = scale
        return decorate(space["run"])()

    assert value(released, 1) == 1
    assert value(released, 2) == 1  # the fault
    assert value(kernel, 2) == 2


def test_a_kernel_runs_where_its_code_cannot_be_cached():
    space = {}
    exec("def double(x): return 2 * x", space)
    double = kernel(space["double"])
    assert double(4) == 8
    assert double.signatures and double.stats.cache_path is None


def read_only(self):
    raise PermissionError


@pytest.mark.parametrize(
    ("owner", "name", "replacement"),
    [
        (caching._CacheLocator, "ensure_cache_path", read_only),
        (caching, "FunctionCache", lambda function: object()),
        (caching.IndexDataCacheFile, "__init__", lambda self, **renamed: None),
    ],
    ids=["read-only install", "other cache class", "other file class"],
)
def test_a_kernel_goes_uncached_rather_than_fail(tmp_path, monkeypatch, owner, name, replacement):
    write(tmp_path, {"model": "def run(): return 3\n"})
    monkeypatch.setattr(owner, name, replacement)
    assert kernel(load(tmp_path / "model.py")["run"])() == 3
    assert not list(tmp_path.rglob("*.nb?"))


def test_a_change_to_the_compiler_settings_renews_the_cache(tmp_path, monkeypatch):
    write(tmp_path, {"model": "def run(): return 3\n"})

    def cached():
        run = kernel(load(tmp_path / "model.py")["run"])
        assert run() == 3
        return bool(run.stats.cache_hits)

    assert [cached(), cached()] == [False, True]
    monkeypatch.setattr(compiled, "_OWN_SOURCES", "edited")
    assert not cached()


def test_the_fingerprint_sees_arrays_closures_and_defaults():
    def make(table, default):
        return lambda i=default: table[i]

    table, changed = np.zeros(5000), np.zeros(5000)
    changed[2500] = 1e-300
    assert fingerprint(make(table, 0)) == fingerprint(make(table.copy(), 0))
    assert len({fingerprint(make(*case)) for case in [(table, 0), (changed, 0), (table, 1)]}) == 3
    with pytest.raises(TypeError, match="cannot be fingerprinted"):
        fingerprint(make(object(), 0))


def test_every_kernel_of_the_models_can_be_cached():
    found = pkgutil.walk_packages(allee.models.__path__, "allee.models.")
    modules = [importlib.import_module(module.name) for module in found]
    kernels = {
        value.py_func
        for module in modules
        for value in vars(module).values()
        if isinstance(value, numba.core.dispatcher.Dispatcher)
    }
    assert len({fingerprint(function) for function in kernels}) == len(kernels) > 30
