"""Ids and labels that can be written in several ways, and the columns that name a cluster."""

import numpy as np
import pandas as pd
import pytest
from data.clean_trial import GRADE, TNE, assert_holds, changed, clean

DOTTED = [f"1.{number}" for number in range(1, 11)]
NUMBERS = np.arange(1, 41)


@pytest.fixture
def joined(read, tmp_path):
    """Saves the trial as two files with these ids, and gives the spec's keys. A pair of ids is (codes, labels)."""

    def save(frame, ids, path):
        if not isinstance(ids, tuple):
            return frame.assign(id=ids).to_csv(path, index=False)
        labels = {"id": {int(code): str(label) for code, label in zip(*ids, strict=True)}}
        return frame.assign(id=ids[0]).to_stata(path, write_index=False, value_labels=labels, version=118)

    def keys(first_ids, second_ids):
        save(clean().drop(columns="tne"), first_ids, read.path)
        save(clean()[["tne"]], second_ids, tmp_path / "second")
        return {"id": "id", "secondary": [TNE | {"data": tmp_path / "second"}, GRADE]}

    return keys


WORDS = [f"S{number:03}" for number in NUMBERS + 1]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ((NUMBERS, NUMBERS + 100), NUMBERS + 100),
        (WORDS, (NUMBERS[::-1], WORDS)),
        ((NUMBERS, WORDS), (NUMBERS[::-1], WORDS)),
        ((NUMBERS, NUMBERS[::-1]), (np.roll(NUMBERS, 1), NUMBERS[::-1])),
        ((NUMBERS, [f"Patient {number}" for number in NUMBERS]), NUMBERS),
        ((NUMBERS, ["enrolled"] * 40), NUMBERS),
        (NUMBERS * 100_000, [f"{number:g}" for number in NUMBERS * 1e5]),
        ([f"{number:.1E}" for number in NUMBERS * 1e7], NUMBERS * 10**7),
        (NUMBERS, [f"{number},00" for number in NUMBERS]),
        ([f"1.{number}" for number in NUMBERS],) * 2,
        ([f"1E{number}" for number in NUMBERS],) * 2,
    ],
)
def test_everyone_is_joined_to_their_own_row(read, joined, first, second):
    study = read.study(None, **joined(first, second))
    assert_holds(study.cohorts[0].trial)
    assert study.warnings == ()


def test_an_id_whose_codes_and_labels_both_match_is_refused_until_the_spec_says(read, joined):
    keys = joined((NUMBERS, NUMBERS[::-1]), NUMBERS[::-1])
    read.refuses(None, "codes or its value labels", "numbers_mean: {id: labels}", **keys)
    assert_holds(read.trial(None, data={"numbers_mean": {"id": "labels"}}, **keys))
    assert_holds(read.trial(None, data={"numbers_mean": "codes"}, **joined((NUMBERS, NUMBERS[::-1]), NUMBERS)))
    read.refuses(None, "codes or its value labels", **joined((NUMBERS, WORDS), NUMBERS + 1))


def dotted():
    """Ten groups of four, in turn treated and control."""
    return (
        clean()
        .fillna(1.0)
        .assign(site="a", group=np.repeat(DOTTED, 4), arm=np.resize(np.repeat(["Drug", "Placebo"], 4), 40))
    )


def test_dotted_labels_stay_apart_in_every_role(read):
    frame = dotted()
    study = read.study(frame, cluster="group")
    assert (len(study.cohorts[0].trial.design.units), study.warnings) == (10, ())
    assert len(set(read.trial(frame, strata="group").design.strata)) == 10
    assert {cohort.subgroup for cohort in read.study(frame, subgroups="group").cohorts[1:]} == {
        f"group={label}" for label in DOTTED
    }
    frame = frame.assign(arm=clean()["arm"])
    for keys in ({}, {"levels": DOTTED}):
        trial = read.trial(frame, covariates=[{"column": "group", "type": "categorical"} | keys])
        assert sorted(trial.covariates[0].levels) == sorted(DOTTED)
    assert read.trial(frame, where={"group": DOTTED[1:]}).n == 36
    event = read.trial(frame, primary={"column": "group", "type": "binary", "event": "1.10"}).outcomes[:, 0]
    np.testing.assert_array_equal(event, frame["group"] == "1.10")
    lacking = [{"column": "group", "type": "categorical", "missing_values": "1.1"}]
    np.testing.assert_array_equal(np.isnan(read.trial(frame, covariates=lacking).covariate_values[:, 0]), NUMBERS < 5)
    assert "probable_categories" in read.warnings(frame, covariates="group")


def test_dotted_arms(read):
    frame = clean().assign(arm=np.resize(["1.10", "1.1"], 40))
    assert_holds(read.trial(frame, treatment={"column": "arm", "treated": "1.10", "control": "1.1"}))


def test_a_dotted_label_means_the_same_among_the_rows_that_are_selected(read):
    primary = {"column": "group", "type": "binary", "event": ["1.1", "1.2"]}
    trial = read.trial(dotted().assign(late=NUMBERS > 4), primary=primary, where={"late": True})
    assert trial.outcomes[:, 0].sum() == 4


def test_a_number_with_a_spare_zero(read):
    frame = clean().assign(dose=np.resize(["0.5", "0.50", "2", "0.5", "1"], 40))
    assert "similar_levels" in read.warnings(frame, subgroups="dose")
    assert read.warnings(frame, covariates="dose") == {}
    assert read.trial(frame.replace("0.5", "0.50"), where={"dose": 0.5}).n == 24


@pytest.mark.parametrize("label", ["Unknown", "UNK", "not recorded", "?"])
def test_a_word_for_an_unknown_cluster(read, label):
    message = read.warnings(changed("group", [0, 8], label, dotted()), cluster="group")["probable_missing_code"]
    assert "analysed as one cluster" in message
    read.refuses(changed("group", [0, 4], label, dotted()), "Fill in the clusters that are unknown", cluster="group")


def renumbered():
    """Wards 1 to 10 in each of two sites; the odd ones are treated."""
    frame = pd.concat([dotted().assign(site="north"), dotted().assign(site="south", tne=clean(seed=1)["age"])])
    return frame.assign(ward=np.tile(np.repeat(np.arange(1, 11), 4), 2)).drop(columns="id")


def test_several_columns_name_a_cluster(read):
    study, spec = read.resolved(renumbered(), cluster=["site", "ward"], strata="site")
    np.testing.assert_array_equal(study.cohorts[0].trial.design.units.codes, np.repeat(np.arange(20), 4))
    assert study.design.cluster_column == "site and ward"
    assert spec.model_dump(mode="json")["cluster"] == ["site", "ward"]
    assert "clusters_span_sites" not in {warning.code for warning in study.warnings}
    by_arm = dotted().assign(ward=(NUMBERS - 1) // 8)
    assert len(read.trial(by_arm, cluster=["arm", "ward"], covariates=[]).design.units) == 10
    read.refuses(by_arm, "`cluster: [arm, ward]`", cluster="ward")


def test_cluster_numbers_that_start_again_in_each_site(read):
    frame = renumbered()
    read.refuses(frame, "`cluster: [site, ward]`", cluster="ward", strata="site")
    assert "`cluster: [site, ward]`" in read.warnings(frame, cluster="ward")["clusters_span_sites"]
    frame = frame.assign(centre=frame["site"], ward=frame["ward"] + (frame["site"] == "south"))
    read.refuses(frame, "`cluster: [centre, ward]`", cluster="ward", covariates=["age", "centre"])
