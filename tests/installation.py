"""An installation of Obligor to use as its operator and its callers would, and fixtures for one."""

import io
import json
import os
import re
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, closing, contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass

import httpx
import polars as pl
import pytest
import sqlalchemy as sa
import uvicorn

from obligor.api.app import create_app
from obligor.api.server import HTTP_OPTIONS, Server
from obligor.cli.main import main
from obligor.db import tables
from obligor.service.core import Service
from obligor.service.jobs import worker
from obligor.service.registry import tables as registry_tables
from obligor.service.settings import Settings
from tests.synthetic import make_loans

KEY = "an-admin-key"
LOANS = make_loans(600).with_columns(sex=pl.Series(["f", "m"] * 300))
APPLICANT = {
    "age": 41,
    "income": 3000.0,
    "utilisation": 0.3,
    "arrears": 0,
    "housing": "own",
    "noise": 0.1,
}


def lookalikes(count, *, bad=True, prefix="alike"):
    return [{"id": f"{prefix}-{i}", "applicant": APPLICANT, "bad": bad} for i in range(count)]


def without(name):
    return {key: value for key, value in APPLICANT.items() if key != name}


def codes(answer):
    return [warning["code"] for warning in answer["warnings"]]


def eventually(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.02)
    return found


class Client(httpx.Client):
    def __init__(self, url, key=KEY):
        headers = {"Authorization": f"Bearer {key}"}
        super().__init__(base_url=url, headers=headers, timeout=120, trust_env=False, verify=False)

    def ok(self, method, path, body=None, **others):
        response = self.request(method, path, json=body, **others)
        assert response.is_success, response.text
        return response.json()

    def problem(self, status, method, path, body=None, **others):
        response = self.request(method, path, json=body, **others)
        assert response.status_code == status, response.text
        assert response.headers["content-type"] == "application/problem+json"
        assert response.json()["status"] == status
        return response.json()

    def score(self, applicant=APPLICANT, **options):
        return self.ok("POST", "/score", {"applicant": applicant, **options})

    def append(self, records, **options):
        return self.ok("POST", "/design-set/append", {"records": records, **options})

    def promote(self, model, **options):
        return self.ok("POST", "/admin/promote", {"model": model, **options})

    def routes(self):
        """Every documented route, as "METHOD /path", with its OpenAPI operation."""
        paths = self.ok("GET", "/openapi.json")["paths"]
        return {
            f"{method.upper()} {path}": operation
            for path, methods in paths.items()
            for method, operation in methods.items()
        }

    def events(self, **filters):
        """Of the audit log, newest first."""
        return self.ok("GET", "/admin/audit", params=filters)["events"]

    def replay(self, answer):
        return self.ok("POST", f"/decisions/{answer['decision_id']}/replay")


@dataclass(frozen=True)
class Ended:
    status: int
    out: str
    err: str

    def json(self):
        return json.loads(self.out)

    def table(self):
        return pl.read_csv(self.out.encode(), infer_schema_length=None)


class Installation(ExitStack):
    """A database, with a working folder and an environment that point every command at it."""

    def __init__(self, url, folder):
        super().__init__()
        self.url, self.folder = url, folder
        self._patch = self.enter_context(pytest.MonkeyPatch.context())
        self._patch.chdir(folder)
        self._patch.setenv("OBLIGOR_DATABASE_URL", url)
        self._patch.setenv("OBLIGOR_API_KEY", KEY)
        self._patch.delenv("OBLIGOR_MODELS_DIR", raising=False)
        self._service = None

    @property
    def service(self):
        self._service = self._service or self.enter_context(closing(Service(Settings())))
        return self._service

    def write(self, name, content):
        if isinstance(content, str):
            (self.folder / name).write_text(content)
        else:
            content.write_csv(self.folder / name)
        return name

    def run(self, line, *more, status=0):
        """A command, in this process. Anything that would be a traceback is raised."""
        out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
        self._patch.setattr(sys, "argv", ["obligor", *line.split(), *more])
        with redirect_stdout(out), redirect_stderr(err), pytest.raises(SystemExit) as exit_:
            main()
        ended = Ended(exit_.value.code, *(each.buffer.getvalue().decode() for each in (out, err)))
        assert ended.status == status, ended.err
        return ended

    def refused(self, line, *more):
        """The message of a command that must fail and change nothing."""
        before = self.contents()
        ended = self.run(line, *more, status=1)
        assert self.contents() == before
        assert "error: " in ended.err
        assert not ended.out
        return ended.err

    def train(self, options=""):
        return self.run(f"train --holdout 0 --json {options}").json()

    def holder(self, api, options):
        """A client with a new key."""
        secret = self.run(f"keys create {options}").out.strip()
        return self.enter_context(Client(api.base_url, secret))

    def design_set(self):
        return self.run("design-set show --json").json()

    def retrain(self, api, **request):
        """Queue a job, run it in this process, and give its last state."""
        job = api.ok("POST", "/admin/retrain", request)
        assert worker.run_next(self.service, threading.Event())
        return api.ok("GET", f"/admin/jobs/{job['job_id']}")

    def contents(self):
        """Every row of every table."""
        with self.service.database.read() as connection:
            return {
                table.name: connection.execute(table.select().order_by(*table.primary_key)).all()
                for table in tables.metadata.sorted_tables
            }

    def execute(self, statement):
        with self.service.database.write() as connection:
            connection.execute(statement)

    def restore(self, contents):
        with self.service.database.write() as connection:
            for name, rows in contents.items():
                table = tables.metadata.tables[name]
                if rows:
                    connection.execute(table.insert(), [row._asdict() for row in rows])
                serial = table.autoincrement_column
                if connection.dialect.name == "postgresql" and rows and serial is not None:
                    sequence = sa.func.pg_get_serial_sequence(name, serial.name)
                    connection.execute(sa.select(sa.func.setval(sequence, len(rows))))

    def corrupt(self, ref):
        catalog = self.service.latest_catalog()
        number = catalog.version(catalog.portfolio(None), ref).id
        (stored,) = (row.content for row in self.contents()["artifacts"] if row.model == number)
        middle = len(stored) // 2
        damaged = stored[:middle] + bytes(64) + stored[middle + 64 :]
        artifacts = registry_tables.artifacts
        self.execute(artifacts.update().where(artifacts.c.model == number).values(content=damaged))

    def serve(self, app=None, **options):
        """A client of a new server, which runs in a thread of this process."""
        return self.enter_context(serving(app or create_app(Settings()), options))

    @contextmanager
    def process(self, line):
        """A command in a process of its own, which must end cleanly when it is told to."""
        command = [sys.executable, "-m", "obligor", *line.split()]
        log = self.folder / f"{time.monotonic_ns()}.log"
        with log.open("w") as file, subprocess.Popen(command, stdout=file, stderr=file) as process:
            try:
                yield Running(process, log)
            finally:
                process.terminate()
        assert process.returncode == 0, log.read_text()
        assert "Traceback" not in log.read_text()


