"""Tables that mean more than their counts: each gives the clean table's answer, or a question."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import allee
from allee import DataError
from allee.cli import main
from allee.common.notes import code_of
from allee.estimation.census.learned.likelihood import LearnedLikelihood
from allee.estimation.census.reader import APART, MODELLED, SUMMED, SeriesTable, read_census
from allee.tables import select

INPUTS = Path(__file__).parent / "inputs"
pytestmark = pytest.mark.filterwarnings("ignore::allee.common.errors.AlleeWarning")


def advised(function, data, choice=0, **options):
    """The result once the reader's question is answered by its first, or another, advice."""
    with pytest.raises(DataError) as error:
        function(data, **options)
    option = error.value.message.options[choice]
    if option.call == "read":
        return function(allee.datasets.read(data, **{option.name: option.value}), **options)
    if option.name == "where":
        where = {header: [value] for header, value in option.value.items()}
        return function(select(allee.datasets.read(data), where), **options)
    given = option.value if option.name == "columns" else {option.name: option.value}
    return function(data, **options | given)


def fit(name, function=allee.fit_census, *model, **options):
    return function(INPUTS / f"{name}.csv", *model, **options)


def status(data, **options):
    data = INPUTS / f"{data}.csv" if isinstance(data, str) else data
    return allee.red_list(data, **{"generation_time": 4, "draws": 100, "seed": 1} | options)


def transitions(data, **options):
    return allee.fit_transitions(data, newborn="juvenile", **options)


def growth(transitions_fit):
    juvenile, adult = (transitions_fit.params[f"survival_{s}"] for s in ("juvenile", "adult"))
    moving = transitions_fit.params.get("move_juvenile_to_adult", 1.0)
    young = transitions_fit.params["young_adult"]
    return max(
        np.linalg.eigvals([[juvenile * (1 - moving), young], [juvenile * moving, adult]]).real
    )


def test_a_tally_of_transitions():
    assert growth(fit("tally_named_count", transitions)) == pytest.approx(0.668, abs=5e-4)


@pytest.mark.parametrize("name", ["blank_young", "blank_fate"])
def test_a_blank_that_means_none(name):
    assert growth(advised(transitions, INPUTS / f"{name}.csv")) == pytest.approx(0.968, abs=5e-4)
    assert growth(advised(transitions, INPUTS / f"{name}.csv", choice=1)) > 1.3


@pytest.mark.parametrize(
    ("name", "options", "change", "category"),
    [
        ("serial_dates", {}, -0.58, "EN"),
        ("repeat_visits", {}, -0.65, "EN"),
        ("rows_by_sex", {}, -0.47, "VU"),
        ("visits_as_columns", {}, -0.58, "EN"),
        pytest.param(
            "regional_subtotal", {"series": "region"}, -0.21, "none", marks=pytest.mark.slow
        ),
        pytest.param("wide_index_by_site", {}, -0.54, "EN", marks=pytest.mark.slow),
    ],
)
def test_red_list(name, options, change, category):
    found = status(name, **options)
    assert found.windows.loc["past", "change"] == pytest.approx(change, abs=0.06)
    assert found.categories["A"] == category


@pytest.mark.parametrize(("name", "change"), [("wide_species", -0.68), ("effort", 0.0)])
def test_red_list_asks(name, change):
    assert advised(status, INPUTS / f"{name}.csv").change == pytest.approx(change, abs=0.06)


@pytest.mark.parametrize("name", ["statewide_column", "total_rows"])
def test_a_total_is_no_site(name):
    table = read_census(INPUTS / f"{name}.csv")
    assert table.frame.query("time == 2020")["count"].sum() == 21
    assert len(SeriesTable(INPUTS / f"{name}.csv", {})) == 3


