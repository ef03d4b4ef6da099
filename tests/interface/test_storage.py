"""Saving and loading.

saved/v1 holds files of format version 1, which must open for ever: never edit or regenerate
them. Running this file adds an example of each result that the current version's folder lacks.
"""

import functools
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import allee
from allee.storage.codec import decode, encode
from allee.storage.files import FORMAT_VERSION
from allee.storage.kinds import KINDS, class_of

SAVED = Path(__file__).parent / "saved"
FIXTURES = sorted(SAVED.glob("v*/*"))
RATES = {"birth_rate": 1.0, "death_rate": 0.6}


def table(name, query=None):
    with warnings.catch_warnings(action="ignore", category=allee.AlleeWarning):
        frame = allee.datasets.load(name)
    return frame.query(query) if query else frame


def simulated(**columns):
    return pd.DataFrame(columns).assign(provenance="simulated")


def records():
    return simulated(exit=[1, 2, 2.5, 4, 6, 7], died=[1, 0, 1, 1, 0, 1], entry=[0, 0, 1, 0, 2, 0])


def survival():
    return table("poeciliopsis_survival", "form == 'bisexual' and stage != 'male'")


def broods():
    return allee.fit_broods(table("poeciliopsis_broods", "form == 'bisexual'"), pool=[(100, 140)])


def releases():
    return allee.fit_extinction(table("crowell_simulated", "species == 'simulated_A'"))


def census(model, **options):
    return allee.fit_census(table("census_simulated"), model, **options)


def grouped():
    trials = table("poeciliopsis_insemination")
    return allee.fit_mating(trials, formula="form", density="males", exposure="days")


@functools.cache
def posterior():
    return allee.sample(allee.fit_mating(table("nishigaki_mating")), draws=100, seed=1)


RESULTS = {
    "mating-at-a-limit.json": lambda: allee.fit_mating(table("nishigaki_mating"), "gamma"),
    "birth-rate-simulated.json": lambda: allee.fit_birth_rate(table("nishigaki_births_simulated")),
    "extinction-simulated.json": releases,
    "brood-summaries.json": broods,
    "brood-sizes-simulated.json": lambda: allee.fit_broods(
        simulated(size=[1, 2, 3, 5, 9], frequency=[9, 7, 4, 3, 2]), truncated=True
    ),
    "life-table.json": lambda: allee.life_table(survival()),
    "life-table-simulated.json": lambda: allee.life_table(records(), breaks=[0, 3, 5, np.inf]),
    "death-rate.json": lambda: allee.fit_death_rate(survival()),
    "death-rate-simulated.json": lambda: allee.fit_death_rate(records()),
    "log-series-simulated.json": lambda: allee.fit_log_series(
        simulated(abundance=[1, 1, 2, 5, 30])
    ),
    "census-diffusion-simulated.json": lambda: census("diffusion", observation_error=True),
    "census-sl-simulated.json": lambda: census("SL", immigration=True),
    "census-rh-simulated.json": lambda: census("RH"),
    "census-logistic-simulated.json": lambda: census("logistic"),
    "census-rh-logistic-simulated.json": lambda: census("RH-logistic"),
    "test-simulated.json": lambda: releases().allee_test(replicates=19, seed=1),
    "power.json": lambda: allee.power_analysis(
        [1, 2, 4], 10, rho=0.5, theta=3, simulations=100, seed=1
    ),
    "replicates.json": lambda: allee.replicates_needed(
        [1, 2, 4], rho=0.3, theta=9, method="asymptotic", simulations=100, seed=1
    ),
    "demography.json": lambda: allee.demography(
        allee.life_table(survival()),
        broods(),
        first_brood=110,
        brood_interval=10,
        daughters=0.5,
        draws=100,
        seed=1,
    ),
    "posterior.nc": posterior,
    "posterior-by-group.json": lambda: allee.sample(grouped(), draws=100, seed=1).at(
        form="bisexual"
    ),
    "posterior-joint-simulated.json": lambda: allee.sample(
        [allee.fit_mating(table("nishigaki_mating")), releases()],
        {"theta": stats.lognorm(2)},
        shared=["theta"],
        scale=2,
        draws=100,
        seed=1,
    ),
    "forecast.json": lambda: allee.forecast(
        posterior(), **RATES, n0=5, horizon=20, times=[0, 10], seed=1
    ),
    "forecast-ultimate.json": lambda: allee.forecast(
        posterior(), **RATES, n0=5, horizon=np.inf, seed=1
    ),
    "poeciliopsis.json": lambda: allee.forecast_poeciliopsis(
        horizon=50, draws=20, paths=200, seed=1
    ),
    "founders.json": lambda: allee.founders_needed(posterior(), **RATES, seed=1),
    "scenarios.json": lambda: allee.compare_scenarios(
        posterior(), scenarios={"few": {"n0": 3}, "many": {"n0": 9}}, **RATES, horizon=5, seed=1
    ),
}


