import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from obligor.service.governance import access
from tests.installation import Client, on_sqlite


@pytest.fixture
def people(site, api):
    site.run("portfolios set default --two-person")
    return [site.holder(api, f"--scope admin --name {name}") for name in ("alice", "bob")]


def propose(client, path="/admin/promote", **body):
    response = client.post(path, json=body)
    assert response.status_code == 202, response.text
    assert response.headers["Location"].endswith(response.json()["proposal_id"])
    return response.headers["Location"]


def answering(api):
    return {api.score(reference=number, record=False)["model"] for number in range(12)}


def test_a_promotion_waits_for_another_key_and_installs_only_what_was_proposed(site, api, people):
    alice, bob = people
    site.run("models revise scorecard --cutoff 500")
    assert alice.promote("scorecard", dry_run=True)["needs_approval"]
    proposal = propose(alice, model="scorecard", comment="Looser.")
    assert propose(alice, model="scorecard", comment="Looser.") == proposal
    site.run("models revise scorecard --cutoff 400")
    alice.problem(403, "POST", f"{proposal}/approve")
    bob.problem(409, "POST", f"{proposal}/approve", {"model_id": api.score()["model_id"]})
    assert answering(api) == {"scorecard:1"}

    reviewed = bob.ok("GET", proposal)["model_id"]
    assert bob.ok("POST", f"{proposal}/approve", {"model_id": reviewed})["status"] == "approved"
    assert answering(api) == {"scorecard:2"}
    made = api.ok("GET", "/promotions")["promotions"][0]
    assert (made["actor"][:5], made["approved_by"][:3]) == ("alice", "bob")
    assert made["comment"] == "Looser."
    assert "already approved" in api.problem(409, "POST", f"{proposal}/approve")["detail"]


def test_a_proposal_lapses_with_its_champion_and_can_be_rejected(site, api, people):
    alice, bob = people
    first, second, third = (propose(alice, model="knn", comment=str(n)) for n in range(3))
    bob.ok("POST", f"{third}/reject")
    bob.problem(409, "POST", f"{third}/approve")
    approvers, start = (bob, site.serve()), threading.Barrier(2)

    def approve(client, proposal):
        start.wait()
        return client.post(f"{proposal}/approve").status_code

    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(approve, approvers, (first, second))) == [200, 409]
    listed = site.run("proposals list --json").json()["proposals"]
    assert sorted(each["status"] for each in listed) == ["approved", "outdated", "rejected"]
    assert api.ok("GET", "/admin/proposals?status=pending") == {"proposals": []}
    api.problem(404, "POST", "/admin/proposals/none%00/approve")


@on_sqlite
def test_one_person_may_only_end_a_trial_or_go_back_to_an_approved_model(site, api, people):
    alice, bob = people
    trial = propose(alice, model="knn", share=0.5)
    assert answering(api) == {"scorecard:1"}
    bob.ok("POST", f"{trial}/approve")
    assert answering(api) == {"scorecard:1", "knn:1"}
    propose(alice, model="knn", share=0.9)
    assert alice.ok("POST", "/admin/rollback")["ended_trial"] == "knn:1"

    for pin in (False, True):
        bob.ok("POST", f"{propose(alice, model='knn', pin=pin)}/approve")
    assert alice.ok("POST", "/admin/rollback")["pinned"] is False
    rollback = propose(alice, "/admin/rollback")
    assert answering(api) == {"knn:1"}
    bob.ok("POST", f"{rollback}/approve")
    assert answering(api) == {"scorecard:1"}
    alice.problem(409, "POST", "/admin/rollback")


@pytest.mark.slow
@on_sqlite
def test_a_retrain_and_a_first_model_are_only_proposed(site, api, people):
    alice, bob = people
    job = site.retrain(alice, promote="always")
    (proposal,) = api.ok("GET", "/admin/proposals")["proposals"]
    assert (job["promoted"], answering(api)) == (None, {"scorecard:1"})
    assert proposal["proposal_id"] in job["promotion"]
    alice.problem(403, "POST", f"/admin/proposals/{proposal['proposal_id']}/approve")
    bob.ok("POST", f"/admin/proposals/{proposal['proposal_id']}/approve")
    assert answering(api) == {"scorecard:2"}

    site.run("models export scorecard:1")
    site.run("models import scorecard-1.obligor --portfolio cards")
    site.run("portfolios set cards --two-person")
    assert "only proposed" in site.run("train loans.csv --portfolio cards --holdout 0").err
    assert api.ok("GET", "/portfolios")["portfolios"][1]["champion"] is None


@on_sqlite
def test_no_key_that_may_be_the_proposers_approves(site, api, people):
    alice, bob = people
    by_command = site.run("models promote knn --json").json()["proposal_id"]
    for client in (api, bob):
        client.problem(403, "POST", f"/admin/proposals/{by_command}/approve")

    by_key = propose(alice, model="knn")
    site.holder(api, "--scope admin --name alice").problem(403, "POST", f"{by_key}/approve")
    site.run(f"keys revoke {alice.ok('GET', '/key')['id']}")
    bob.problem(409, "POST", f"{by_key}/approve")
    assert answering(api) == {"scorecard:1"}

    secret = access.create_key(site.service, "carol", ["admin"], actor="carol (command line)")[1]
    with Client(api.base_url, secret) as carol:
        carol.ok("POST", f"/admin/proposals/{by_command}/approve")
    assert answering(api) == {"knn:1"}


def test_switching_it_off_takes_two(site, api, people):
    alice, bob = people
    assert "only proposed" in site.run("portfolios set default --no-two-person").out
    off = propose(alice, "/admin/portfolios", two_person=False)
    alice.problem(403, "POST", f"{off}/approve")
    propose(alice, model="knn")
    bob.ok("POST", f"{off}/approve")
    assert alice.promote("knn")["action"] == "promote"
    assert api.ok("GET", "/admin/proposals?status=pending") == {"proposals": []}
