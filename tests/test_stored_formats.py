"""What users stored with any format version opens whole."""

import json
import shutil

import pytest
from fastapi.testclient import TestClient

import obligor
from obligor.api.app import create_app
from obligor.model.manifest import FORMAT_VERSION
from obligor.recipe.recipe_file import read_recipe
from obligor.service.settings import Settings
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


@pytest.mark.parametrize("path", sorted(FOLDER.glob("database-*/obligor.sqlite")), ids=named)
def test_a_database_keeps_its_keys_loans_champion_and_decisions(path, tmp_path):
    expected = json.loads(path.with_name("expected.json").read_text())
    settings = Settings(
        database_url=f"sqlite:///{shutil.copy(path, tmp_path)}", models_dir=tmp_path
    )
    headers = {"Authorization": f"Bearer {expected['key']}"}
    with TestClient(create_app(settings), headers=headers) as client:
        assert client.get("/design-set").json().items() >= expected["design_set"].items()
        assert client.post("/score", json={"applicant": APPLICANTS[1]}).json()["model"] == "knn:1"
        for old in expected["decisions"]:
            again = client.post(f"/decisions/{old['decision_id']}/replay").json()
            assert (again["pd"], again["reasons"]) == (pytest.approx(old["pd"]), old["reasons"])
