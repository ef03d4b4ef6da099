import numpy as np
import pandas as pd
import pytest

import allee


@pytest.fixture(scope="session")
def herd():
    """Made-up counts, with a missing year."""
    counts = [12, 12, 7, 6, 5, 3, 4, 5, 8, 7, 10, 14, 13, 17, 21, 20, 26, 24, 27, 23]
    return pd.DataFrame({"time": np.delete(np.arange(21.0), 9), "count": counts})


@pytest.fixture(scope="session")
def cranes(reference):
    return reference("whooping_crane").rename(columns={"year": "time"})


@pytest.fixture(scope="session")
def grizzlies(reference):
    return reference("grizzly_yellowstone").set_axis(["time", "count"], axis=1)


@pytest.fixture(scope="session")
def simulated():
    """Fits a model to series simulated from it, one from each of `starts`."""

    def fit(model, truth, starts, years, seed=1):
        time = np.tile(np.arange(years + 1.0), len(starts))
        series = np.repeat(np.arange(len(starts)), years + 1)
        table = pd.DataFrame({"time": time, "series": series, "count": np.take(starts, series)})
        design = allee.fit_census(table.assign(count=table["count"] + time % 3.0), model).likelihood
        table = table.astype({"count": float})
        rng = np.random.default_rng(seed)
        table.loc[design.steps.index, "count"] = design.simulate(np.array([truth]), rng)[0]
        return allee.fit_census(table, model)

    return fit
