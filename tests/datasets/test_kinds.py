"""Other headers for what changes an answer, and for what does not."""

import warnings

import numpy as np
import pandas as pd
import pytest

import allee
from allee import DataError
from allee.datasets import read
from allee.estimation.census.reader import MODELLED, read_census

pytestmark = pytest.mark.filterwarnings("ignore::allee.common.errors.AlleeWarning")
YEARS = np.arange(2008, 2020)
A = np.array([84, 79, 88, 71, 69, 74, 61, 58, 63, 52, 49, 51])
B = np.array([31, 35, 29, 38, 41, 37, 44, 49, 45, 52, 57, 54])
C = np.array([12, 15, 11, 9, 14, 10, 8, 11, 7, 9, 6, 8])
EFFORT = np.array([4, 4, 5, 5, 6, 6, 7, 8, 8, 9, 10, 10])
ONE = {"year": YEARS, "count": A}
DENSITY, MATED, UNMATED = [1, 2, 4, 8], [3, 6, 9, 15], [17, 16, 10, 9]
MATINGS = {"density": DENSITY, "mated": MATED, "females": np.add(MATED, UNMATED)}


def long(header, **groups):
    each = (pd.DataFrame({"year": YEARS, header: k, "count": v}) for k, v in groups.items())
    return pd.concat(each, ignore_index=True)


def by_row(header, **rows):
    return pd.DataFrame([[k, *v] for k, v in rows.items()], columns=[header, *map(str, YEARS)])


def advice(function, table, **options):
    with pytest.raises(DataError) as error:
        function(table, **options)
    return [option.value for option in error.value.message.options]


@pytest.mark.parametrize("header", ["Transect length (m)", "% counted", "ha"])
def test_what_may_be_an_effort_is_warned_of_and_the_counts_stand(header):
    counts = (A * EFFORT / 6).round()
    table = read_census({"year": YEARS, "count": counts, header: EFFORT})
    assert table.numbers("count").tolist() == counts.tolist()
    assert f'survey_effort="{header}"' in table.source.notes[0]


@pytest.mark.parametrize("header", ["Duration (min)", "n_cameras", "traps per night"])
def test_efforts(header):
    table = {"year": YEARS, "count": (A * EFFORT / 6).round(), header: EFFORT}
    assert advice(read_census, table)[0] == {"survey_effort": header}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (ONE | {"effort": [f"{hours} h" for hours in EFFORT]}, "plain numbers"),
        (ONE | {"unit": ["pairs"] * 6 + ["individuals"] * 6}, "one unit"),
        (ONE | {"count": [0, *A[1:]], "notes": ["Not surveyed"] + [""] * 11}, "nobody looked"),
        (ONE | {"95% CI": [f"{n - 9}-{n + 9}" for n in A]}, "lower and upper"),
        (by_row("measure", Birds=A, Hours=EFFORT), "row for 'Hours'"),
        (by_row("method", aerial=A, ground=B), 'visits="method"'),
        ({"year": YEARS, "April": A, "May": B}, "same animals.*visits="),
    ],
)
def test_censuses_that_are_asked_about(table, message):
    with pytest.raises(DataError, match=message):
        read_census(table)


