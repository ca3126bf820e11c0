"""Who may read the files that Obligor writes, and what a command that is stopped leaves behind."""

import os
import signal
import stat
import subprocess
import sys
from contextlib import closing

import pytest

from obligor.db.database import Database, check_sqlite_version
from obligor.errors import SetupError
from tests.synthetic import make_loans

# The command stops itself as it comes to its nth statement that starts so.
STOPPED_MIDWAY = """
import itertools, os, signal, sys
import sqlalchemy as sa
from obligor.cli.main import main

start, nth, seen = sys.argv.pop(1), int(sys.argv.pop(1)), itertools.count(1)

@sa.event.listens_for(sa.Engine, "before_cursor_execute")
def stop(connection, cursor, statement, *_):
    if statement.startswith(start) and next(seen) == nth:
        os.kill(os.getpid(), signal.SIGTERM)

main()
"""


@pytest.fixture
def database_url(tmp_path):
    return f"sqlite:///{tmp_path / 'obligor.db'}"


@pytest.fixture
def _usual_umask():
    before = os.umask(0o022)
    yield
    os.umask(before)


@pytest.mark.slow
@pytest.mark.usefixtures("_usual_umask")
def test_files_with_applicants_data_are_the_owners_alone(site):
    site.serve().score()
    for line in (
        "models revise knn --set cutoff.score=500",
        "models export knn --out out.obligor",
        "models export scorecard --format csv --out out.txt",
        "score loans.csv --out out.csv",
        "design-set export --out out.parquet",
        "decisions export --out out.xlsx",
        "db backup out.backup",
    ):
        site.run(line)
    files = [path for path in site.folder.rglob("*") if path.is_file()]
    assert {"obligor.db-wal", "obligor.db-shm", "knn-2.obligor"} <= {path.name for path in files}
    shared = {path.name for path in files if stat.S_IMODE(path.stat().st_mode) != 0o600}
    assert shared <= {"loans.csv", "obligor.db.lock"}


def stopped(statement, nth, line):
    command = [sys.executable, "-c", STOPPED_MIDWAY, statement, str(nth), *line.split()]
    ended = subprocess.run(command, capture_output=True, text=True)
    assert ended.returncode == 128 + signal.SIGTERM, ended.stderr
    assert "Traceback" not in ended.stderr


@pytest.mark.slow
def test_sigterm_leaves_no_draft_and_no_staged_row(site):
    site.write("more.csv", make_loans(1_100))
    rows, files = site.contents(), set(site.folder.iterdir())
    # By then the first thousand loans have been committed.
    stopped('INSERT INTO "records"', 6, "train more.csv --target bad --portfolio new --holdout 0")
    assert site.contents() == rows
    stopped('INSERT INTO "records"', 2, "db backup saved")
    assert set(site.folder.iterdir()) == files


def test_sqlite_is_recent_and_syncs_to_the_disk_itself(database_url):
    with pytest.raises(SetupError, match=r"SQLite 3\.34\.1, and Obligor needs 3\.35"):
        check_sqlite_version((3, 34, 1))
    check_sqlite_version((3, 35, 0))
    with closing(Database(database_url)) as database, database.read() as connection:
        assert connection.exec_driver_sql("PRAGMA fullfsync").scalar() == 1
