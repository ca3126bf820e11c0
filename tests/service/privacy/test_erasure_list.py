import json
from pathlib import Path

import pytest

from tests.installation import APPLICANT, Installation

pytestmark = pytest.mark.slow

PERSON = {**APPLICANT, "income": 4321.987}


def test_erasures_are_applied_again_to_a_backup_from_before_them(site, api, tmp_path):
    erased, other = api.score(PERSON, reference="Wilhelmina"), api.score(model="knn")
    api.append([{"decision_id": erased["decision_id"], "bad": True}])
    api.append([{"id": "Ottoline", "applicant": PERSON, "bad": False}])
    after = api.score(model="knn")
    site.run("db backup before")
    for name in ("Wilhelmina", "Ottoline"):
        site.run(f"erase {name}")
    site.run("erasures export --out list.json")
    text = Path("list.json").read_text()
    assert not any(word in text for word in ("Wilhelmina", "Ottoline", "4321.987"))
    listed = api.ok("GET", "/admin/erasures")
    assert listed["loans"] == json.loads(text)["loans"]

    with Installation(f"sqlite:///{tmp_path / 'new.db'}", tmp_path) as new:
        new.run("db restore before")
        assert any(b"4321.987" in path.read_bytes() for path in tmp_path.glob("new.db*"))
        restored = new.serve()
        returned = restored.score(reference="Wilhelmina")
        counts = "1 decision, 2 records"
        assert (
            f'Would erase from "default": {counts}'
            in new.run("erasures apply list.json --dry-run").out
        )
        (done,) = restored.ok("POST", "/admin/erasures", listed)["erasures"]
        assert (done["decisions"], done["records"], done["purged"]) == (1, 2, True)
        assert not any(b"4321.987" in path.read_bytes() for path in tmp_path.glob("new.db*"))
        restored.problem(410, "GET", f"/decisions/{erased['decision_id']}")
        for answer in (other, after, returned):
            assert restored.replay(answer) == answer

        restored.append([{"id": "Ottoline", "applicant": APPLICANT, "bad": False}])
        assert "holds nothing" in new.run("erasures apply list.json").out
        assert new.design_set()["size"] == 601
        assert restored.ok("GET", "/admin/erasures")["loans"] == listed["loans"]
        assert "not a whole list" in new.refused("erasures apply", new.write("cut", text[:-9]))