def document(path):
    if path.suffix == ".json":
        return json.loads(path.read_text())
    import h5netcdf

    with h5netcdf.File(str(path)) as file:
        return json.loads(file.attrs["allee"])


def holds(now, then):
    """Whether `now` has everything in `then`; a later release may add fields."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    if isinstance(then, list):
        return len(now) == len(then) and all(map(holds, now, then))
    return now == then


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_released_files_open_whole(path):
    result = allee.load(path)
    assert holds(encode(result), document(path)["result"])
    if isinstance(result, allee.Fit):
        assert ("SIMULATED" in repr(result)) == ("simulated" in path.name)
    else:
        assert ("SIMULATED" in result.summary()) == ("simulated" in path.name)


def test_a_released_fit_and_posterior_still_work():
    assert (
        allee.load(SAVED / "v1/mating-at-a-limit.json").conf_int().loc["theta", "upper"] == np.inf
    )
    risk = allee.forecast(allee.load(SAVED / "v1/posterior.nc"), **RATES, n0=5, horizon=np.inf)
    assert risk.probability == pytest.approx(
        allee.load(SAVED / "v1/forecast-ultimate.json").probability
    )


def test_every_kind_has_a_class_and_a_released_example():
    text = "".join(json.dumps(document(path)) for path in FIXTURES)
    assert all(isinstance(class_of(kind), type) for kind in KINDS)
    assert [kind for kind in KINDS if f'"type": "{kind}"' not in text] == []


@pytest.mark.slow
@pytest.mark.parametrize("name", RESULTS)
def test_every_result_comes_back_the_same(name, tmp_path):
    result = RESULTS[name]()
    loaded = allee.load(allee.save(result, tmp_path / name))
    assert type(loaded) is type(result)
    assert loaded.summary() == result.summary()
    for field, value in vars(result).items():
        if isinstance(value, pd.DataFrame):
            pd.testing.assert_frame_equal(
                getattr(loaded, field),
                value,
                check_exact=True,
                check_dtype=False,
                check_index_type=False,
            )


def test_arviz_opens_the_netcdf_file(weevil_posterior, tmp_path):
    path = allee.save(weevil_posterior, tmp_path / "posterior.nc")
    import arviz

    theta = arviz.from_netcdf(str(path)).posterior["theta"].to_numpy()
    assert theta.ravel().tolist() == weevil_posterior.draws["theta"].tolist()
    assert allee.load(path).draws.equals(weevil_posterior.draws)


@given(st.lists(st.floats(), max_size=8), st.text())
def test_any_number_or_text_survives_strict_json(values, text):
    frame = pd.DataFrame({text: np.array(values, dtype=float)})
    back, again = decode(json.loads(json.dumps(encode((frame, {text: values})), allow_nan=False)))
    assert back.equals(frame)
    assert np.array_equal(again[text], values, equal_nan=True)


def test_a_file_is_replaced_only_on_request(weevils, tmp_path):
    path = allee.save(allee.fit_mating(weevils, "NE"), tmp_path / "fit.json")
    with pytest.raises(FileExistsError):
        allee.save(allee.fit_mating(weevils, "RH"), path)
    assert allee.load(path).model == "NE"
    allee.save(allee.fit_mating(weevils, "RH"), path, overwrite=True)
    assert (allee.load(path).model, list(tmp_path.iterdir())) == ("RH", [path])
    with pytest.raises(ValueError, match=r"\.json"):
        allee.save(allee.load(path), tmp_path / "fit.nc")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "not a whole result"),
        (lambda text: "density,mated\n1,1\n", "not a whole result"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "Upgrade"),
        (lambda text: text.replace('"mating fit"', '"builtins.print"'), "damaged"),
    ],
)
def test_a_bad_file_is_refused(change, message, tmp_path):
    path = tmp_path / "fit.json"
    path.write_text(change((SAVED / "v1/mating-at-a-limit.json").read_text()))
    with pytest.raises(allee.DataError, match=message):
        allee.load(path)


if __name__ == "__main__":
    folder = SAVED / f"v{FORMAT_VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    for name, make in RESULTS.items():
        if not (folder / name).exists():
            allee.save(make(), folder / name)
