"""What users stored with any release opens whole, on SQLite and on PostgreSQL."""

import gzip
import io
import json
import re
import shutil
import signal
import subprocess
import sys
from contextlib import closing, nullcontext

import polars as pl
import pytest
import sqlalchemy as sa
from fastapi.testclient import TestClient

from obligor.api.app import create_app
from obligor.db import backups, schema
from obligor.db.database import Database
from obligor.features.floors import Floors
from obligor.progress import silent
from obligor.recipe.recipe import Recipe
from obligor.service.monitoring.background import BackgroundWork
from obligor.service.settings import Settings
from tests.fixtures.make_artifacts import APPLICANTS, FOLDER

INSTALLATIONS = sorted(FOLDER.glob("installation-*"))

KILLED_MIDWAY = """
import contextlib, os, signal, sys
from obligor.db import database, schema

def progress(done, step):
    if step.startswith(sys.argv[2]):
        os.kill(os.getpid(), signal.SIGKILL)

schema.upgrade(database.Database(sys.argv[1]), lambda: contextlib.nullcontext(progress))
"""


def named(path):
    return f"{path.parent.name}/{path.name}"


def unpacked(folder, name, to):
    to.write_bytes(gzip.decompress((folder / f"{name}.gz").read_bytes()))
    return to


def lay_out(folder, site):
    """Make the site's database what the release left, at that release's schema."""
    file = unpacked(folder, "obligor.sqlite", site.folder / "released.db")
    with closing(Database(site.url)) as database, closing(Database(f"sqlite:///{file}")) as old:
        if database.is_sqlite:
            shutil.copy(file, database.file)
            return
        with old.read() as source, database.write() as target:
            schema.migrate(target, schema.version(source), "the test's database")
            backups.copy_rows(source, target, silent)


def assert_keeps(new, old, path=""):
    """Every old field is there unchanged. There may be new ones."""
    if isinstance(old, dict):
        for name in old:
            assert name in new, f"{path}/{name}"
            assert_keeps(new[name], old[name], f"{path}/{name}")
    elif isinstance(old, list):
        assert len(new) == len(old), path
        for at, pair in enumerate(zip(new, old, strict=True)):
            assert_keeps(*pair, f"{path}/{at}")
    else:  # A figure that is worked out again may differ in its last digits on another processor.
        is_exact = not isinstance(old, float) or path.startswith(("/decisions", "retry"))
        assert new == (old if is_exact else pytest.approx(old, rel=1e-9)), path


def assert_what_ifs_are_apart(api, old):
    """Schema 0001 counted a what-if score by gam:1, and two by knn:1, as their traffic."""
    new, what_ifs = api.ok("GET", "/monitoring"), api.ok("GET", "/monitoring?what_if=true")
    assert new["what_if_scores"] == {"knn:1": 2, "gam:1": 1}
    assert [(row["model"], row["decisions"]) for row in new["totals"][1:]] == [("knn:1", 1)]
    assert new["left_out"].items() >= {"withdrawn": 1, "unlinked": 1, "what_if": 0}.items()
    for part in ("periods", "totals"):
        for found, model in ((new, "scorecard:1"), (what_ifs, "gam:1")):
            rows = ([row for row in each[part] if row["model"] == model] for each in (found, old))
            for row, was in zip(*rows, strict=True):
                if test := was.pop("outcomes"):  # It now takes in the booked referrals.
                    now = row["outcomes"]
                    assert now["loans"] - now["booked_referrals"] == test["loans"]
                    assert now["not_approved"] + now["booked_referrals"] == test["not_approved"]
                    assert_keeps(now, {name: test[name] for name in ("auc", "auc_test", "waiting")})
                if test := was["concentration"]:
                    test["ecb_p_value"] = test.pop("p_value")
                assert_keeps(row, was)
    assert "no_guard" in [each["code"] for each in new["attention"]["findings"]]


