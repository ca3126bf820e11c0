import asyncio
import gzip
import sqlite3
import stat
import threading
from contextlib import closing
from pathlib import Path

import pytest

from obligor.api.routes.backups import sent_as_written
from obligor.db import backups, checksums
from obligor.db.database import Database
from tests.fixtures.make_artifacts import FOLDER
from tests.installation import APPLICANT, Client, Installation, eventually, lookalikes

# What a running server works out in the background, at moments of its own.
DERIVED = ("uncounted", "tallies", "outcomes", "design_sets", "audit_events")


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
    before, events = rows(site), site.contents()["audit_events"]

    with elsewhere() as new:
        assert "erasures apply" in new.run("db restore ../saved").err
        assert rows(new) == before
        *copied, last = new.contents()["audit_events"]
        assert (copied, last.action) == (events, "database.restore")
        assert copied[-1].action == "database.backup"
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
        checksums.seal(Path(name))
    with Installation(f"sqlite:///{tmp_path / 'new.db'}", tmp_path) as new:
        for name in ("empty", "cut", "torn", "loans.csv"):
            assert "not a whole backup" in new.refused(f"db restore {name}")
        assert "newer release" in new.refused("db restore newer")
        assert "No such file" in new.refused("db restore absent")


def edited(content, *statements):
    Path("changed").write_bytes(content)
    with closing(sqlite3.connect("changed", isolation_level=None)) as connection:
        for statement in statements:
            connection.execute(*statement if isinstance(statement, tuple) else [statement])
    return Path("changed").read_bytes()


def flipped(content, at):
    return content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_flipped_bit_or_a_changed_value_is_refused(site, tmp_path):
    site.run("db backup saved")
    whole, change = Path("saved").read_bytes(), "UPDATE records SET bad = NOT bad WHERE id = 7"
    places = 0, 61, 70, *range(99, len(whole), len(whole) // 7), len(whole) - 1
    with Installation(f"sqlite:///{tmp_path / 'new.db'}", tmp_path) as new:
        for content in (
            *(flipped(whole, at) for at in places),
            edited(whole, change),
            edited(whole, change, "VACUUM"),
            edited(whole, change, "PRAGMA user_version = 0", "PRAGMA application_id = 0"),
        ):
            Path("changed").write_bytes(content)
            assert "not a whole backup" in new.refused("db restore changed")


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_backup_without_a_checksum_is_refused_for_a_damaged_artifact(empty):
    whole = gzip.decompress((FOLDER / "installation-0001/obligor.backup.gz").read_bytes())
    edited(whole)
    with closing(sqlite3.connect("changed")) as connection:
        (artifact,) = connection.execute("SELECT content FROM artifacts WHERE model = 1").fetchone()
    damaged = flipped(artifact, len(artifact) // 2)
    edited(whole, ("UPDATE artifacts SET content = ? WHERE model = 1", [damaged]))
    assert "is corrupt" in empty.refused("db restore changed")


def test_a_slow_backup_answers_before_it_is_whole_and_stops_when_its_client_leaves():
    content, go_on, drafts = checksums.SQLITE_MAGIC + b"the rest", threading.Event(), []

    def write(path, progress):
        drafts.append(path)
        while not go_on.wait(0.01):
            progress(0.0, "copying")
        path.write_bytes(content)

    async def download(*, leaves):
        pieces = (await sent_as_written(write, 0.0, 0.0)).body_iterator
        first = [await anext(pieces) for _ in range(3)]
        if leaves:
            await pieces.aclose()
            return await asyncio.to_thread(
                eventually, lambda: drafts and not drafts[0].parent.exists()
            )
        go_on.set()
        return b"".join(first + [piece async for piece in pieces])

    assert asyncio.run(download(leaves=True))
    assert asyncio.run(download(leaves=False)) == content
