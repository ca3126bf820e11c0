"""Callers who score and append at once and retry until they are answered, and their ledger."""

import csv
import itertools
import random
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from benchmarks.drills.rig import Client, Rig, Server, eventually
from obligor.demo import DATA
from obligor.service.decisions import batches
from obligor.service.decisions import store as decision_store
from obligor.service.design_set import revisions
from obligor.service.design_set import store as design_set_store
from obligor.service.design_set.tables import records

with DATA.open(encoding="utf-8") as _file:
    _ROWS = [{k: v for k, v in r.items() if k != "creditability"} for r in csv.DictReader(_file)]

# The last two are past the sizes at which a write is staged in several transactions.
SIZES = {
    "score": 1,
    "knn": 1,
    "batch": 20,
    "append": 10,
    "outcome": 1,
    "large-batch": 2 * batches.STAGE + 1,
    "large-append": 2 * revisions.STAGE + 1,
}
EVERYDAY = ("score", "score", "knn", "batch", "append", "outcome")
PAUSE_SECONDS = 0.1


def applicant(rng: random.Random) -> dict[str, object]:
    return {**rng.choice(_ROWS), "credit_amount": rng.randrange(300, 15_000)}


@dataclass
class Request:
    """Each of its decisions or records is called `name/number`."""

    name: str
    kind: str
    acknowledged: bool = False
    decision_ids: list[str] = field(default_factory=list)


class Ledger:
    def __init__(self) -> None:
        self.requests: list[Request] = []
        self.answers: list[dict[str, Any]] = []
        """A few of each request's."""
        self.undecided: list[str] = []
        self.numbers = itertools.count()

    def check(self, rig: Rig, *, settled: bool = True) -> tuple[int, int]:
        """Hold the database to what was acknowledged. Gives the decisions and records found."""
        acknowledged = {each.name for each in self.requests if each.acknowledged}
        found: dict[str, list[tuple[str, str]]] = defaultdict(list)
        with rig.read() as connection:
            (state,) = design_set_store.every(connection).values()
            present = sa.select(records.c.loan_id, records.c.bad)
            present = present.select_from(design_set_store.with_revisions)
            loans = connection.execute(
                present.where(design_set_store.present_at(state.revision))
            ).all()
            made = connection.execute(decision_store.select_published("reference", "id")).all()
        assert (state.size, state.bads) == (len(loans), sum(bad for _, bad in loans)), state
        for name, value in (*made, *loans):
            found[(name or "").partition("/")[0]].append((name, value))
        for each in list(self.requests):
            stored, size = found[each.name], SIZES[each.kind]
            assert len(dict(stored)) == len(stored), f"{each.name} has duplicates"
            assert len(stored) in (0, size), f"{each.name} is half applied: {len(stored)} of {size}"
            assert each.name in acknowledged or not settled, f"{each.name} was never answered"
            if each.name in acknowledged:
                assert stored, f"{each.name} was acknowledged, and is lost"
                if each.decision_ids:
                    ids = {value for _, value in stored}
                    assert ids == set(each.decision_ids), f"{each.name} was told of other ids"
        ours = [(each.decision_ids, len(found[each.name])) for each in self.requests]
        return sum(n for ids, n in ours if ids), sum(n for ids, n in ours if not ids)


class Traffic:
    def __init__(self, ledger: Ledger, pool: ThreadPoolExecutor) -> None:
        self._ledger, self._pool = ledger, pool
        self.stop, self.give_up = threading.Event(), threading.Event()
        self.callers: list[Any] = []
        self.failures: list[int] = []
        """The status of each attempt that failed: 503, or 0 for a broken connection."""
        self.answered: Counter[str] = Counter()
        self.found_stored = 0
        """Retries whose first attempt had been committed, though its answer never came."""

    def call(self, server: Server, kind: str, *, once: bool = False) -> None:
        self.callers.append(self._pool.submit(self._keep_calling, server, kind, once))

    def check(self) -> None:
        """Raise what has ended a caller, if anything has."""
        for caller in self.callers:
            if caller.done():
                caller.result()

    def flows(self, count: int = 1) -> None:
        """Wait until each everyday kind of request has been answered `count` times more."""
        before = self.answered.copy()

        def flowed() -> bool:
            self.check()
            return all(self.answered[kind] >= before[kind] + count for kind in EVERYDAY)

        eventually(flowed, "requests of every kind were answered")

    def _keep_calling(self, server: Server, kind: str, once: bool) -> None:
        with closing(Client(server)) as client:
            self._send(client, kind)
            while not once and not self.stop.wait(PAUSE_SECONDS * (4 if SIZES[kind] > 1 else 1)):
                self._send(client, kind)

    def _send(self, client: Client, kind: str) -> None:
        ledger = self._ledger
        request = Request(f"{kind}-{next(ledger.numbers)}", kind)
        if not (asking := self._compose(request)):
            return
        ledger.requests.append(request)
        while (reply := client.ask("POST", *asking, key=request.name)).status != 200:
            assert reply.status in (0, 503), (request.name, reply)
            self.failures.append(reply.status)
            if self.give_up.wait(0.2):
                return
        if "appended" in reply.body:
            assert reply.body["duplicates"] in (0, SIZES[kind]), reply.body
            self.found_stored += bool(reply.body["duplicates"])
        else:
            answers = reply.body.get("results", [reply.body])
            request.decision_ids = [each["decision_id"] for each in answers]
            ledger.answers += answers[:2]
            ledger.undecided.append(request.decision_ids[0])
            self.found_stored += reply.replayed
        request.acknowledged = True
        self.answered[kind] += 1

    def _compose(self, request: Request) -> tuple[str, dict[str, object]] | None:
        rng, kind = random.Random(request.name), request.kind
        names = [f"{request.name}/{i}" for i in range(SIZES[kind])]
        if kind.endswith("append"):
            loans = [
                {"id": n, "applicant": applicant(rng), "bad": rng.random() < 0.3} for n in names
            ]
            return "/design-set/append", {"records": loans}
        if kind == "outcome":
            try:
                loan = {"id": names[0], "decision_id": self._ledger.undecided.pop(), "bad": False}
            except IndexError:
                return None
            return "/design-set/append", {"records": [loan]}
        items = [{"reference": name, "applicant": applicant(rng)} for name in names]
        if kind.endswith("batch"):
            return "/score/batch", {"items": items, "explain": kind == "batch"}
        return "/score", {**items[0], **({"model": "knn"} if kind == "knn" else {})}


@contextmanager
def flowing(ledger: Ledger, servers: Sequence[Server]) -> Iterator[Traffic]:
    """Everyday traffic to each server. When the block ends, every request has been answered."""
    with ThreadPoolExecutor(64) as pool:
        traffic = Traffic(ledger, pool)
        try:
            for server, kind in itertools.product(servers, EVERYDAY):
                traffic.call(server, kind)
            traffic.flows()
            yield traffic
            traffic.stop.set()
            eventually(lambda: all(c.done() for c in traffic.callers), "every retry was answered")
            traffic.check()
        finally:
            traffic.stop.set()
            traffic.give_up.set()