def assert_whole(site, folder):
    expected = json.loads(gzip.decompress((folder / "expected.json.gz").read_bytes()))
    api, keys = site.serve(), expected["keys"]
    for name, status in (("read", 401), ("score", 200), ("admin", 200)):
        api.headers["Authorization"] = f"Bearer {keys[name]}"
        assert api.get("/key").status_code == status

    del expected["readings"]["/shadows/gam:1"]["shadow"]["status"]  # It goes by the clock.
    expected["readings"]["/monitoring"].pop("attention", None)  # So does the age of referrals.
    if folder.name == "installation-0001":
        assert_what_ifs_are_apart(api, expected["readings"].pop("/monitoring"))
    for path, reading in expected["readings"].items():
        assert_keeps(api.ok("GET", path), reading, path)
    for name in ("decisions", "design-set"):
        texts = site.run(f"{name} export").out, expected[f"{name.replace('-', '_')}_export"]
        new, old = (pl.read_csv(io.StringIO(text), infer_schema=False) for text in texts)
        assert new.select(old.columns).rows() == old.rows()
    for old in expected["replays"]:
        assert_keeps(api.replay(old), old, "replay")

    if folder.name == "installation-0001":
        for portfolio in site.service.latest_catalog().portfolios.values():
            rule = Recipe.model_validate_json(portfolio.recipe).binning
            assert Floors.coarse(rule, 1000, 100) == Floors()
            assert not rule.shrink_small_bins

    before = site.contents()
    for retry in expected["retries"]:
        again = api.post(
            retry["path"], json=retry["body"], headers={"Idempotency-Key": retry["key"]}
        )
        assert again.status_code == retry["status"], retry["key"]
        assert_keeps(again.json(), retry["reply"], f"retry {retry['key']}")
    other = expected["retries"][1]["body"]
    api.problem(422, "POST", "/score", other, headers={"Idempotency-Key": "single-0"})
    assert site.contents() == before

    answer = api.ok("POST", "/score", other)
    api.append([{"id": "new", "decision_id": answer["decision_id"], "bad": True}])
    BackgroundWork(site.service).step()
    assert api.ok("GET", "/decisions?limit=1")["decisions"][0].items() >= answer.items()
    assert api.ok("GET", "/shadows")["shadows"][0]["status"] == "current"
    erased = api.ok("POST", "/admin/erase", {"reference": "app-5"})
    assert [erased[n] for n in ("decisions", "records", "idempotency_entries")] == [1, 1, 1]
    retry = expected["retries"][5]
    api.problem(410, "POST", "/score", retry["body"], headers={"Idempotency-Key": retry["key"]})


def test_the_current_schema_has_its_fixture():
    assert INSTALLATIONS[-1].name == f"installation-{schema.HEAD}"


@pytest.mark.slow
@pytest.mark.parametrize("folder", INSTALLATIONS, ids=lambda path: path.name)
def test_an_installation_answers_as_it_did(empty, folder):
    lay_out(folder, empty)
    empty.run("db upgrade")
    assert_whole(empty, folder)


@pytest.mark.slow
@pytest.mark.parametrize("folder", INSTALLATIONS, ids=lambda path: path.name)
def test_a_backup_restores_and_answers_as_it_did(empty, folder):
    empty.run(f"db restore {unpacked(folder, 'obligor.backup', empty.folder / 'old.backup')}")
    assert_whole(empty, folder)


@pytest.mark.slow
def test_an_upgrade_that_is_killed_changes_nothing_and_can_be_run_again(empty):
    lay_out(INSTALLATIONS[0], empty)

    def dump():
        with closing(Database(empty.url)) as database, database.read() as connection:
            (tables := sa.MetaData()).reflect(connection)
            return {n: set(connection.execute(t.select())) for n, t in tables.tables.items()}

    before = dump()
    for step in ("decisions", "dropping"):
        killed = subprocess.run([sys.executable, "-c", KILLED_MIDWAY, empty.url, step])
        assert killed.returncode == -signal.SIGKILL
        assert dump() == before
    seen = []
    with closing(Database(empty.url)) as database:
        schema.upgrade(database, lambda: nullcontext(lambda *progress: seen.append(progress)))
    assert [done for done, _ in seen] == sorted(done for done, _ in seen)
    assert any(re.fullmatch(r"decisions: (\d+) of \1", step) for _, step in seen)
    assert_whole(empty, INSTALLATIONS[0])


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
            reasons = [each | {"source": "score"} for each in old["reasons"]]
            assert (again["pd"], again["reasons"]) == (pytest.approx(old["pd"]), reasons)