class Running:
    def __init__(self, process, log):
        self.process, self.log = process, log

    def prints(self, pattern):
        def found():
            assert self.process.poll() is None, self.log.read_text()
            return re.search(pattern, self.log.read_text())

        return eventually(found)

    @property
    def url(self):
        return self.prints(r"(http://[\d.:]+)/docs")[1]


@contextmanager
def serving(app, options):
    with Server("127.0.0.1", 0) as socket, Client(socket.url) as client:
        server = uvicorn.Server(uvicorn.Config(app, **HTTP_OPTIONS | options))
        thread = threading.Thread(target=server.run, args=([socket.listener],))
        thread.start()
        try:
            eventually(lambda: server.started or not thread.is_alive())
            assert server.started
            yield client
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def empty(database_url, tmp_path):
    with Installation(database_url, tmp_path) as installation:
        installation.write("loans.csv", LOANS)
        yield installation


_TRAINED = {}


@pytest.fixture
def site(empty, tmp_path_factory):
    """`LOANS`, with sex protected; the champion scorecard:1; and knn:1."""
    if not _TRAINED:
        folder = tmp_path_factory.mktemp("trained")
        with Installation(f"sqlite:///{folder / 'obligor.db'}", folder) as first:
            first.write("recipe.toml", 'target = "bad"\nprotected = ["sex"]\n')
            data = first.write("loans.csv", LOANS)
            first.run(f"train {data} --recipe recipe.toml --family scorecard --family knn")
            _TRAINED.update(first.contents())
    empty.restore(_TRAINED)
    return empty


STRATEGY = """
[cutoff]
refer_band = 10
[rules.young]
when = "age < 23"
action = "decline"
reason_code = "K01"
[rules.high_income]
when = "income > 6000"
action = "refer"
[grades]
names = ["A", "B", "C"]
pds = [0.05, 0.2]
terms = { rate = [0.06, 0.09, 0.14] }
[economics]
amount = "income"
loss_given_default = 0.6
"""
_RULED = {}


@pytest.fixture
def ruled(empty, tmp_path_factory):
    """`LOANS`; the champion scorecard:1, which has `STRATEGY`; and scorecard:2, without `young`."""
    if not _RULED:
        folder = tmp_path_factory.mktemp("ruled")
        with Installation(f"sqlite:///{folder / 'obligor.db'}", folder) as first:
            first.write("recipe.toml", f'target = "bad"\nprotected = ["sex"]\n{STRATEGY}')
            first.run(f"train {first.write('loans.csv', LOANS)} --recipe recipe.toml")
            first.run("models revise scorecard --set rules.young=null")
            _RULED.update(first.contents())
    empty.restore(_RULED)
    return empty


def varied_applicants(count=300):
    """New applicants with their outcomes. Some have missing, unknown or absurd values."""
    people = make_loans(count, seed=5).to_dicts()
    spoilt = {"utilisation": None}, {"housing": "boat"}, {"age": None}, {"age": 900}
    for at, person in enumerate(people[::6]):
        person |= spoilt[at % len(spoilt)]
    return people, [bool(person.pop("bad")) for person in people]


@pytest.fixture
def api(site):
    return site.serve()


needs_proc = pytest.mark.skipif(not os.access("/proc/self/task", os.R_OK), reason="needs /proc")
on_sqlite = pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
"""For a test whose SQL other tests already run on PostgreSQL."""
