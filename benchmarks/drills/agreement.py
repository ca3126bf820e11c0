"""Replicas that must agree, promotions that must fail nobody, and decisions that must replay."""

import random
from collections.abc import Sequence
from contextlib import ExitStack, closing

from benchmarks.drills.rig import Client, Rig, Server
from benchmarks.drills.traffic import Ledger, applicant, flowing
from obligor.service.core import Service
from obligor.service.settings import Settings


def replicas_agree(rig: Rig, ledger: Ledger, servers: Sequence[Server], rounds: int) -> str:
    """Both take appends, corrections and withdrawals. A third, started cold, is the witness."""
    rng = random.Random(1)
    with ExitStack() as stack:
        clients = [stack.enter_context(closing(Client(server))) for server in servers]
        first = clients[0].ok("GET", "/design-set")["revision"]
        with flowing(ledger, servers) as traffic:
            for number in range(rounds):
                loan = {"id": f"changing-{number}", "applicant": applicant(rng)}
                for client, bad in zip(clients, (False, True), strict=True):
                    records = [{**loan, "bad": bad}]
                    client.ok("POST", "/design-set/append", {"records": records, "replace": True})
                if number % 2:
                    clients[0].ok("DELETE", f"/design-set/{loan['id']}")
                traffic.flows(2)
        assert not traffic.failures, traffic.failures
        ledger.check(rig)

        last = clients[0].ok("GET", "/design-set")["revision"]
        items = [{"applicant": applicant(rng)} for _ in range(200)]
        asked = {"items": items, "model": "knn", "record": False, "min_revision": last}
        one, other = (client.ok("POST", "/score/batch", asked)["results"] for client in clients)
    assert one == other
    assert {each["design_set_revision"] for each in one} == {last}
    with closing(Service(Settings(database_url=rig.url))) as service:
        catalog = service.latest_catalog()
        cold = service.models.current(catalog.version(catalog.portfolio(None), "knn"), catalog)
    assert [cold.score(item["applicant"]).pd for item in items] == [each["pd"] for each in one]
    return f"after {last - first:,} concurrent revisions, {len(items)} kNN answers are identical"


def promote_under_load(rig: Rig, ledger: Ledger, servers: Sequence[Server], pairs: int) -> str:
    rng = random.Random(2)
    with ExitStack() as stack, flowing(ledger, servers) as traffic:
        clients = [stack.enter_context(closing(Client(server))) for server in servers]
        for number in range(pairs):
            for path, body in (("/admin/promote", {"model": "knn"}), ("/admin/rollback", {})):
                changed = clients[number % len(clients)].ok("POST", path, body)
                assert changed["model"] != changed["previous"]
                for client in clients:
                    answer = client.ok("POST", "/score", {"applicant": applicant(rng)})
                    assert answer["model"] == changed["model"]
                    ledger.answers.append(answer)
                traffic.flows()
    assert not traffic.failures, traffic.failures
    ledger.check(rig)
    return (
        f"{pairs} promotions and {pairs} rollbacks failed none of {traffic.answered.total():,} "
        "requests"
    )


def replay_a_sample(ledger: Ledger, server: Server, count: int) -> str:
    """Each replay must equal the answer that the caller got, in every field and digit."""
    sample = random.Random(3).sample(ledger.answers, count)
    # Most come in order of time, as in an audit. For the rest, kNN must start again from training.
    sample[20:] = sorted(sample[20:], key=lambda each: each["design_set_revision"])
    with closing(Client(server)) as client:
        for answer in sample:
            assert client.ok("POST", f"/decisions/{answer['decision_id']}/replay") == answer
    states = {(each["model"], each["design_set_revision"]) for each in sample}
    return (
        f"{count:,} decisions replay exactly, from {len({model for model, _ in states})} models "
        f"at {len(states)} revisions"
    )
