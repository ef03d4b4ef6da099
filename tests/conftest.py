import os
from pathlib import Path

# Before numpy loads: threaded BLAS is far slower on small matrices when the cores are busy.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest
from hypothesis import HealthCheck, settings

import allee

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    """So that an interrupted screening is never taken up by another run of the tests."""
    os.environ["ALLEE_CACHE"] = str(tmp_path_factory.mktemp("cache"))


@pytest.fixture(scope="session")
def reference():
    """Reads one of the outside data sets with known answers, or skips the test."""
    import pandas as pd

    folder = os.environ.get("ALLEE_REFERENCE_DATA")
    if not folder:
        pytest.skip("ALLEE_REFERENCE_DATA is not set")
    return lambda name: pd.read_csv(Path(folder) / f"{name}.csv")


@pytest.fixture
def weevils():
    return allee.datasets.load("nishigaki_mating")


@pytest.fixture(scope="session")
def weevil_posterior():
    """The RH posterior under the prior for which quadrature gives reference values."""
    from scipy import stats

    fit = allee.fit_mating(allee.datasets.load("nishigaki_mating"), "RH")
    return allee.sample(fit, priors={"theta": stats.lognorm(2)}, seed=1)
