import contextlib
import gc
import os
import subprocess
import sys
import time
import weakref
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import allee
from allee.common.errors import AlleeError
from allee.forecasting.status import screen_rows
from allee.forecasting.status.screen import corrected, floor_doubts


def series(label, counts, first=2000):
    return pd.DataFrame({"series": label, "year": first + np.arange(len(counts)), "count": counts})


GOOD = pd.concat(
    [
        series("falling", np.round(4000 * 0.9 ** np.arange(12))),
        series("few", [22, 17, 20, 21, 18, 16, 17, 13, 10, 8], 1990),
        series("index", 1.5 * 1.05 ** np.arange(8)),
    ],
    ignore_index=True,
)


def screened(data, **options):
    return allee.screen(data, **{"draws": 200, "seed": 1} | options)


@pytest.fixture(scope="module")
def good():
    return screened(GOOD)


def test_trends_and_risks(good):
    table = good.table
    assert table.index.tolist() == ["falling", "few", "index"] and good.failures.empty
    assert table["trend"][["falling", "index"]].tolist() == pytest.approx([-0.1, 0.05], abs=0.005)
    assert table["unit"].tolist() == ["individuals", "individuals", "index"]
    row = table.loc["few"]
    alone = allee.forecast_census(
        GOOD.query("series == 'few'"), horizon=10, draws=200, paths=1600, seed=row["seed"]
    )
    assert row["risk"] == alone.probability > table.loc["falling", "risk"]


def test_a_row_depends_on_its_label_and_not_its_place_or_the_executor(good):
    with ThreadPoolExecutor(2) as pool:
        other = screened(GOOD[::-1].query("series != 'falling'"), executor=pool)
    pd.testing.assert_frame_equal(other.table, good.table.loc[["index", "few"]], check_exact=True)
    renamed = screened(GOOD.query("series == 'few'").assign(series="twin"))
    assert renamed.table["trend"]["twin"] != good.table["trend"]["few"]


def test_a_series_that_fails_is_a_row_with_its_reason(good):
    bad = {
        "one": ([5], "has 1 counts"),
        "negative": ([5, -999, 7], "row 12, column 'count': -999 is below 0"),
        "words": ([5, "lots", 7], "'lots'"),
        "blank": ([None, None], "no complete rows"),
        "zeros": ([0, 0, 0], "Every count is zero"),
    }
    parts = [
        GOOD.query("series == 'few'"),
        *(series(k, v[0]).astype(object) for k, v in bad.items()),
    ]
    parts += [
        series("twice", [3, 4]),
        series("twice", [5, 6]),
        series("gap", [9, None, 7, 8, 9, 8]),
    ]
    found = screened(pd.concat(parts, ignore_index=True))
    for label, (_, reason) in bad.items():
        assert reason in found.failures[label] and np.isnan(found.table["risk"][label])
    assert "occurs twice" in found.failures["twice"] and "Failed: 6" in found.summary()
    assert "1 row with a missing value" in found.table["cautions"]["gap"]
    assert found.table["risk"]["few"] == good.table["risk"]["few"]


def test_a_column_for_each_year_gives_the_same_rows(good):
    wide = GOOD.pivot(index="series", columns="year", values="count").loc[["falling", "few"]]
    found = screened(wide.reset_index()).table
    pd.testing.assert_frame_equal(found.loc[["falling", "few"]], good.table.loc[["falling", "few"]])


def test_rows_with_no_series_are_not_dropped_in_silence():
    data = pd.concat([series("a", [5]), series(None, [7])], ignore_index=True)
    with pytest.warns(allee.AlleeWarning, match="want of a series' name: row 1"):
        assert screened(data).table.index.tolist() == ["a"]


