"""An artifact of any format version opens whole. tests/db/test_upgrade.py has the databases."""

import io
import json
import zipfile

import pytest

import obligor
from obligor.model.artifact import from_bytes, to_bytes
from obligor.model.manifest import FORMAT_VERSION
from obligor.model.revision import needs_training, revise
from obligor.recipe.recipe_file import parse_recipe, read_recipe
from tests.fixtures.make_artifacts import APPLICANTS, FOLDER, IMPORTED, LOANS, NAMES
from tests.synthetic import train

OF_FORMAT_1 = FOLDER / "artifacts-1" / "scorecard.obligor"


def named(path):
    return f"{path.parent.name}/{path.name}"


def test_the_current_format_and_every_family_have_a_fixture():
    assert (FOLDER / f"artifacts-{FORMAT_VERSION}" / "scorecard.obligor").exists()
    assert {path.stem for path in FOLDER.glob("artifacts-*/*.obligor")} == {*NAMES, *IMPORTED}


@pytest.mark.parametrize("path", sorted(FOLDER.glob("artifacts-*/*.obligor")), ids=named)
def test_an_artifact_gives_its_old_answers_and_its_recipe_reads(path):
    model = obligor.load(path)
    stored = json.loads(path.with_name("answers.json").read_text())[path.stem]
    for applicant, old in zip(APPLICANTS, stored, strict=True):
        answer = model.score(applicant)
        assert answer.pd == pytest.approx(old["pd"], rel=1e-9)
        assert (answer.model_id, answer.score, answer.grade) == (
            old["model_id"],
            old["score"],
            old["grade"],
        )
        assert [(r.code, r.points) for r in answer.reasons] == [
            (r["code"], r["points"]) for r in old["reasons"]
        ]
        assert answer.explanation.keys() == old["explanation"].keys()
    if path.stem not in IMPORTED:
        assert read_recipe(path.with_name("recipe.toml")).columns == model.recipe.columns


def manifest_of(data):
    return json.loads(zipfile.ZipFile(io.BytesIO(data)).read("manifest.json"))


def test_a_model_of_format_1_is_saved_as_it_was_stored():
    assert manifest_of(to_bytes(obligor.load(OF_FORMAT_1))) == manifest_of(OF_FORMAT_1.read_bytes())


def test_a_model_of_format_1_is_retrained_to_the_same_bins():
    old = obligor.load(OF_FORMAT_1)
    again, afresh = (
        {each.name: each.bins for each in train(LOANS, recipe=recipe).content.characteristics}
        for recipe in (old.recipe, old.recipe.model_dump(exclude={"binning"}))
    )
    assert again == {each.name: each.bins for each in old.content.characteristics} != afresh


def test_a_model_of_format_1_gets_the_current_format_and_the_guard_when_it_is_revised():
    old = obligor.load(OF_FORMAT_1)
    moved = revise(old, old.recipe)
    assert revise(moved, moved.recipe).model_id == moved.model_id != old.model_id
    applicant = {"age": 70, "income": 1e9, "utilisation": 0.1, "arrears": 0, "housing": "own"}
    before, after = (
        each.score(dict.fromkeys(old.recipe.columns) | applicant) for each in (old, moved)
    )
    assert (before.decision, after.decision, before.pd) == ("approve", "refer", after.pd)
    keys = {"target": "bad", "cutoff": {"score": 500}, "binning": {"min_rows": 20}}
    wanted = parse_recipe(keys, "The recipe")
    revised = revise(old, wanted)
    loaded = from_bytes(data := to_bytes(revised), "It")
    assert (manifest_of(data)["format_version"], needs_training(old, wanted)) == (
        FORMAT_VERSION,
        [],
    )
    assert loaded.model_id == revised.model_id != old.model_id
    assert (loaded.policy.cutoff, loaded.recipe.binning) == (500, old.recipe.binning)
