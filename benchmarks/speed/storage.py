"""What a decision takes in SQLite, and what it costs to find or erase one among many.

All go through HTTP with a scorecard, and have a reference and an idempotency key.
"""

import sqlite3
import statistics
import time
import uuid
from collections.abc import Iterator
from contextlib import closing
from http.client import HTTPConnection

from benchmarks.speed.race import Budget, numeric_split, require
from benchmarks.speed.servers import Installation, ask, installation

BATCH, BATCHES, MONTHS = 10_000, 100, 12


def _bytes(home: Installation) -> int:
    """Once monitoring has counted. Free pages are left out, since they are used again."""
    home.wait_until_counted()
    query = """SELECT (page_count - freelist_count) * page_size
        FROM pragma_page_count, pragma_freelist_count, pragma_page_size"""
    with closing(sqlite3.connect(home.folder / "obligor.db")) as database:
        return database.execute(query).fetchone()[0]


def _seconds(connection: HTTPConnection, path: str, body: object = None, times: int = 21) -> float:
    taken = []
    for _ in range(times):
        began = time.perf_counter()
        ask(connection, path, body)
        taken.append(time.perf_counter() - began)
    return statistics.median(taken)


def measure() -> Iterator[Budget]:
    training, held, target = numeric_split()
    applicants = held.drop(target).to_dicts()
    with installation() as home:
        home.train(training, target)
        home.run("train", "--holdout", "0", "--set", "scorecard.penalty=5")  # It never answers.
        with home.serving() as server, closing(server.connection()) as connection:
            before = _bytes(home)
            bodies = [{"applicant": each, "reference": "application-NUMBER"} for each in applicants]
            home.rate(server, bodies, 20)
            singles, size = home.rows("decisions"), _bytes(home)
            what = "A decision in SQLite, with its idempotency entry"
            yield Budget(f"{what}, sent alone", (size - before) / singles, 1_000, "bytes")

            for batch in range(BATCHES):  # The first few score the same accounts, as each month.
                first = max(batch - MONTHS + 1, 0) * BATCH
                items = [
                    {"applicant": applicants[n % len(applicants)], "reference": f"account-{n}"}
                    for n in range(first, first + BATCH)
                ]
                ask(connection, "/score/batch", {"items": items}, key=str(uuid.uuid4()))
            each = (_bytes(home) - size) / (BATCH * BATCHES)
            yield Budget("The same in batches of 10,000", each, 1_000, "bytes")

            connection.close()  # It has been idle for longer than the server waits.
            newest, among = _seconds(connection, "/decisions"), f"among {BATCH * BATCHES:,}"
            for what, query, count in (
                (f"Finding a decision by its reference {among}", "reference=account-20000", 1),
                ("Finding that a model has made none of them", "model=scorecard:2", 0),
            ):
                found = ask(connection, path := f"/decisions?{query}")["decisions"]
                require(len(found) == count, f"{path} found {len(found)}")
                ratio = _seconds(connection, path) / newest
                unit = f"times the newest page's {newest * 1000:.1f} ms"
                yield Budget(what, ratio, 3, unit)
            erasure = _seconds(connection, "/admin/erase", {"reference": "account-7"}, times=1)
            require(home.rows("erased_decisions") == MONTHS, "not all were erased")
            yield Budget(f"Erasing an account that is in {MONTHS} keyed batches", erasure, 1, "s")