def test_a_fault_costs_one_row_and_is_called_a_fault(monkeypatch):
    monkeypatch.setattr(screen_rows, "measure", lambda *_: 1 / 0)
    found = screened(GOOD.query("series == 'few'"))
    assert "fault in allee" in found.failures["few"] and "ZeroDivision" in found.summary()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (GOOD.drop(columns="series"), {}, "no column 'series'"),
        (GOOD.drop(columns="count"), {}, "no column 'count'"),
        (GOOD, {"false_discovery": 5}, "is a share"),
        (GOOD, {"horizon": -1}, "above 0"),
        (GOOD, {"test": {"model": "Rikker"}}, "Rikker"),
        (GOOD, {"test": {"modle": "RH"}}, "keywords of fit_census"),
    ],
)
def test_a_mistake_that_concerns_every_series_is_an_error(data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        screened(data, **options)


def verdicts(pvalues, replicates=0):
    alone = ["evidence" if p <= 0.05 else "no evidence" for p in pvalues]
    return pd.DataFrame({"pvalue": pvalues, "verdict_alone": alone, "replicates": replicates})


@given(st.lists(st.floats(1e-6, 1), min_size=1, max_size=30))
def test_the_correction_is_scipys_and_leaves_out_the_untested(pvalues):
    table = corrected(verdicts([*pvalues, np.nan]), 0.05)
    expected = stats.false_discovery_control(pvalues)
    np.testing.assert_allclose(table["qvalue"], [*expected, np.nan])
    assert ((table["verdict"] == "evidence") == (table["qvalue"] <= 0.05)).all()


def test_the_floor_of_the_bootstrap_is_reported():
    [doubt] = floor_doubts(corrected(verdicts([1 / 200] + [0.5] * 99, 199), 0.05), 0.05)
    assert doubt.options[0].value == 2000
    assert not floor_doubts(corrected(verdicts([1 / 2000] + [0.5] * 49, 1999), 0.05), 0.05)


@pytest.mark.parametrize(
    ("plain", "rival", "rounds", "standing"),
    [
        (0.6, 0.7, [], 0.7),
        (1e-9, 0.7, [], 0.7),
        (0.08, 1e-9, [199], 0.08),
        (1e-9, 0.02, [199], 0.02),
        (1e-9, 1e-3, [199, 1999], 1e-3),
        (1e-9, 1e-9, [199, 1999, 4999], 1 / 5000),
    ],
)
def test_replicates_grow_only_while_they_limit_the_pvalue(plain, rival, rounds, standing):
    asked = []

    def allee_test(method="bootstrap", replicates=0, seed=None):
        asked.append(replicates)
        pvalue = max(plain, 1 / (1 + replicates)) if replicates else plain
        rivals = pd.DataFrame({"pvalue": [rival, np.nan]})
        return SimpleNamespace(pvalue=pvalue, rivals=rivals, replicates=(0,) * replicates)

    test = screen_rows.staged_test(SimpleNamespace(allee_test=allee_test), 4999, 1)
    assert asked[1:] == rounds and screen_rows.standing_pvalue(test) == standing


@pytest.mark.slow
def test_a_fall_that_time_explains_is_no_discovery():
    level_then_falling = [300, 310, 290, 305, 315, 295, 300, 310, 290, 300, 270, 235, 200, 170]
    data = pd.concat(
        [series("fell", [*level_then_falling, 150, 125, 105, 92, 78, 66]), series("short", [5, 6])]
    )
    table = screened(data, test=True).table
    assert table["verdict"]["fell"] != "evidence"
    assert table["pvalue"]["fell"] > max(0.05, table["plain_pvalue"]["fell"])
    assert table["verdict"]["short"] == "not tested" and table["risk"].notna().all()
    assert table["failure"]["short"].startswith("Not tested: ")


def test_no_posterior_outlives_its_series(monkeypatch):
    made, alive, fit = [], [], screen_rows.census_posterior

    def watched(*arguments, **options):
        gc.collect()
        alive.append(sum(each() is not None for each in made))
        posterior = fit(*arguments, **options)
        made.append(weakref.ref(posterior.likelihood))
        return posterior

    monkeypatch.setattr(screen_rows, "census_posterior", watched)
    found = screened(GOOD, draws=100)
    gc.collect()
    assert alive == [0, 0, 0] and found.failures.empty and not any(each() for each in made)


FEW = [6, 5, 7, 4, 5, 3, 4, 3]


def test_what_is_known_may_be_an_option_or_a_column():
    both = pd.concat([series("a", FEW), series("b", FEW), series("c", FEW)], ignore_index=True)
    usual, of_pairs = screened(both).table, screened(both, sexes=False, generation_time=3).table
    assert (usual["risk"] != of_pairs["risk"]).all()
    columns = both.assign(
        sexes=both["series"].map({"a": "No", "c": "perhaps"}),
        span=both["series"].map({"a": 3, "c": 3}),
    )
    found = screened(columns, generation_time="span")
    assert found.table["risk"][:2].tolist() == [of_pairs["risk"]["a"], usual["risk"]["b"]]
    assert found.failures.to_dict() == {"c": "Its sexes is 'perhaps'. Write yes or no."}
    alone = allee.forecast_census(
        series("a", FEW), horizon=10, sexes=False, generation_time=3, draws=200, paths=1600,
        seed=usual["seed"]["a"],
    )  # fmt: skip
    assert found.table["risk"]["a"] == alone.probability


def test_a_wide_table_may_have_such_a_column():
    wide = pd.DataFrame(
        [["a", "no", *FEW], ["b", "yes", *FEW]], None, ["site", "closed", *range(2000, 2008)]
    )
    expected = screened(series("a", FEW), closed=False).table["risk"]["a"]
    assert screened(wide).table["risk"]["a"] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 1e7}, "suit no series"),
        ({"horizon": 2050}, "calendar year"),
        ({"generation_time": -1}, "generation_time"),
        ({"closed": "isolated"}, "isolated"),
    ],
)
def test_an_option_that_is_wrong_for_every_series_is_refused_once(options, message):
    with pytest.raises(ValueError, match=message):
        screened(GOOD, **options)


