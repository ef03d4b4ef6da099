from importlib import resources

import pandas as pd
import pytest

import allee
from allee.common.errors import SimulatedDataWarning
from allee.datasets import generate, listing, load
from allee.datasets.reader import read_table
from allee.datasets.table import Column
from allee.datasets.writing import write_table

FOLDER = resources.files("allee.datasets") / "data"


def test_every_file_is_listed():
    files = {path.name[:-4] for path in FOLDER.iterdir() if path.name.endswith(".csv")}
    assert files == set(listing().index)


@pytest.mark.parametrize("name", listing().index)
def test_provenance(name, recwarn):
    frame = load(name)
    simulated = name.endswith("_simulated")
    assert frame.attrs["name"] == name and frame.attrs["citation"] and frame.attrs["notes"]
    assert frame.attrs["simulated"] is simulated
    assert set(frame.attrs["units"]) <= set(frame.columns)
    assert [w.category for w in recwarn] == [SimulatedDataWarning] * simulated
    again = allee.datasets.read(FOLDER / f"{name}.csv")
    pd.testing.assert_frame_equal(again.reset_index(drop=True), frame)
    assert again.attrs["simulated"] is simulated


def test_simulated_files_are_what_the_generator_makes():
    made = generate.files()
    assert {name[:-4] for name in made} == set(listing().query("simulated").index)
    for name, text in made.items():
        assert (FOLDER / name).read_text() == text


def test_dennis_mating_estimates_follow_from_the_bundled_counts(weevils):
    for row in load("dennis_estimates").query("figure == 1").itertuples():
        fitted = allee.fit_mating(weevils, row.model).params[row.parameter]
        assert float(f"{fitted:.4g}") == row.estimate


def test_simulated_mark_survives(tmp_path, weevils):
    with pytest.warns(SimulatedDataWarning, match="must not be cited"):
        births = load("nishigaki_births_simulated")
    births.to_csv(tmp_path / "field.csv")
    write_table(tmp_path / "two.csv", births[["density", "births"]])
    copies = [
        births[births.density > 2],
        births[["density", "births"]],
        births.to_dict("list"),
        pd.concat([weevils, births]),
        tmp_path / "field.csv",
        tmp_path / "two.csv",
        pd.read_csv(tmp_path / "field.csv"),
        {"density": [1, 2], "Provenance": "Simulated with my own model"},
    ]
    for copy in copies:
        assert read_table(copy, [Column("density")]).source.simulated
    real = weevils.assign(provenance="not simulated")
    assert not read_table(real, [Column("density")]).source.simulated


def test_unknown_name_lists_the_tables():
    with pytest.raises(allee.DataError, match="nishigaki_mating"):
        load("../weevils")
