"""Saving and loading.

The folders of saved/ hold files that releases wrote, which must open for ever: never edit or
regenerate them. ``python -m tests.interface.test_storage`` adds an example of each result that
the current version's folder lacks; run it just before a release.
"""

import dataclasses
import functools
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import allee
from allee.common.errors import ArgumentError, ArgumentTypeError
from allee.common.notes import Blank, Call, Note, Option
from allee.documents import estimates
from allee.estimation import registry
from allee.estimation.bayes.given import given_posterior
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.kinds import FitModel
from allee.models.population import ModelParameter, PopulationModel
from allee.models.populations.diffusion.diffusion_paths import DiffusionSimulator
from allee.storage import migrations, schema
from allee.storage.codec import decode, encode
from allee.storage.files import FORMAT_VERSION
from allee.storage.kinds import classes, record_of
from tests.interface.own_models import VISITS, Matings, Visits, fit_own

SAVED = Path(__file__).parent / "saved"
FIXTURES = sorted(SAVED.glob("v*/*"))
RATES = {"birth_rate": 1.0, "death_rate": 0.6}
ADVICE = Note(
    "Give ",
    Option("n0"),
    " or ",
    Option("convert", {"theta": Blank("factor")}, "forecast"),
    ", ",
    Option("horizon", np.inf),
    ", or use ",
    Call("sample"),
    ".",
    code="advice",
)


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


def counts():
    return table("census_simulated").head(14)


def averaged():
    fits = [allee.fit_mating(table("nishigaki_mating"), model) for model in ("NE", "RH")]
    return allee.average([allee.sample(fit, draws=100, seed=1) for fit in fits], [0.7, 0.3], seed=1)


def outcomes(**options):
    rows = simulated(founders=[1, 2, 4, 8], populations=[20] * 4, extinct=[15, 11, 6, 1])
    return allee.fit_extinction(rows, "SL", **options)


def extinction_times():
    ended = [0.4, 1.1, 2.5, None, 0.9, 3.2, None, None]
    rows = simulated(founders=[1] * 4 + [2] * 4, followed=[5] * 8, extinct_at=ended)
    return allee.fit_extinction(rows, "SL")


def sites():
    return pd.concat([counts().assign(series=name).iloc[i::2] for i, name in enumerate("ab")])


def few_birds():
    names = ("counts", "captures", "broods")
    return [table(f"birds_{name}_simulated").query("year < 2014") for name in names]