@pytest.mark.parametrize(
    "extra",
    [
        {"wind_km_h": C, "Sunshine hours": 20 * B, "frost nights": EFFORT},
        {"Temp low": C, "Rain high": 10 * A},
        {"ringed": A // 3 + C % 2, "mass SE": C / 10},
        {"unit": ["pairs", "Pair"] * 6, "survey type": ["day", "night"] * 6},
    ],
)
def test_sound_censuses(extra):
    with warnings.catch_warnings(action="error"):
        assert list(read_census(ONE | extra, None, MODELLED).frame) == ["time", "count"]


@pytest.mark.parametrize("header", ["people", "pond area (ha)", "incubation duration"])
def test_an_unrelated_column_seldom_stops_a_reading(header):
    rng, asked = np.random.default_rng(0), 0
    for _ in range(100):
        counts = rng.poisson(80 * np.exp(rng.normal(0, 0.12, 12).cumsum()))
        try:
            read_census({"year": YEARS, "count": counts, header: rng.integers(8, 12, 12)})
        except DataError:
            asked += 1
    assert asked <= 3


@pytest.mark.parametrize(
    ("header", "option"),
    [("Margin of error", "se"), ("translocated in", "released"), ("No. poached", "removed")],
)
def test_other_words_for_errors_releases_and_removals(header, option):
    [note] = read_census(ONE | {header: C}, None, MODELLED).source.notes
    assert f'{option}="{header}"' in note


def test_what_is_constant_at_each_site_is_no_effort():
    table = long("series", a=A, b=B).assign(**{"river km": [12] * 12 + [40] * 12})
    assert not read_census(table).source.notes


@pytest.mark.parametrize("last", [((A + B) / 2).round(), np.maximum(A, B), np.cumsum(A + B)])
def test_a_summary_is_no_site(last):
    for table in (long("site", a=A, b=B, c=last), {"year": YEARS, "a": A, "b": B, "c": last}):
        assert set(read_census(table).frame["series"]) == {"a", "b"}


def test_two_labels_of_unknown_names():
    estates = [long("Hide", x=A, y=B).assign(Estate="p"), long("Hide", x=C, y=A).assign(Estate="q")]
    table = pd.concat(estates, ignore_index=True)
    assert advice(read_census, table)[0] == {"series": "Hide"}
    assert advice(read_census, table, series="Hide")[0] == {"series": ["Hide", "Estate"]}


@pytest.mark.parametrize("pair", [("2.5%", "97.5%"), ("L95", "U95"), ("CI min", "CI max")])
def test_limits(pair):
    table = read_census(ONE | dict(zip(pair, (A - C, A + C), strict=True)))
    assert table.numbers("se") == pytest.approx(C / 1.96, rel=1e-4)


def test_a_row_entered_again_and_a_code_in_a_small_part():
    again = pd.DataFrame(ONE).iloc[[*range(12), 5]].assign(record_id=range(13))
    assert len(read_census(again, None, MODELLED)) == 12
    coded = long("stage", adult=4 * A, juvenile=[99, *C[1:]])
    assert read_census(coded).numbers("count").tolist() == (4 * A + C)[1:].tolist()


@pytest.mark.parametrize("header", ["No. of moths", "females", "Count"])
def test_a_tally_of_matings_in_blocks(header):
    block = {"density": DENSITY * 2, "mated": ["yes"] * 4 + ["no"] * 4, header: MATED + UNMATED}
    table = pd.concat([pd.DataFrame(block).assign(block=b) for b in "AB"], ignore_index=True)
    assert advice(allee.fit_mating, table) == [header]
    theta = allee.fit_mating(read(table, tally=header)).params["theta"]
    assert theta == pytest.approx(allee.fit_mating(MATINGS).params["theta"], rel=1e-4)


@pytest.mark.parametrize(
    ("function", "table", "first"),
    [
        (
            allee.fit_mating,
            {"density": DENSITY, "mated": MATED, "seen": [20, 22, 19, 24]},
            {"females": "seen"},
        ),
        (
            allee.fit_death_rate,
            {"exit": [1, 2, 3, 3], "died": [1, 1, 1, 0], "n": [9, 7, 4, 16]},
            "n",
        ),
        (
            allee.fit_broods,
            {"wood": list("aaabbb"), "size": [2, 3, 4] * 2, "nests": [3, 9, 4, 7, 7, 1]},
            {"frequency": "nests"},
        ),
        (
            allee.fit_birth_rate,
            {"density": DENSITY, "offspring": MATED, "females": [3, 4, 4, 5]},
            {"parents": "females"},
        ),
    ],
)
def test_other_calls_ask(function, table, first):
    assert advice(function, table)[0] == first


def test_durations_that_vary_are_pointed_out_and_the_released_answer_stands():
    fit = allee.fit_mating(MATINGS | {"Duration (days)": [1, 1, 2, 4]})
    assert 'exposure="Duration (days)"' in fit.source.notes[0]
    assert fit.llf == allee.fit_mating(MATINGS).llf


def test_species():
    abundance = [30, 22, 20, 12, 9, 4, 2, 1, 1]
    with pytest.raises(DataError, match="total"):
        allee.fit_log_series({"abundance": [sum(abundance), *abundance]})
    with pytest.raises(DataError, match="Add up"):
        allee.fit_log_series({"species": list("abc") * 3, "abundance": abundance})
    assert "pooled" in allee.fit_mating(MATINGS | {"species": list("abab")}).source.notes[0]