@pytest.mark.parametrize("name", ["species_and_site", "species_and_site_wide"])
def test_species_are_never_pooled(name):
    path = INPUTS / f"{name}.csv"
    assert advised(allee.fit_census, path).params["drift"] == pytest.approx(-0.13, abs=0.01)
    both = advised(allee.fit_census, path, choice=1)
    assert both.likelihood.series_count == 4 and "share one set" in " ".join(both.source.notes)
    with pytest.raises(DataError, match="never pooled"):
        read_census(path, series=["species", "site"])
    each = dict(SeriesTable(path, {}))
    slopes = [
        np.polyfit(t.numbers("time"), np.log(t.numbers("count")), 1)[0] for t in each.values()
    ]
    assert slopes == pytest.approx([-0.14, -0.10, 0.11, 0.12], abs=0.02)


@pytest.mark.parametrize(
    ("name", "drift"),
    [("code_9999", -0.058), ("wide_index_by_site", -0.060), ("time_header_empty", -0.034)],
)
def test_drift(name, drift):
    assert fit(name).params["drift"] == pytest.approx(drift, abs=5e-4)


def test_an_effort_is_asked_about_and_either_answer_can_be_given():
    drifts = [advised(allee.fit_census, INPUTS / "effort.csv", k).params["drift"] for k in (0, 1)]
    assert drifts == pytest.approx([0.005, -0.168], abs=5e-4)


def test_a_row_pasted_twice_is_named():
    found = fit("duplicated_row", allee.fit_census, "exponential")
    assert found.params["observation_variance"] == pytest.approx(0.074, abs=5e-4)
    assert found.params["demographic_variance"] == 0 and "row 12" in found.source.notes[0]


def test_sexes_add_up():
    found = fit("rows_by_sex", allee.fit_census, "exponential")
    assert found.states["estimate"].iloc[-1] == pytest.approx(30.7, abs=0.05)


def test_every_form_of_error_is_one_error():
    plain = pd.read_csv(INPUTS / "se_cv.csv")
    counts, errors = plain[["year", "count"]], (plain["cv"] * plain["count"]).to_numpy()
    spread = np.sqrt(np.log1p(plain["cv"] ** 2))
    tables = [
        (INPUTS / "se_percent.csv", {}),
        (INPUTS / "se_cv.csv", {}),
        (counts.assign(**{"CV (%)": 100 * plain["cv"]}), {}),
        (counts.assign(se=[f"{100 * cv:.0f}%" for cv in plain["cv"]]), {}),
        (counts.assign(log_se=spread), {}),
        (counts.assign(err=plain["cv"]), {"cv": "err"}),
        (counts.assign(LCL=plain["count"] - 1.96 * errors, UCL=plain["count"] + 1.96 * errors), {}),
        (
            counts.assign(
                a=plain["count"] / np.exp(1.96 * spread), b=plain["count"] * np.exp(1.96 * spread)
            ),
            {"se": ["a", "b"]},
        ),
    ]
    for table, headers in tables:
        np.testing.assert_allclose(read_census(table, **headers).numbers("se"), errors, rtol=1e-3)
    for headers in ({}, {"se": "se_log"}):
        found = read_census(INPUTS / "se_log.csv", **headers).numbers("se")
        np.testing.assert_allclose(found, plain["count"] * np.sqrt(np.expm1(plain["cv"] ** 2)))
    unlabelled = plain.rename(columns={"cv": "se"})
    np.testing.assert_allclose(advised(read_census, unlabelled).numbers("se"), errors)


@pytest.mark.slow
def test_weekly_counts_give_one_risk_however_the_weeks_are_written():
    weeks = pd.read_csv(INPUTS / "weekly_numbers.csv")
    spellings = [
        (INPUTS / "weekly_dates.csv", 0.3836),
        (INPUTS / "weekly_fractions.csv", 0.3836),
        (weeks, 20),
        (weeks.rename(columns={"time": "week"}), 20),
    ]
    asked = {"threshold": 10, "draws": 1000, "paths": 10_000, "seed": 1}
    risks = [allee.forecast_census(data, horizon=h, **asked).probability for data, h in spellings]
    assert np.ptp(risks) < 0.04


