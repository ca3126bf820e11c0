import io
from datetime import UTC, datetime
from typing import get_args

import polars as pl
import pytest
import sqlalchemy as sa
import typer.main

from obligor.cli.main import app
from obligor.service.governance import audit
from tests.installation import APPLICANT, Installation, on_sqlite
from tests.synthetic import make_loans

PRIVATE = "Mrs-Private"
LOAN = {"id": PRIVATE, "applicant": APPLICANT, "bad": True}
LATER = make_loans(120, seed=5).with_columns(bad=pl.Series([0, 1] * 60), sex=pl.lit("f"))
OUTCOMES = [{"bad": row.pop("bad"), "applicant": row} for row in LATER.to_dicts()]
OVERRIDE = {"decision": "decline", "comment": PRIVATE, "reason_codes": [PRIVATE]}
ERASURES = {
    "format": "obligor-erasures-1",
    "exported_at": "2026-05-31T18:00Z",
    "decisions": [],
    "loans": [],
}

# In an order in which each can succeed: the route, what it is sent, and its events.
CHANGING_ROUTES = (
    ("POST /design-set/append", {"records": [LOAN, *OUTCOMES]}, "design_set.append"),
    ("POST /admin/recalibrate", {}, "model.recalibrate"),
    ("DELETE /design-set/{id}", None, "design_set.withdraw"),
    ("POST /decisions/{id}/override", OVERRIDE, "decision.override"),
    ("GET /decisions/export", {"reference": PRIVATE}, "decision.export"),
    ("POST /admin/shadows", {"model": "knn"}, "shadow.add"),
    ("DELETE /admin/shadows/{ref}", None, "shadow.remove"),
    ("POST /admin/revise", {"cutoff": 500}, "model.revise"),
    ("POST /admin/retrain", {}, "job.queue"),
    ("POST /admin/jobs/{id}/cancel", None, "job.cancel"),
    ("POST /admin/promote", {"model": "knn", "share": 0.5}, "champion.promote"),
    ("POST /admin/rollback", {}, "champion.rollback"),
    ("POST /admin/portfolios", {"two_person": True}, "portfolio.set"),
    ("POST /admin/promote", {"model": "knn"}, "proposal.create"),
    ("POST /admin/proposals/{id}/approve", {}, "proposal.approve champion.promote"),
    ("POST /admin/rollback", {}, "proposal.create"),
    ("POST /admin/proposals/{id}/reject", {}, "proposal.reject"),
    ("POST /admin/erase", {"reference": PRIVATE}, "privacy.erase"),
    ("POST /admin/retention", {"days": 1}, "privacy.retention"),
    ("GET /admin/backup", None, "database.backup"),
    ("GET /admin/erasures", None, "privacy.export"),
    ("POST /admin/erasures", ERASURES, "privacy.import"),
    ("DELETE /admin/models/{ref}", None, "model.delete"),
)
ROUTES_TESTED_APART = {"POST /admin/restore"}
SCORING_ROUTES = {
    *("POST /score", "POST /score/batch", "POST /decisions/{id}/replay"),
    *("POST /v2/models/{name}/infer", "POST /v2/models/{name}/versions/{version}/infer"),
}

CHANGING_COMMANDS = (
    ("train loans.csv --holdout 0 --replace", "design_set.replace model.train"),
    ("design-set append more.csv", "design_set.append"),
    ("models recalibrate scorecard", "model.recalibrate"),
    ("design-set export", "design_set.export"),
    ("models revise scorecard --cutoff 500", "model.revise"),
    ("models export knn", "model.export"),
    ("shadows add knn", "shadow.add"),
    ("shadows remove knn", "shadow.remove"),
    ("models promote knn", "champion.promote"),
    ("models rollback", "champion.rollback"),
    ("portfolios set default --two-person", "portfolio.set"),
    ("models promote knn", "proposal.create"),
    ("proposals reject {proposals}", "proposal.reject"),
    ("jobs cancel {jobs}", "job.cancel"),
    ("keys create --name shop", "key.create"),
    ("keys revoke shop", "key.revoke"),
    (
        f"decisions override {{decisions}} --decision decline --comment {PRIVATE} --reason-code X",
        "decision.override",
    ),
    (f"decisions export --reference {PRIVATE}", "decision.export"),
    (f"erase {PRIVATE}", "privacy.erase"),
    ("retention --days 1", "privacy.retention"),
    ("db backup all.backup", "database.backup"),
    ("erasures export --out erasures.json", "privacy.export"),
    ("erasures apply erasures.json", "privacy.import"),
    ("models delete knn:1", "model.delete"),
    ("db compact", "database.compact"),
    ("models import knn-1.obligor --portfolio cards", "model.import"),
)
COMMANDS_TESTED_APART = {"db restore", "worker"}
OTHER_COMMANDS = {
    *("demo", "serve"),  # They train and make the first key through the same use cases.
    *("db upgrade", "compile"),
    *("init", "bins", "validate", "score", "monitor", "replay", "audit", "shadows compare"),
    *(f"{group} show" for group in ("models", "design-set", "decisions", "jobs")),
}
DERIVED = {"daily_aggregates", "outcomes", "overridden", "shadow_decisions", "uncounted"}