@pytest.mark.parametrize("stop", [KeyboardInterrupt, BrokenExecutor])
def test_the_same_call_goes_on_from_the_rows_that_were_finished(stop, monkeypatch):
    counts, done, outlook = pd.concat([series("lone", [4]), GOOD]), [], screen_rows.screen_one

    def stopping(label, *rest):
        if label == "index" and "stopped" not in done:
            done.append("stopped")
            raise stop
        done.append(label)
        return outlook(label, *rest)

    monkeypatch.setattr(sys.modules["allee.forecasting.status.screen"], "screen_one", stopping)
    with pytest.raises((KeyboardInterrupt, AlleeError)):
        allee.screen(counts, draws=200)
    with pytest.warns(allee.AlleeWarning, match="from the 3 series"):
        resumed = allee.screen(counts, draws=200)
    assert done == ["lone", "falling", "few", "stopped", "index"]
    whole = allee.screen(counts, draws=200, seed=resumed.seed)
    pd.testing.assert_frame_equal(resumed.table, whole.table)
    assert not list(Path(os.environ["ALLEE_CACHE"]).rglob("*.jsonl"))


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc").is_dir(), reason="reads the table of processes")
def test_workers_end_with_their_parent(tmp_path):
    pd.concat([series(f"s{k}", FEW) for k in range(300)]).to_csv(tmp_path / "c.csv", index=False)
    command = [sys.executable, "-m", "allee", "screen", "c.csv", "--workers", "2"]
    environment = os.environ | {"ALLEE_CACHE": str(tmp_path)}
    parent = subprocess.Popen(command, cwd=tmp_path, env=environment, start_new_session=True)

    def living():
        found = []
        for path in Path("/proc").glob("[0-9]*/stat"):
            with contextlib.suppress(OSError):
                state, _, group = path.read_text().rpartition(")")[2].split()[:3]
                found += [path] if int(group) == parent.pid and state != "Z" else []
        return found

    def wait_until(holds):
        deadline = time.monotonic() + 300
        while not holds():
            assert time.monotonic() < deadline
            time.sleep(0.1)

    wait_until(lambda: list(tmp_path.rglob("*.jsonl")))
    assert len(living()) >= 3
    parent.kill()
    parent.wait()
    wait_until(lambda: not living())