def test_a_long_census_is_in_real_years_in_any_unit():
    quarters = np.arange(24)
    for header, times, year in (
        ("year", 2000 + quarters / 4, 1),
        ("month", 3 * quarters, 12),
        ("time (days)", 91 * quarters, 365.25),
        ("time", 3 * quarters, 3),
    ):
        census = LearnedLikelihood(read_census({header: times, "count": 50 + quarters % 5}))
        assert census.year == pytest.approx(year) and census.in_years == (header != "time")


def test_a_calendar_year_is_no_horizon():
    path, asked = INPUTS / "calendar_horizon.csv", {"draws": 100, "paths": 1000, "seed": 1}
    assert advised(allee.forecast_census, path, horizon=2050, **asked).horizon == 30


@pytest.mark.parametrize(
    "function", [read_census, lambda data: allee.fit_census(data, "exponential")]
)
def test_catches_are_no_sizes(function):
    with pytest.raises(DataError, match=r"catches.*about 313 at first"):
        function(INPUTS / "depletion.csv")


def test_virgins_are_those_left_unmated():
    assert fit("mated_virgin", allee.fit_mating).params["theta"] == pytest.approx(54.1, abs=0.05)
    sparse = advised(allee.fit_mating, INPUTS / "mated_virgin_sparse.csv")
    assert sparse.params["theta"] == pytest.approx(65.6, abs=0.05)


def test_a_status_of_1_and_2():
    table = advised(
        allee.life_table, INPUTS / "status_1_2.csv", died="status", breaks=[0, 1, 2, 3, 6]
    )
    assert 0.485 in table.table["survival"].round(3).tolist()


def test_a_tally_of_single_outcomes():
    tally = pd.DataFrame({"density": [1, 1, 4, 4], "mated": [0, 1, 0, 1], "k": [16, 4, 10, 10]})
    grouped = {"density": [1, 4], "females": 20, "mated": [4, 10]}
    assert advised(allee.fit_mating, tally).params["theta"] == pytest.approx(
        allee.fit_mating(grouped).params["theta"]
    )


def test_a_real_999_can_be_kept():
    counts = pd.DataFrame({"year": range(2000, 2007), "count": [60, 64, 58, 999, 61, 57, 66]})
    [option] = read_census(counts).source.notes[0].options
    assert len(read_census(counts)) == 6
    assert len(read_census(allee.datasets.read(counts, codes=option.value))) == 7


def test_a_web_page_is_called_one():
    with pytest.raises(DataError, match="is a web page"):
        allee.fit_census(INPUTS / "html_table.xls")


def test_years_as_dates_in_the_1904_system_and_a_text_formula(workbook):
    import datetime as dt

    days = [["year", "count"], *([dt.datetime(1909, 7, 1 + k), 50 - k] for k in range(12))]
    with pytest.raises(DataError, match="days in 1909"):
        allee.fit_census(workbook(data=days))
    rows = [["site", "year", "count"], ["a", 2000, 5], ['="a"', 2001, 6], ["a", 2002, 4]]
    with pytest.raises(DataError, match="formula"):
        read_census(workbook(data=rows), series="site")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("fit census effort.csv", "--column survey_effort=effort"),
        ("fit census species_and_site.csv", "--where species=Snipe"),
        ("fit census species_and_site.csv", "--column series=species,site"),
        ("fit transitions blank_young.csv --newborn juvenile", '--code "young:=0"'),
        (
            "fit death-rate status_1_2.csv --column died=status",
            '--code "status:1=0" --code "status:2=1"',
        ),
    ],
)
def test_advice_can_be_followed_in_a_terminal(line, advice, capsys, monkeypatch):
    monkeypatch.chdir(INPUTS)

    def run(words):
        with pytest.raises(SystemExit) as stop:
            main(words.replace('"', "").split())
        return stop.value.code, " ".join(" ".join(capsys.readouterr()).split())

    failed, said = run(line)
    assert failed and advice in said
    assert not run(f"{line} {advice}")[0]