RESULTS = {
    "life-cycle.json": lambda: allee.stages(
        [["s"]],
        [[1.2]],
        rates={"s": {"north": stats.beta(7, 3), "south": 0.6}},
        mating="monogamy",
        lethal_equivalents=6.29,
        sites=["north", "south"],
        dispersal=0.02,
    ),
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
    "test-with-advice-simulated.json": lambda: dataclasses.replace(
        releases().allee_test("asymptotic"), notes=(ADVICE,)
    ),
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
    "mating-bounded.json": lambda: allee.fit_mating(table("nishigaki_mating"), ceiling=True),
    "birth-rate-crowded-simulated.json": lambda: allee.fit_birth_rate(
        table("nishigaki_births_simulated"), crowding=True, errors="lognormal"
    ),
    "extinction-followed-simulated.json": lambda: outcomes(followed=5),
    "extinction-threshold-simulated.json": lambda: outcomes(established_size=10),
    "extinction-times-simulated.json": extinction_times,
    "census-ricker-simulated.json": lambda: allee.fit_census(counts(), "Ricker"),
    "transitions-simulated.json": lambda: allee.fit_transitions(
        table("transitions_simulated"), newborn="juvenile"
    ),
    "captures-simulated.json": lambda: allee.fit_captures(few_birds()[1], "age"),
    "captures-held-simulated.json": lambda: allee.fit_captures(
        few_birds()[1], fixed={"recapture": 0.6}
    ),
    "posterior-integrated-simulated.json": lambda: allee.integrate(*few_birds(), draws=100, seed=1),
    "posterior-averaged.json": averaged,
    "census-forecast-simulated.json": lambda: allee.forecast_census(
        counts(), horizon=5, draws=100, paths=1000, seed=1
    ),
    "hindcast-simulated.json": lambda: allee.hindcast(counts(), holdout=2, refits=1, seed=1),
    "red-list-simulated.json": lambda: allee.red_list(
        counts(), generation_time=3, draws=200, seed=1
    ),
    "sites-forecast-simulated.json": lambda: allee.forecast_census(
        sites(), horizon=3, draws=100, paths=1000, seed=1
    ),
    "census-held-simulated.json": lambda: census("diffusion", fixed={"variance": 0.02}),
    "mating-held.json": lambda: allee.fit_mating(
        table("nishigaki_mating"), ceiling=True, fixed={"ceiling": 0.99}
    ),
    "screening-simulated.json": lambda: allee.screen(sites(), draws=100, seed=1),
    "stage-demography.json": lambda: allee.stage_demography(
        model=allee.stages(survival=[[0, 0], [0.55, 0.55]], fertility=[[0.39, 0.54], [0, 0]]),
        seed=1,
    ),
    "release-plans.json": lambda: allee.plan_releases(
        posterior(), **RATES, total=6, horizon=3, max_sites=2, paths=400, seed=1
    ),
    "given-draws.json": lambda: given_posterior({"birth_rate": [1, 1.1], "death_rate": [0.5, 0.6]}),
    "absence.json": lambda: allee.chance_gone(**RATES, n0=3, surveys=3, detection=0.5, seed=1),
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
    """Whether `now` has everything in `then`; a later release may add fields and options."""
    if isinstance(then, dict) and then.get("type") == "mapping":
        kept = [key for key, _ in then["items"]]
        now = now | {"items": [item for item in now["items"] if item[0] in kept]}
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


def test_every_kind_has_a_released_example():
    text = "".join(json.dumps(document(path)) for path in FIXTURES)
    own = {kind for kind, cls in classes().items() if cls.__module__.startswith("allee.")}
    missing = {kind for kind in own if f'"type": "{kind}"' not in text}
    assert not missing


def test_the_schema_covers_every_field_of_every_class():
    for kind, cls in classes().items():
        if cls.__module__.startswith("allee.") and not issubclass(cls, Likelihood):
            fields = getattr(cls, "_fields", None) or [f.name for f in dataclasses.fields(cls)]
            record = schema.RECORDS.get(kind, schema.FIT)
            listed = [name for name in record.fields.values() if name not in record.derived]
            assert sorted(fields) == sorted(listed), f"Update {kind!r} in storage/schema.py."


def test_a_class_may_rename_and_gain_fields(monkeypatch):
    @dataclasses.dataclass
    class Later:
        places: tuple
        factors: tuple
        unit: str

    record = schema.Record(Later, "columns factors", {"unit": "m"}, {"columns": "places"})
    monkeypatch.setitem(schema.RECORDS, "link", record)
    link = decode({"type": "link", "fields": {"columns": encode((0,)), "factors": encode((1.0,))}})
    assert link == Later((0,), (1.0,), "m")
    assert list(encode(link)["fields"]) == list(record_of("link").fields)
    assert decode(encode(Later((1,), (2.0,), "km"))) == Later((1,), (2.0,), "km")


@pytest.mark.parametrize(
    ("name", "process", "reference"),
    [
        ("v1/forecast.json", "RH birth-death process", "Dennis 1989"),
        ("v1/poeciliopsis.json", "unisexual and bisexual Poeciliopsis", "Moore 1975"),
        (
            "v1-more/forecast-diffusion.json",
            "diffusion model with environmental noise",
            "Dennis, Munholland and Scott 1991",
        ),
    ],
)
def test_a_version_1_forecast_gains_its_model_and_sources(name, process, reference):
    forecast = allee.load(SAVED / name)
    assert (forecast.process, forecast.references) == (process, (reference,))


@pytest.mark.parametrize("path", sorted(SAVED.glob("*/*interaction*")), ids=lambda path: path.name)
def test_saved_estimates_keep_their_meaning(path):
    """If this fails, a default has changed: pin the old one in `VERSION_1_OPTIONS`."""
    fit = allee.load(path)
    model = fit.likelihood
    height = model.log_likelihood(fit.solution.point[None], model.response[None])[0]
    assert height == pytest.approx(fit.llf, abs=1e-8)


def test_a_pinned_option_fills_only_a_gap_and_only_in_version_1(monkeypatch):
    monkeypatch.setitem(migrations.VERSION_1_OPTIONS, "mating likelihood", {"a": 1, "b": False})
    for version, expected in ((1, {"a": 5, "b": False}), (2, {"a": 5})):
        node = {"type": "mating likelihood", "fields": {"options": encode({"a": 5})}}
        migrations.migrate(encode({"x": []}) | {"items": [["fit", node]]}, version)
        assert decode(node["fields"]["options"]) == expected


def test_a_message_keeps_its_code_and_options(tmp_path):
    test = dataclasses.replace(allee.load(SAVED / "v1/test-simulated.json"), notes=(ADVICE, "x"))
    advice, plain = allee.load(allee.save(test, tmp_path / "test.json")).notes
    assert (advice, advice.code, advice.parts) == (ADVICE, "advice", ADVICE.parts)
    assert type(plain) is str


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_an_old_file_saved_again_is_the_same_and_has_plain_estimates(path, tmp_path):
    result = allee.load(path)
    again = allee.save(result, tmp_path / "again.json")
    assert encode(allee.load(again)) == encode(result)
    block = document(again)["estimates"]
    assert block["simulated"] == ("simulated" in path.name)
    assert block["table"] and all({"name", "estimate"} <= row.keys() for row in block["table"])
    assert '"type"' not in json.dumps(block)


def test_the_plain_estimates_are_the_results_own():
    def read(name, **changes):
        result = dataclasses.replace(allee.load(SAVED / "v1" / name), **changes)
        block = estimates(result)
        return result, block, {row["name"]: row for row in block["table"]}

    _, _, rows = read("mating-at-a-limit.json")
    assert rows["theta"] == {"name": "theta", "estimate": "Inf", "se": None, "at_limit": True}
    fit, _, rows = read("death-rate.json")
    assert [(row["estimate"], row["se"]) for row in rows.values()] == [(*fit.params, *fit.bse)]
    draws, block, rows = read("posterior.nc", converged=False)
    assert rows["theta"]["mean"] == pytest.approx(draws.draws["theta"].mean())
    assert block["converged"] is False
    test, _, rows = read("test-simulated.json")
    assert rows["pvalue"]["estimate"] == test.pvalue
    risk, block, rows = read("forecast.json")
    assert (rows["probability"]["estimate"], block["horizon"]) == (risk.probability, risk.horizon)
    needed, _, rows = read("founders.json")
    assert rows["answer"]["estimate"] == needed.answer


@pytest.fixture
def empty_registry(monkeypatch):
    """Whatever a test registers is forgotten afterwards."""
    monkeypatch.setattr(registry, "_added_kinds", {})
    monkeypatch.setattr(registry, "_added", {})


@pytest.mark.parametrize(
    ("likelihood", "part"), [(Visits, VISITS), (Matings, FitModel("mating", "own", Matings))]
)
def test_a_users_likelihood_must_be_registered(likelihood, part, empty_registry, tmp_path):
    fit, path = fit_own(likelihood), tmp_path / "fit.json"
    with pytest.raises(ArgumentError, match=r"allee\.register"):
        allee.save(fit, path)
    assert not path.exists()
    allee.register(part)
    loaded = allee.load(allee.save(fit, path))
    assert type(loaded.likelihood) is likelihood and loaded.summary() == fit.summary()
    registry._added.clear()
    registry._added_kinds.pop("visits", None)
    with pytest.raises(allee.DataError, match=r"allee\.register"):
        allee.load(path)


def test_a_users_fit_keeps_its_own_fields(empty_registry, tmp_path):
    @dataclasses.dataclass(frozen=True)
    class Surveyed(allee.Fit):
        observer: str = ""

    allee.register(dataclasses.replace(VISITS, saved={**VISITS.saved, "visits fit": Surveyed}))
    fit = Surveyed(**vars(fit_own()), observer="A")
    assert allee.load(allee.save(fit, tmp_path / "fit.json")).observer == "A"


def test_a_forecast_of_a_users_model_needs_no_registration(tmp_path):
    class Walk(PopulationModel):
        name, references, threshold = "walk", ("Our notes",), 1.0
        counts_individuals = False
        parameters = (ModelParameter("drift", lower=-np.inf), ModelParameter("variance"))

        def simulator(self, threshold):
            return DiffusionSimulator("diffusion", threshold=threshold)

    given = {"drift": -0.2, "variance": 0.1, "n0": 5, "horizon": 5, "paths": 200, "seed": 1}
    risk = allee.forecast(model=Walk(), **given)
    loaded = allee.load(allee.save(risk, tmp_path / "risk.json"))
    assert loaded.summary() == risk.summary()
    assert (loaded.process, loaded.references) == ("walk model", ("Our notes",))


def test_loading_imports_nothing_that_a_file_names(tmp_path):
    text = (SAVED / "v1/power.json").read_text().replace('"type": "power"', '"type": "this.s"')
    (tmp_path / "power.json").write_text(text)
    with pytest.raises(allee.DataError, match="not registered"):
        allee.load(tmp_path / "power.json")
    assert "this" not in sys.modules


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


def test_an_empty_table_keeps_its_columns_and_their_types():
    empty = pd.DataFrame(columns=["estimate", "lower"])
    assert decode(encode(empty)).dtypes.equals(empty.dtypes)


def test_a_file_is_replaced_only_on_request(weevils, tmp_path):
    path = allee.save(allee.fit_mating(weevils, "NE"), tmp_path / "fit.json")
    with pytest.raises(FileExistsError):
        allee.save(allee.fit_mating(weevils, "RH"), path)
    assert allee.load(path).model == "NE"
    allee.save(allee.fit_mating(weevils, "RH"), path, overwrite=True)
    assert (allee.load(path).model, list(tmp_path.iterdir())) == ("RH", [path])
    with pytest.raises(ArgumentTypeError, match="got DataFrame"):
        allee.save(weevils, tmp_path / "data.json")
    with pytest.raises(ArgumentError, match=r"\.json"):
        allee.save(allee.load(path), tmp_path / "fit.nc")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[: len(text) // 2], "not a whole result"),
        (lambda text: "density,mated\n1,1\n", "not a whole result"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 99'), "Upgrade"),
        (lambda text: text.replace('"mating fit"', '"builtins.print"'), "damaged"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 0'), "damaged"),
        (lambda text: text.replace('"llf":', '"new": 1, "llf":'), "new, which this release"),
        (lambda text: text.replace(', "converged": true', ""), "damaged"),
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