def stored(site):
    """All but what monitoring works out from the rest, which it does whenever it is read."""
    return {name: rows for name, rows in site.contents().items() if name not in DERIVED}


def ids(site):
    rows = site.contents()
    pending = [each.id for each in rows["proposals"] if each.status == "pending"]
    found = {name: rows[name][-1].id for name in ("decisions", "jobs") if rows[name]}
    return found | {"proposals": "".join(pending), "design-set": PRIVATE}


def path_of(site, template):
    owner = template.partition("/{id}")[0].rpartition("/")[2]
    ref = "scorecard:1" if template.startswith("/admin/models") else "knn"
    return template.format(id=ids(site).get(owner), ref=ref, name="default", version="knn")


def without_a_log(site, attempt):
    """What `attempt` gives while no event can be written, when it must change nothing."""
    before = stored(site)
    site.execute(sa.text("ALTER TABLE audit_events RENAME TO away"))
    result = attempt()
    site.execute(sa.text("ALTER TABLE away RENAME TO audit_events"))
    assert stored(site) == before
    return result


def events_since(api, count):
    return api.events(limit=1_000)[::-1][count:]


@pytest.mark.slow
def test_every_route_that_changes_something_does_so_only_with_its_event(site, api):
    alice, bob = (site.holder(api, f"--scope admin --name {name}") for name in ("alice", "bob"))
    api.score(reference=PRIVATE)
    for route, sent, actions in CHANGING_ROUTES:
        (method, template), count = route.split(), len(api.events())
        client = bob if route.endswith("approve") else alice
        request = client.build_request(
            method,
            path_of(site, template),
            headers={"Audit-Comment": "Für den Prüfer".encode()},
            **{"params" if method == "GET" else "json": sent},
        )
        assert without_a_log(site, lambda c=client, r=request: c.send(r)).status_code == 503, route
        assert client.send(request).is_success, route
        new = events_since(api, count)
        assert [each["action"] for each in new] == actions.split(), route
        assert new[0]["actor"].startswith("bob (" if client is bob else "alice (")
        assert new[0]["comment"] == "Für den Prüfer"
        assert new[0]["portfolio"] == (
            None if route.endswith(("backup", "erasures")) else "default"
        )
    assert PRIVATE not in str(site.contents()["audit_events"])

    listed = {route for route, _, _ in CHANGING_ROUTES} | ROUTES_TESTED_APART | SCORING_ROUTES
    api.score()
    before = stored(site)
    for route in api.routes().keys() - listed - {"GET /models/{ref}/report"}:
        assert route.startswith("GET "), f"Give {route} an event, and list it in CHANGING_ROUTES."
        assert api.get(path_of(site, route.removeprefix("GET "))).status_code < 500, route
    assert stored(site) == before


@pytest.mark.slow
@on_sqlite
def test_every_command_that_changes_something_leaves_its_event(site, api):
    api.score(reference=PRIVATE)
    api.ok("POST", "/admin/retrain")
    site.write("more.csv", LATER)
    for line, actions in CHANGING_COMMANDS:
        count = len(api.events())
        site.run(f"--comment Ticket-7 {line.format(**ids(site))}")
        new = events_since(api, count)
        assert list(dict.fromkeys(each["action"] for each in new)) == actions.split(), line
        assert {each["comment"] for each in new} == {"Ticket-7"}
        assert all(each["actor"].endswith("command line)") for each in new)
    assert PRIVATE not in str(site.contents()["audit_events"])

    before = stored(site)
    for name, command in typer.main.get_command(app).commands.items():
        for each in [f"{name} {part}" for part in getattr(command, "commands", ())] or [name]:
            is_walked = any(f"{line} ".startswith(f"{each} ") for line, _ in CHANGING_COMMANDS)
            if each.endswith(" list"):
                site.run(each)
            else:
                assert is_walked or each in OTHER_COMMANDS | COMMANDS_TESTED_APART, each
    assert stored(site) == before