# Seeded properties: a clean table, with something added under a header that means nothing.

SEEDS = st.integers(0, 10**6)
PURPOSES = st.sampled_from([SUMMED, MODELLED, APART])


def clean(rng, sites=1):
    years = int(rng.integers(8, 25))
    walks = rng.normal(rng.normal(0, 0.04), 0.08, (sites, years)).cumsum(axis=1)
    counts = rng.poisson(rng.uniform(40, 900, (sites, 1)) * np.exp(walks)).ravel()
    table = pd.DataFrame({"year": np.tile(2000 + np.arange(years), sites), "count": counts})
    names = np.repeat([nonsense(rng) for _ in range(sites)], years)
    return table.assign(site=names) if sites > 1 else table


def nonsense(rng):
    return "".join(rng.choice(list("bcdfgjkqvxz"), 6))


def rows_of(table):
    return sorted(map(tuple, table.frame.filter(["time", "count"]).to_numpy().tolist()))


def same_or_asked(changed, table, purpose):
    try:
        found = read_census(changed, None, purpose)
    except DataError as error:
        assert error.message.options
        return "asked"
    assert rows_of(found) == rows_of(read_census(table, None, purpose))
    return "same"


@settings(max_examples=60)
@given(SEEDS, st.sampled_from([SUMMED, MODELLED]), st.booleans())
def test_a_whole_is_never_added_to_its_parts(seed, purpose, wide):
    rng = np.random.default_rng(seed)
    table = clean(rng, sites=int(rng.integers(2, 7)))
    names = table["site"].unique()
    some = table[
        table["site"].isin(rng.choice(names, rng.integers(2, len(names) + 1), replace=False))
    ]
    whole = some.groupby("year", as_index=False)["count"].sum().assign(site=nonsense(rng))
    changed = pd.concat([table, whole]).sample(frac=1, random_state=seed).reset_index(drop=True)
    if wide:
        changed = changed.pivot(index="year", columns="site", values="count").reset_index()
    assert same_or_asked(changed, table, purpose) == "same"


@given(SEEDS, PURPOSES)
def test_an_effort_under_any_header_is_asked_about(seed, purpose):
    rng = np.random.default_rng(seed)
    table = clean(rng)
    effort = rng.permutation(np.resize([2, 3, 5, 8], len(table)))
    changed = table.assign(count=table["count"] * effort, **{(header := nonsense(rng)): effort})
    assert same_or_asked(changed, table, purpose) == "asked"
    assert rows_of(read_census(changed, survey_effort=header)) == rows_of(read_census(table))


@given(SEEDS, st.sampled_from([("females", "males"), ("adult", "juvenile", "chick"), ("p", "q")]))
def test_parts_are_added_up_or_asked_about(seed, names):
    rng = np.random.default_rng(seed)
    table, header = clean(rng, sites=int(rng.integers(1, 3))), nonsense(rng)
    split = rng.multinomial(table["count"], rng.dirichlet(np.ones(len(names)) * 9))
    parts = [table.assign(count=split[:, k], **{header: name}) for k, name in enumerate(names)]
    changed = pd.concat(parts, ignore_index=True)
    assert same_or_asked(changed, table, SUMMED) == ("asked" if names[0] == "p" else "same")
    assert rows_of(read_census(changed, parts=header)) == rows_of(read_census(table))


@given(SEEDS, PURPOSES, st.sampled_from([None, 9999, 99_999]))
def test_a_pasted_row_or_a_code_changes_nothing(seed, purpose, code):
    rng = np.random.default_rng(seed)
    table = clean(rng, sites=int(rng.integers(1, 4)))
    extra = table.sample(1, random_state=seed)
    extra = extra if code is None else extra.assign(year=1999, count=code)
    assert same_or_asked(pd.concat([table, extra], ignore_index=True), table, purpose) == "same"


