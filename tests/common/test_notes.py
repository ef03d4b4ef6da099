"""Notes keep their weight on the way from a fit to everything made from it."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import allee
from allee.common.basis import NOT_CONVERGED, Basis
from allee.common.notes import Level, Note, Option, about, distinct, doubt, spell
from allee.storage.codec import decode, encode
from allee.storage.migrations import migrate

notes = st.builds(
    Note,
    st.sampled_from(["One.", "Two.", "Give "]),
    st.sampled_from(["", Option("n0", 5)]),
    code=st.sampled_from(["", "a"]),
    level=st.sampled_from(Level),
    concerns=st.sampled_from(["", "mating"]),
)


@given(notes)
def test_a_note_survives_copying_and_saving(note):
    for other in (pickle.loads(pickle.dumps(note)), copy.deepcopy(note), decode(encode(note))):
        assert (other, vars(other)) == (note, vars(note))


@given(st.lists(st.lists(notes, max_size=4), max_size=4))
def test_no_union_of_bases_loses_a_doubt_or_a_failure(groups):
    whole = Basis.of([Basis(notes=tuple(group)) for group in groups])
    for note in (note for group in groups for note in group):
        [kept] = [each for each in whole.notes if each == note]
        assert kept.level >= note.level
    assert whole.converged == all(n.level != Level.INVALID for group in groups for n in group)


def test_a_label_keeps_the_level_and_the_options():
    [note] = about("average", about("mating", [doubt("Give ", Option("n0"), ".")]))
    assert note == "average: mating: Give n0=." and note.level == Level.CAUTION
    assert spell(note, lambda option: f"--{option.name}") == "average: mating: Give --n0."
    assert distinct(["a", doubt("a"), "", "b"])[0].level == Level.CAUTION


def test_a_doubt_is_not_listed_again_under_a_label():
    basis = Basis(notes=(doubt("Poor fit."), *about("mating", ["Poor fit.", "Few rows."])))
    assert basis.other_notes == ["mating: Few rows."]
    assert basis.qualified("Risk 5%.") == "Risk 5%. CAUTION: Poor fit."


def test_a_basis_of_format_2_keeps_its_doubts_and_its_failure():
    fields = {"estimated": {}, "assumed": {}, "sources": (), "plug_in": False, "converged": False}
    fields |= {"notes": ("mating: Poor fit.", "Few rows."), "doubts": ("Poor fit.",)}
    node = {"type": "basis", "fields": {name: encode(value) for name, value in fields.items()}}
    migrate(node, 2)
    basis = decode(node)
    assert basis.notes == ("mating: Poor fit.", "Few rows.", "Poor fit.", NOT_CONVERGED)
    assert (basis.doubts, basis.converged) == (("Poor fit.",), False)
    assert basis.other_notes == ["Few rows."]


def test_a_posterior_of_format_2_keeps_the_prior_that_was_given():
    priors = {"theta": "lognorm(2, scale=1.5), as given", "rho": "beta(1, 1), the default"}
    node = {"type": "posterior", "fields": {"priors": encode(priors)}}
    migrate(node, 2)
    assert decode(node["fields"]["given_priors"]) == {"theta": ("lognorm", (2.0,), {"scale": 1.5})}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_a_doubt_about_insemination_stands_beside_the_headline_of_the_fish():
    males = np.repeat([1, 2, 4, 8, 16, 32], 2)
    trials = pd.DataFrame({"density": males, "females": 60, "exposure": 1.0})
    trials = trials.assign(
        mated=[3, 40, 55, 6, 9, 52, 50, 12, 20, 58, 59, 25], provenance="simulated"
    )
    fit = allee.fit_mating(trials, "power", power=1)
    assert fit.doubts
    fits = {"bisexual_insemination": fit}
    risk = allee.forecast_poeciliopsis(horizon=50, fits=fits, draws=20, paths=200, seed=1)
    assert f"CAUTION: bisexual_insemination: {fit.doubts[0]}" in risk.headline()
