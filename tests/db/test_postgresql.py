"""What a PostgreSQL may be like in production: pooled, replicated, or set up by someone else."""

import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
import sqlalchemy as sa

from obligor.db import compaction, schema, urls
from obligor.db.database import Database
from obligor.errors import SetupError, UnavailableError
from obligor.model.artifact_writer import MAX_BYTES
from tests.conftest import empty_database
from tests.installation import APPLICANT, Installation, eventually, lookalikes

PGBOUNCER = shutil.which("pgbouncer", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
SECRET = "Wilhelmina"


@pytest.fixture(params=["postgresql"])
def database_url(request):
    yield from empty_database(request.param, None)


def spelled(address):
    return address.render_as_string(hide_password=False)


def run(url, *statements):
    engine = sa.create_engine(url, isolation_level="AUTOCOMMIT", poolclass=sa.NullPool)
    with engine.connect() as connection:
        for statement in statements:
            result = connection.exec_driver_sql(statement)
        return result.scalar() if result.returns_rows else None


@contextmanager
def pgbouncer(url):
    """Gives its URL. It has two sessions to share out, by the transaction."""
    if not PGBOUNCER:
        pytest.skip("PgBouncer is not installed")
    server = sa.make_url(url)
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:
        Path(folder, "users").write_text(f'"{server.username}" "{server.password or "none"}"')
        Path(folder, "ini").write_text(
            f"[databases]\n{server.database} = host={server.host} port={server.port or 5432}\n"
            f"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}\nunix_socket_dir =\n"
            "auth_type = trust\nauth_file = users\npool_mode = transaction\n"
            "default_pool_size = 2\nserver_round_robin = 1\n"
        )
        user = "nobody" if os.geteuid() == 0 else None  # It refuses to run as root.
        for path in (folder, *Path(folder).iterdir()) if user else ():
            shutil.chown(path, user)
        with subprocess.Popen([PGBOUNCER, "--quiet", "ini"], cwd=folder, user=user) as process:

            def listens():
                assert process.poll() is None
                with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                    return True

            try:
                eventually(listens)
                yield spelled(server.set(host="127.0.0.1", port=port))
            finally:
                process.terminate()


def score_and_append_at_once(api):
    def call(number):
        api.append(lookalikes(1, prefix=f"at-{number}"))
        headers = {"Idempotency-Key": str(number)}
        return api.ok("POST", "/score", {"applicant": APPLICANT}, headers=headers)

    with ThreadPoolExecutor(8) as pool:
        answers = list(pool.map(call, range(24)))
    assert api.ok("GET", "/design-set")["size"] == 624
    return answers


@pytest.mark.slow
def test_all_works_through_pgbouncer_in_transaction_mode(site, tmp_path):
    with pgbouncer(site.url) as url:
        with Installation(f"{url}?prepare_threshold=0", tmp_path) as pooled:
            api = pooled.serve()
            answer = score_and_append_at_once(api)[0]
            assert api.replay(answer) == answer
            api.promote("knn")
            assert api.score()["design_set_revision"] == 25
            assert "624 records" in pooled.run("db backup saved").out
            pooled.run("db upgrade")
        with closing(Database(url)) as database, database.write() as connection:
            assert connection.exec_driver_sql("SHOW lock_timeout").scalar() == "10s"
        with closing(Database(url)) as database, database.maintenance() as connection:
            for _ in range(2):  # Neither session has been left a setting or a statement.
                assert connection.exec_driver_sql("SHOW lock_timeout").scalar() == "0"
                assert not connection.exec_driver_sql("TABLE pg_prepared_statements").all()


@pytest.mark.slow
def test_the_default_isolation_level_does_not_matter(site):
    name = sa.make_url(site.url).database
    run(site.url, f"ALTER DATABASE {name} SET default_transaction_isolation = 'serializable'")
    score_and_append_at_once(site.serve())


@pytest.mark.parametrize(("given", "used"), [("none", None), ("2", 2)])
def test_the_url_may_set_the_prepare_threshold(database_url, given, used):
    url = f"{database_url}?prepare_threshold={given}"
    with closing(Database(url)) as database, database.read() as connection:
        assert connection.connection.driver_connection.prepare_threshold == used
    with pytest.raises(SetupError, match="whole number"):
        Database(f"{url}x")


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_database_that_is_not_utf8_is_refused(database_url, encoding, tmp_path):
    other = sa.make_url(database_url).set(database=f"obligor_test_{secrets.token_hex()[:32]}")
    made = f"CREATE DATABASE {other.database} ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0"
    run(database_url, made)
    try:
        with Installation(spelled(other), tmp_path) as site:
            for line in ("db upgrade", "keys list"):
                assert f"is {encoding}, and" in site.run(line, status=1).err
    finally:
        run(database_url, f"DROP DATABASE {other.database} WITH (FORCE)")


def test_a_url_may_name_several_hosts(database_url):
    server = sa.make_url(database_url)
    live = f"{server.host}:{server.port or 5432}"
    with socket.socket() as down:
        down.bind(("127.0.0.1", 0))
        dead = f"127.0.0.1:{down.getsockname()[1]}"
        spelling = spelled(server.set(port=server.port or 5432))
        for url in (
            spelling.replace(live, f"{dead},{live}"),
            f"{spelling.replace(live, '')}?host={dead}&host={live}",
        ):
            with closing(Database(url)) as database:
                schema.ensure_current(database)
            assert urls.parse(url).query["target_session_attrs"] == "read-write"


def test_hosts_are_read_as_libpq_reads_them():
    address = urls.parse("postgres://u:a,b%40@[::1]:1,localhost/db?target_session_attrs=any")
    assert (address.password, address.database) == ("a,b@", "db")
    assert address.query == {
        "host": "::1,localhost",
        "port": "1,5432",
        "target_session_attrs": "any",
    }


@pytest.fixture
def owner(database_url):
    """The URL of a role that is no superuser. It owns `emptied` and `kept`, which held SECRET."""
    role, password = f"obligor_test_{secrets.token_hex(8)}", secrets.token_hex()
    run(database_url, f"CREATE ROLE {role} LOGIN PASSWORD '{password}'")
    try:
        run(database_url, f"GRANT CREATE ON SCHEMA public TO {role}")
        url = sa.make_url(database_url).set(username=role, password=password)
        for table in ("emptied", "kept"):
            rows = f"SELECT '{SECRET}' AS name FROM generate_series(1, 5) UNION ALL SELECT 'other'"
            run(url, f"CREATE TABLE {table} AS {rows}", f"ANALYZE {table}")
        yield url
    finally:
        run(
            database_url,
            f"REASSIGN OWNED BY {role} TO CURRENT_USER",
            f"DROP OWNED BY {role}",
            f"DROP ROLE {role}",
        )


def files_with_the_secret(url):
    run(url, "CHECKPOINT")
    held = "SELECT position('{}' IN pg_read_binary_file(pg_relation_filepath('{}'))) > 0"
    return [t for t in ("emptied", "kept", "pg_statistic") if run(url, held.format(SECRET, t))]


@pytest.mark.slow
def test_compaction_leaves_no_erased_value_or_is_an_error(database_url, owner, blank):
    def compact(*tables, **options):
        with closing(Database(spelled(owner))) as database:
            compaction.rewrite_postgresql(database, tables or ["emptied", "kept"], **options)

    with blank.read() as snapshot:
        snapshot.exec_driver_sql("SELECT 1")
        run(owner, "DELETE FROM emptied", f"DELETE FROM kept WHERE name = '{SECRET}'")
        with pytest.raises(UnavailableError, match="older transaction"):
            compact(patience=0.1)
    assert files_with_the_secret(database_url) == ["emptied", "kept", "pg_statistic"]

    run(database_url, "CREATE TABLE theirs (name text)")
    with pytest.raises(SetupError, match="may not rewrite the table theirs"):
        compact("theirs")
    with pytest.raises(SetupError, match="may not rewrite the table pg_statistic"):
        compact()
    run(database_url, f"ALTER DATABASE {owner.database} OWNER TO {owner.username}")
    compact()
    assert files_with_the_secret(database_url) == []


@pytest.mark.slow
def test_the_largest_artifact_can_be_returned_in_hexadecimal_and_a_larger_is_refused(empty):
    assert 2 * MAX_BYTES + 1_000 < 2**30
    with Path("large.obligor").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    assert "larger than a model may be" in empty.refused("models import large.obligor")


def test_a_foreign_key_is_checked_by_index_in_a_table_that_was_analysed_while_empty(blank):
    tables = "CREATE TABLE made (id int PRIMARY KEY); CREATE TABLE queued (id int REFERENCES made)"
    with blank.write() as connection:
        connection.exec_driver_sql(f"{tables}; ANALYZE made")
    scans = "SELECT seq_scan FROM pg_stat_xact_user_tables WHERE relname = 'made'"
    with blank.write(many_rows=True) as connection:
        before = connection.exec_driver_sql(scans).scalar()
        for table in ("made", "queued"):
            connection.exec_driver_sql(f"INSERT INTO {table} SELECT generate_series(1, 20)")
        assert connection.exec_driver_sql(scans).scalar() == before
