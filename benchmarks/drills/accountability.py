"""Many kills amid keyed scores, appends, overrides and promotions, held to the audit log."""

import itertools
import random
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from benchmarks.drills.rig import Client, Rig, Server, eventually
from benchmarks.drills.traffic import SIZES, Ledger, Request, applicant
from obligor.service.core import Service
from obligor.service.decisions.tables import overrides
from obligor.service.design_set.tables import changes
from obligor.service.governance import audit
from obligor.service.registry import versions
from obligor.service.registry.tables import promotions
from obligor.service.settings import Settings

KINDS = "score", "append", "override", "promotion"
PAUSE_SECONDS = 0.02
LATEST_KILL_SECONDS = 0.05


@dataclass
class Acknowledged:
    """What the callers were told. An override or a promotion is known by its comment."""

    ledger: Ledger
    overrides: list[str] = field(default_factory=list)
    promotions: list[str] = field(default_factory=list)

    def check(self, rig: Rig) -> int:
        """Hold the database to it, and the audit log to the database. Gives the events found."""
        self.ledger.check(rig)
        with rig.read() as connection:
            overridden = connection.execute(overrides.select()).all()
            promoted = connection.execute(promotions.select().order_by(promotions.c.id)).all()
            published = sa.select(changes.c.revision).where(changes.c.revision > 1)
            revisions = connection.scalars(published).all()
            events = audit.find(connection, audit.Criteria(), 10**9)

        def logged(*actions: str) -> list[audit.Event]:
            return [each for each in events if each.action.startswith(actions)]

        for kind, stored, told in (
            ("override", overridden, self.overrides),
            ("promotion", promoted, self.promotions),
        ):
            ours = (row.comment for row in stored if (row.comment or "").startswith(f"{kind}-"))
            _same(ours, told, f"{kind}s are doubled or unasked for", f"{kind}s are lost")
        for made, recorded in (
            ([r.decision_id for r in overridden], [e.subject for e in logged("decision.override")]),
            ([r.comment for r in promoted], [e.comment for e in logged("champion.")]),
            (
                revisions,
                [e.details["revision"] for e in logged("design_set.app", "design_set.with")],
            ),
        ):
            _same(made, recorded, "changes lack their event", "events have no change")
        return len(overridden) + len(promoted) + len(revisions)


def _same(ours: Iterable[object], theirs: Iterable[object], more: str, fewer: str) -> None:
    one, other = Counter(ours), Counter(theirs)
    assert not one - other, f"{more}: {one - other}"
    assert not other - one, f"{fewer}: {other - one}"


class _Callers:
    """One of each kind. Each sends a request again, unchanged, until it is answered."""

    def __init__(self, server: Server, told: Acknowledged, models: list[str]) -> None:
        self._server, self._told, self._models = server, told, itertools.cycle(models)
        self._undecided: list[dict[str, Any]] = []
        self.stop, self.give_up = threading.Event(), threading.Event()
        self.answered, self.cut_off = Counter[str](), Counter[str]()
        self.found_stored = 0

    def keep_calling(self, kind: str) -> None:
        send: Callable[[Client, str], bool] = getattr(self, f"_{kind}")
        with closing(Client(self._server)) as client:
            while not self.stop.wait(PAUSE_SECONDS):
                self.answered[kind] += send(client, f"{kind}-{next(self._told.ledger.numbers)}")

    def _post(self, client: Client, name: str, path: str, body: object) -> Any:
        while True:
            was_up = self._server.port is not None
            if (reply := client.ask("POST", path, body, key=name)).status == 200:
                self.found_stored += reply.replayed or bool(reply.body.get("duplicates"))
                return reply.body
            assert reply.status in (0, 503), (name, reply)
            self.cut_off[name.partition("-")[0]] += was_up
            assert not self.give_up.wait(PAUSE_SECONDS), "the drill has ended"

    def _score(self, client: Client, name: str) -> bool:
        body = {"reference": f"{name}/0", "applicant": applicant(random.Random(name))}
        answer = self._post(client, name, "/score", body)
        self._told.ledger.requests.append(Request(name, "score", True, [answer["decision_id"]]))
        self._undecided.append(answer)
        return True

    def _append(self, client: Client, name: str) -> bool:
        rng, ids = random.Random(name), (f"{name}/{i}" for i in range(SIZES["append"]))
        loans = [{"id": i, "applicant": applicant(rng), "bad": rng.random() < 0.3} for i in ids]
        self._post(client, name, "/design-set/append", {"records": loans})
        self._told.ledger.requests.append(Request(name, "append", True))
        return True

    def _override(self, client: Client, name: str) -> bool:
        if not self._undecided:
            return False
        answer = self._undecided.pop()
        other = "decline" if answer["decision"] == "approve" else "approve"
        body = {"decision": other, "comment": name, "reason_codes": ["D1"]}
        self._post(client, name, f"/decisions/{answer['decision_id']}/override", body)
        self._told.overrides.append(name)
        return True

    def _promotion(self, client: Client, name: str) -> bool:
        self._post(client, name, "/admin/promote", {"model": next(self._models), "comment": name})
        self._told.promotions.append(name)
        return True


def kill_amid_changes(rig: Rig, told: Acknowledged, server: Server, kills: int) -> str:
    """Each kill comes at a random moment soon after an answer, of each kind by turns."""
    with closing(Service(Settings(database_url=rig.url, models_dir=rig.folder))) as service:
        champion = versions.find(service, None, None)[1].ref
        other = versions.revise(service, None, champion, None, {"cutoff.score": 1}, "drill").version
    callers, rng = _Callers(server, told, [other.ref, champion]), random.Random(5)
    with ThreadPoolExecutor(len(KINDS)) as pool:
        running = [pool.submit(callers.keep_calling, kind) for kind in KINDS]

        def await_answer(kind: str) -> None:
            before = callers.answered[kind]
            eventually(
                lambda: (
                    callers.answered[kind] > before or [r.result() for r in running if r.done()]
                ),
                f"the next {kind} was answered",
            )

        try:
            for kind in itertools.islice(itertools.cycle(KINDS), kills):
                await_answer(kind)
                time.sleep(rng.uniform(0, LATEST_KILL_SECONDS))
                server.kill()
                server.start()
            callers.stop.set()
            eventually(lambda: all(each.done() for each in running), "every retry was answered")
        finally:
            callers.stop.set()
            callers.give_up.set()
    for each in running:
        each.result()
    assert callers.cut_off.total(), "no request was under way at any kill"
    events = told.check(rig)
    counts = ", ".join(f"{callers.answered[kind]:,} {kind}s" for kind in KINDS)
    return (
        f"{kills:,} kills cut off {callers.cut_off.total():,} requests, of which "
        f"{callers.found_stored:,} scores, appends and overrides had been committed. {counts} are "
        f"there once, and each of {events:,} changes has its one event"
    )
