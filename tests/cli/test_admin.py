import pytest

from obligor.db import schema
from tests.installation import LOANS


def test_a_key_is_shown_once_and_listed_without_its_secret(empty):
    secret = empty.run("keys create --name shop --scope append --scope read").out.strip()
    (key,) = empty.run("keys list --json").json()
    assert (key["name"], key["scopes"], key["revoked_at"]) == ("shop", ["append", "read"], None)
    listing = empty.run("keys list").out
    assert key["id"] in listing
    assert secret not in listing

    empty.run("keys create --name shop")
    assert key["id"] in empty.refused("keys revoke shop")
    empty.run(f"keys revoke {key['id']}")
    assert [bool(k["revoked_at"]) for k in empty.run("keys list --json").json()] == [True, False]


def test_db_upgrade_can_be_repeated(empty):
    assert f"is now at {schema.HEAD}" in empty.run("db upgrade").out
    assert f"was already at {schema.HEAD}" in empty.run("db upgrade").out


def test_design_set_commands_report_in_words(site):
    assert "600 were duplicates" in site.run("design-set append loans.csv").out
    assert f"size: 600\nbads: {LOANS['bad'].sum()}\nrevision: 1" in site.run("design-set show").out


@pytest.mark.slow
def test_a_worker_of_its_own_takes_a_queued_job(site, api):
    job = api.ok("POST", "/admin/retrain")
    with site.process("worker") as worker:
        worker.prints("job finished")
    assert api.ok("GET", f"/admin/jobs/{job['job_id']}")["models"] == ["scorecard:2"]