@pytest.mark.slow
@on_sqlite
def test_a_jobs_events_name_whoever_queued_it(site, api):
    job = site.retrain(site.holder(api, "--scope admin --name alice"), promote="always")
    promoted, trained, queued = api.events(actor="alice", portfolio="default")
    assert (queued["action"], queued["subject"]) == ("job.queue", job["job_id"])
    assert (trained["subject"], trained["details"]["job"]) == ("scorecard:2", job["job_id"])
    assert (promoted["details"]["previous"], promoted["comment"]) == (
        "scorecard:1",
        job["promotion"],
    )


@pytest.mark.slow
@pytest.mark.parametrize("over_http", [False, True])
@on_sqlite
def test_a_restore_keeps_both_logs_and_adds_its_event(site, api, tmp_path, over_http):
    backup = tmp_path / "all.backup"
    site.run(f"db backup {backup}")
    earlier = api.events()
    with Installation(f"sqlite:///{tmp_path / 'new.db'}", tmp_path) as new:
        new.run("keys create")
        client = new.serve()
        if over_http:
            client.ok("POST", "/admin/restore", content=backup.read_bytes())
        else:
            new.run(f"db restore {backup}")
        restored, key, *rest = client.events()
    assert (restored["action"], key["action"], rest) == ("database.restore", "key.create", earlier)


@on_sqlite
def test_what_changes_nothing_leaves_no_event(site, api):
    api.promote("knn", comment="Better.")
    api.append([LOAN])
    before = api.events()
    api.promote("knn")
    api.append([LOAN])
    api.ok("POST", "/admin/erase", {"reference": PRIVATE, "dry_run": True})
    api.problem(409, "POST", "/admin/rollback", {"expected_champion": "scorecard:1"})
    assert api.events() == before


def test_no_statement_edits_an_event(site):
    for statement in ("UPDATE audit_events SET actor = 'nobody'", "DELETE FROM audit_events"):
        with pytest.raises(sa.exc.IntegrityError, match="never changed"):
            site.execute(sa.text(statement))


def test_events_are_filtered_paged_and_exported(site, api):
    start = datetime.now(UTC).isoformat()
    with site.service.database.write() as connection:
        for number, action in enumerate(get_args(audit.Action)):
            actor = "100% Ann" if number % 2 else "Bo"
            audit.record(connection, actor, action, None, str(number), comment="=1+1,\n")
    new, every = api.events(**{"from": start}), api.events()
    assert [each["action"] for each in new[::-1]] == list(get_args(audit.Action))
    assert api.events(to=start) == api.events(portfolio="default") == every[len(new) :]
    assert (
        api.events(actor="%") == api.events(actor="ann") == [e for e in new if e["actor"] != "Bo"]
    )
    assert [each["action"] for each in api.events(action="key")] == ["key.revoke", "key.create"]

    paged, asked = [], {"limit": 7}
    while asked.get("cursor", True):
        page = api.ok("GET", "/admin/audit", params=asked)
        paged, asked["cursor"] = paged + page["events"], page["next"]
    assert paged == every == site.run("audit --json").json()["events"]
    assert len(site.run("audit --actor Ann --limit 3").out.splitlines()) == 4

    exported = api.get("/admin/audit", params={"format": "csv"}).content
    table = pl.read_csv(io.BytesIO(exported))
    assert table["id"].to_list() == [each["id"] for each in every]
    assert table["comment"][0] == "'=1+1,\n"
    site.run("audit --out events.csv")
    assert (site.folder / "events.csv").read_bytes() == exported
    for wrong in ({"action": "mod"}, {"cursor": "1"}, {"from": "May"}, {"actor": "\0"}):
        api.problem(422, "GET", "/admin/audit", params=wrong | {"format": "csv"})
