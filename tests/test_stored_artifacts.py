"""An artifact of any format version opens whole. tests/db/test_upgrade.py has the databases."""

import json

import pytest

import obligor
from obligor.model.manifest import FORMAT_VERSION
from obligor.recipe.recipe_file import read_recipe
from tests.fixtures.make_artifacts import APPLICANTS, FOLDER, NAMES


def named(path):
    return f"{path.parent.name}/{path.name}"


def test_the_current_formats_have_their_fixtures():
    assert {path.stem for path in FOLDER.glob(f"artifacts-{FORMAT_VERSION}/*.obligor")} == set(
        NAMES
    )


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
    assert read_recipe(path.with_name("recipe.toml")).columns == model.recipe.columns
