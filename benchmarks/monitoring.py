"""Monitoring and a shadow with a million decisions, and what they cost POST /score.

Run as: python -m benchmarks.monitoring [DECISIONS] [DATABASE_URL]

A scorecard is trained on every other Lending Club loan (23 columns). The others are scored, and
their decisions stored again and again over 36 months; each approved one gets its outcome. The
database is a temporary SQLite file, unless the URL of an empty one is given. It needs Linux.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import closing, contextmanager
from datetime import date, timedelta
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import polars as pl
import sqlalchemy as sa

from benchmarks.datasets import SIX_SETS
from obligor.service.core import Service
from obligor.service.decisions import store as decision_store
from obligor.service.decisions import tables as decision_tables
from obligor.service.decisions.scoring import Application, Scorer, Target
from obligor.service.design_set import revisions
from obligor.service.design_set.store import Record
from obligor.service.governance.access import Caller
from obligor.service.monitoring import counting, shadows
from obligor.service.monitoring import tables as monitoring_tables
from obligor.service.monitoring.shadow_scoring import ShadowScorer
from obligor.service.requests import Item, ScoreOptions
from obligor.service.settings import Settings

KEY, DAYS, REQUESTS = "a-key-for-this-benchmark-only", 1095, 1000
PATHS = ("/monitoring", "/monitoring", "/monitoring?period=day", "/shadows", "/shadows/boosting")
OBLIGOR = [sys.executable, "-m", "obligor"]


@contextmanager
def timed(what, cpu=time.process_time):
    began = time.perf_counter(), cpu()
    yield
    print(f"| {what} | {time.perf_counter() - began[0]:.2f} | {cpu() - began[1]:.2f} |", flush=True)


def fill(service, loans, count):
    catalog, options = service.latest_catalog(), ScoreOptions(explain=False)
    caller = Caller("benchmark", "benchmark", frozenset({"admin"}))
    items = [Item(applicant=each) for each in loans.drop("bad").to_dicts()]
    target = Target.of(catalog, caller, options)
    scored = Scorer(service).score(
        target, options, [Application(i, "benchmark", None) for i in items]
    )
    bad, approved = (loans["bad"] == "1").to_list(), []
    for start in range(0, count, 5000):
        made = []
        for number in range(start, min(start + 5000, count)):
            row, day = number % len(items), date(2021, 1, 1) + timedelta(number * DAYS // count)
            name = decision_store.new_ids(1)[0]
            made.append(scored[row].record._replace(id=name, reference=name, applied_on=day))
            if scored[row].decision == "approve":
                approved.append((made[-1].id, row, day))
        with service.database.write() as connection:
            decision_store.insert(connection, [(each, None) for each in made])

    def records():
        for name, row, day in approved:
            yield Record(name, json.dumps(items[row].applicant), bad[row], day, None, name)

    design = target.portfolio.design_set
    revisions.append(service.database, design, records, replace=False, actor="benchmark")
    return len(approved)


@contextmanager
def serving(*options):
    """A client of a new server, and a function that gives the server's CPU seconds."""
    with tempfile.NamedTemporaryFile("w+") as log:
        server = subprocess.Popen([*OBLIGOR, "serve", "--port", "0", *options], stderr=log)
        try:
            while not (found := re.search(r"(http://[\d.:]+)/docs", Path(log.name).read_text())):
                assert server.poll() is None, Path(log.name).read_text()
                time.sleep(0.1)

            def cpu():
                ticks = Path(f"/proc/{server.pid}/stat").read_text().split()[13:15]
                return sum(map(int, ticks)) / os.sysconf("SC_CLK_TCK")

            headers = {"Authorization": f"Bearer {KEY}"}
            with httpx.Client(
                base_url=found[1], headers=headers, timeout=300, trust_env=False
            ) as api:
                api.get("/health/ready").raise_for_status()
                yield api, cpu
        finally:
            server.terminate()
            server.wait()


def latency(what, api, applicant):
    seconds = []
    for _ in range(REQUESTS):
        began = time.perf_counter()
        api.post("/score", json={"applicant": applicant}).raise_for_status()
        seconds.append(time.perf_counter() - began)
    median, slow = np.quantile(seconds, [0.5, 0.99]) * 1000
    print(f"| {what} | {median:.1f} | {slow:.1f} |", flush=True)


@contextmanager
def asking(api, path):
    stop = threading.Event()

    def ask():
        while not stop.wait(0.5):
            api.get(path).raise_for_status()

    thread = threading.Thread(target=ask)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def measure(service, loans, count):
    portfolio = service.latest_catalog().portfolio(None)
    shadows.add(service, None, "boosting", actor="benchmark")
    outcomes = fill(service, loans, count)
    print("| Work | Seconds | CPU seconds |\n|---|--:|--:|")
    with timed(f"Counting {count:,} decisions and {outcomes:,} outcomes, once"):
        counting.catch_up(service, portfolio)
    scorer = ShadowScorer(service, service.latest_catalog().version(portfolio, "boosting").id)
    with timed("A boosting shadow scoring them, once"):
        while scorer.step():
            pass

    applicant = loans.drop("bad").row(0, named=True)
    with serving("--no-worker") as (api, cpu):
        for path in PATHS:
            with timed(f"`GET {path}`", cpu):
                api.get(path).raise_for_status()
        (total,) = api.get("/monitoring").json()["totals"]
        assert (total["decisions"], total["outcomes"]["loans"]) == (count, outcomes)
        print("\n| `POST /score` | Median ms | 99th percentile |\n|---|--:|--:|")
        latency("Alone", api, applicant)
        api.get("/monitoring").raise_for_status()
        with asking(api, "/monitoring"):
            latency("Beside `GET /monitoring` twice a second", api, applicant)

    fill(service, loans, count // 10)
    scored = partial(
        rows,
        service,
        monitoring_tables.shadow_decisions,
        ~monitoring_tables.shadow_decisions.c.due,
    )
    before = scored()
    with serving() as (api, _):
        while scored() == before:
            time.sleep(1)
        latency("Beside a worker and a shadow catching up", api, applicant)
        if rows(service, decision_tables.uncounted) <= REQUESTS:
            print("They caught up before the last request. Ask for more decisions.")


def rows(service, table, *conditions):
    with service.database.read() as connection:
        return connection.scalar(sa.select(sa.func.count()).select_from(table).where(*conditions))


def main(count="1000000", url=None):
    frame = SIX_SETS["Lending Club"].read()
    frame = frame.with_columns(pl.col("emp_length").replace("n/a", None))
    with tempfile.TemporaryDirectory() as folder:
        os.environ["OBLIGOR_DATABASE_URL"] = url or f"sqlite:///{folder}/obligor.db"
        os.environ["OBLIGOR_MODELS_DIR"], os.environ["OBLIGOR_API_KEY"] = folder, KEY
        frame[::2].write_csv(data := f"{folder}/loans.csv")
        training = [
            "train",
            data,
            "--target",
            "bad",
            "--family",
            "scorecard",
            "--family",
            "boosting",
        ]
        quick = ["--holdout", "0", "--set", "boosting.depth=3"]
        subprocess.run([*OBLIGOR, *training, *quick], check=True, capture_output=True)
        with closing(Service(Settings())) as service:
            measure(service, frame[1::2], int(count))


if __name__ == "__main__":
    main(*sys.argv[1:])
