from pathlib import Path

import pytest

from tests.installation import APPLICANT

pytestmark = pytest.mark.slow


def test_an_erased_loan_leaves_with_the_versions_that_embed_it(site, api):
    api.append([{"id": "gone", "applicant": APPLICANT, "bad": True}])
    site.train("--family knn")
    site.run("models export knn:2 --out kept.obligor")
    answer, copy = api.score(model="knn:2"), Path("models/default/knn-2.obligor")
    stored = copy.read_bytes()
    assert [each["model"] for each in site.run("erase gone --json").json()["artifacts"]] == [
        "knn:2"
    ]

    assert "no longer replay" in site.refused("models delete knn:2")
    plan = api.ok("DELETE", "/admin/models/knn:2?dry_run=true")
    assert (plan["decisions"], plan["file"], api.replay(answer)) == (1, str(copy), answer)
    assert "Deleted knn:2" in site.run("models delete knn:2 --force --comment erasure").out

    assert not copy.exists()
    assert not site.contents()["uncounted"]
    assert not any(stored[-4000:-3900] in f.read_bytes() for f in site.folder.glob("obligor.db*"))
    assert len(site.contents()["artifacts"]) == 2
    assert site.run("erase gone --json").json()["artifacts"] == []
    path = f"/decisions/{answer['decision_id']}"
    assert api.ok("GET", path)["score"] == answer["score"]
    assert "knn:2 has been deleted" in api.problem(410, "POST", f"{path}/replay")["detail"]
    api.problem(410, "POST", "/score", {"applicant": APPLICANT, "model": "knn:2"})
    api.problem(409, "POST", "/admin/promote", {"model": "knn:2"})
    assert api.score(model="knn")["model"] == "knn:1"
    assert [each["model"] for each in api.ok("GET", "/models")["models"]] == [
        "scorecard:1",
        "knn:1",
    ]

    api.ok("DELETE", "/admin/models/knn:2")
    events = [row for row in site.contents()["audit_events"] if row.action == "model.delete"]
    assert [(row.subject, row.comment) for row in events] == [("knn:2", "erasure")]
    assert "knn:3" in site.run("models import kept.obligor").out


def test_a_model_in_use_is_not_deleted(site, api):
    def refusal(ref):
        return api.problem(409, "DELETE", f"/admin/models/{ref}?force=true")["detail"]

    api.score()
    api.ok("GET", "/monitoring")
    assert "is the champion" in refusal("scorecard:1")
    api.ok("POST", "/admin/shadows", {"model": "knn"})
    assert "is a shadow" in refusal("knn:1")
    api.ok("DELETE", "/admin/shadows/knn")
    api.promote("knn", share=0.5)
    assert "End its trial" in refusal("knn:1")
    api.promote("knn")
    assert "in full" in site.refused("models delete scorecard")
    assert "no rollback" in site.run("models delete scorecard:1 --force").err
    assert "has been deleted" in api.problem(409, "POST", "/admin/rollback")["detail"]
    monitored = api.ok("GET", "/monitoring")
    assert "scorecard:1 has been deleted" in str(monitored["notes"])
    assert "damaged_model" not in str(monitored)