@settings(max_examples=60)
@given(SEEDS, PURPOSES)
def test_sound_tables_are_read_without_a_word(seed, purpose):
    rng = np.random.default_rng(seed)
    table = clean(rng, sites=int(rng.integers(1, 6)))
    rows, headers = len(table), {"series": "site"} if "site" in table else {}
    table.loc[0, "count"] = 999 if table["count"][1] > 500 else table["count"][0]
    extras = {
        "observer": rng.choice(["AB", "CD", "EF"], rows),
        "observers": rng.integers(2, 5, rows),
        "notes": rng.choice(["", "fog", "total count", "ok"], rows),
        "tag": 1000 + np.arange(rows),
        "mean weight (g)": rng.normal(300, 20, rows).round(1),
        "pairs": table["count"] // 2,
        "hours": 8,
        nonsense(rng): rng.lognormal(3, 0.3, rows),
    }
    with warnings.catch_warnings(action="error"):
        found = read_census(table.assign(**extras), None, purpose, **headers)
    assert rows_of(found) == sorted(map(tuple, table[["year", "count"]].to_numpy().tolist()))


@pytest.mark.parametrize(
    ("name", "headers"),
    [
        ("african_penguin", {}),
        ("grizzly_yellowstone", {"count": "adult_females"}),
        ("isle_royale_wolves", {"count": "Wolf"}),
        ("whooping_crane", {}),
        ("wilddogs_serengeti", {}),
        ("redstart", {}),
        ("paramecium_aurelia", {}),
        ("herring_stock_recruit", {"count": "spawners_t", "series": "stock"}),
        ("extinction_counts", {"series": ["study", "series"]}),
        ("gpdd_counts", {}),
        (
            "mexican_wolf",
            {"count": "pop", "released": ["Released", "Translocations"], "removed": "Removals"},
        ),
    ],
)
@pytest.mark.slow
def test_real_censuses_are_not_questioned(reference, name, headers):
    purpose = APART if name == "gpdd_counts" else SUMMED  # five of its series are sums of others
    codes = [
        code_of(n) for n in read_census(reference(name), None, purpose, **headers).source.notes
    ]
    assert set(codes) <= {"", "wild-gap"}


FALLING = np.array([84, 77, 90, 71, 66, 69, 58, 61, 49, 52, 44, 47, 38, 35])
YEARS = list(range(2006, 2020))


@pytest.mark.parametrize(("header", "usual", "none"), [("effort", 5, 0), ("surveyed", "yes", "no")])
def test_a_zero_where_nobody_looked_is_asked_about(header, usual, none):
    table = {"year": YEARS, "count": [*FALLING[:-1], 0], header: [usual] * 13 + [none]}
    with pytest.raises(DataError, match="nobody looked"):
        read_census(table)
    assert len(advised(read_census, table)) == 14


def test_an_effort_that_rises_steadily_is_asked_about():
    effort = np.round(np.linspace(10, 22, 14))
    table = {"year": YEARS, "count": FALLING * effort, "transects": effort}
    assert advised(read_census, table).frame["count"].tolist() == FALLING.tolist()


def test_a_total_with_a_few_strays_is_no_site():
    counts = [*FALLING // 3, *FALLING - FALLING // 3, *FALLING + np.arange(14) % 3]
    table = {"year": YEARS * 3, "site": np.repeat(["E", "W", "island"], 14), "count": counts}
    assert set(read_census(table, series="site").frame["series"]) == {"E", "W"}


def test_a_variance_is_an_error():
    table = read_census({"year": YEARS, "count": FALLING, "variance": 9.0 * FALLING})
    assert table.frame["se"].tolist() == pytest.approx(3 * np.sqrt(FALLING))
