import sqlite3
import stat
from contextlib import closing
from pathlib import Path

import pytest

from obligor.db import backups
from obligor.db.database import Database
from tests.installation import APPLICANT, Client, Installation, lookalikes

# What a running server works out in the background, at moments of its own.
DERIVED = ("uncounted", "tallies", "outcomes", "design_sets")


def rows(site):
    return {name: found for name, found in site.contents().items() if name not in DERIVED}


@pytest.fixture
def elsewhere(other_database_url, tmp_path):
    (tmp_path / "elsewhere").mkdir()
    return lambda: Installation(other_database_url, tmp_path / "elsewhere")


@pytest.mark.slow
def test_a_backup_of_either_database_restores_into_either(site, api, elsewhere):
    key = site.run("keys create --scope admin").out.strip()
    api.append(lookalikes(5))
    body, headers = {"applicant": APPLICANT, "model": "knn"}, {"Idempotency-Key": "k"}
    answer = api.ok("POST", "/score", body, headers=headers)
    api.ok("POST", "/admin/erase", {"reference": "alike-0"})
    api.promote("knn")
    assert "2 models, 605 records, 1 decision." in site.run("db backup saved").out
    assert stat.S_IMODE((site.folder / "saved").stat().st_mode) == 0o600
    before = rows(site)

    with elsewhere() as new:
        new.run("db restore ../saved")
        assert rows(new) == before
        restored = new.serve()
        assert restored.replay(answer) == restored.ok("POST", "/score", body, headers=headers)
        with Client(restored.base_url, key) as holder:
            assert holder.append(lookalikes(1, prefix="later"))["size"] == 605
            assert holder.ok("POST", "/admin/rollback")["model"] == "scorecard:1"
        assert "overwrites nothing" in new.run("db restore ../saved", status=1).err


@pytest.mark.slow
def test_a_backup_over_http_restores_over_http(site, api, tmp_path):
    answer = api.score()
    saved = api.get("/admin/backup").content
    api.problem(409, "POST", "/admin/restore", content=saved)
    with Installation(f"sqlite:///{tmp_path / 'new.db'}", tmp_path) as new:
        fresh = new.serve()
        fresh.problem(422, "POST", "/admin/restore", content=saved[: len(saved) // 2])
        assert fresh.ok("POST", "/admin/restore", content=saved)["decisions"] == 1
        assert fresh.replay(answer) == answer


def test_a_backup_is_of_one_moment(site, api):
    def meanwhile(done, step):
        api.append(lookalikes(1, prefix=f"at-{done}"))

    with closing(Database(site.url)) as database:
        assert backups.back_up(database, Path("saved"), meanwhile).records == 600
    assert site.design_set()["size"] > 602


def test_a_file_that_is_no_whole_backup_restores_nothing(site, tmp_path):
    site.run("db backup saved")
    whole = Path("saved").read_bytes()
    assert "exists" in site.refused("db backup saved")
    if site.service.database.is_sqlite:
        assert "database itself" in site.refused("db backup obligor.db --force")
    for name, content in (
        ("empty", b""),
        ("cut", whole[:-4096]),
        ("newer", whole),
        ("torn", whole),
    ):
        Path(name).write_bytes(content)
    for name, change in (
        ("newer", "UPDATE obligor_version SET version_num = '9999'"),
        ("torn", "DELETE FROM changes"),
    ):
        with closing(sqlite3.connect(name, isolation_level=None)) as connection:
            connection.execute(change)
    with Installation(f"sqlite:///{tmp_path / 'new.db'}", tmp_path) as new:
        for name in ("empty", "cut", "torn", "loans.csv"):
            assert "not a whole backup" in new.refused(f"db restore {name}")
        assert "newer release" in new.refused("db restore newer")
        assert "No such file" in new.refused("db restore absent")
