import json
import subprocess
from datetime import timedelta

import pytest
import sqlalchemy as sa

from obligor.db import tables
from obligor.service.decisions.compression import Codec
from obligor.service.design_set import tables as design_set_tables
from obligor.service.monitoring import counting, shadow_scoring
from obligor.service.privacy import erasure
from tests.installation import APPLICANT, lookalikes

BORROWER = {**APPLICANT, "income": 3141.592653, "sex": "private-4711"}
MARKS = ("3141.592653", "private-4711", "her-application")


def erase(api, **request):
    return api.ok("POST", "/admin/erase", request)


def on_disk(site, marks):
    """Read by another process: closing a file here would drop this one's locks on it."""
    files = [str(path) for path in site.folder.glob("obligor.db*")]
    data = subprocess.run(["cat", *files], capture_output=True, check=True).stdout
    return [mark for mark in marks if mark in data]


def stored_marks(site):
    """The borrower's values as they lie in the files: plain, and compressed in her decisions."""
    hers = [row for row in site.contents()["decisions"] if row.reference == "her-application"]
    return [*map(str.encode, MARKS), *(row.applicant for row in hers)]


def in_rows(site):
    contents = site.contents()
    codecs = {row.model: Codec(row.content) for row in contents["dictionaries"]}
    text = str(contents) + "".join(
        codecs[row.model].decompress(each).decode()
        for row in contents["decisions"]
        for each in (row.applicant, row.details)
    )
    return [mark for mark in MARKS if mark in text]


def test_nothing_of_the_borrower_is_left_in_any_table_or_file(site, api):
    hers = {"applicant": BORROWER, "reference": "her-application"}
    first = api.ok("POST", "/score", hers, headers={"Idempotency-Key": MARKS[2]})
    items = {"items": [{"applicant": APPLICANT}, hers, {"applicant": {}}]}
    batch = api.ok("POST", "/score/batch", items, headers={"Idempotency-Key": "many"})["results"]
    api.append([{"id": "loan-7", "decision_id": first["decision_id"], "bad": False}])
    api.append([{"id": "loan-7", "applicant": BORROWER, "bad": True}], replace=True)
    is_sqlite, marks = site.service.database.is_sqlite, stored_marks(site)
    assert in_rows(site) == list(MARKS)
    assert not is_sqlite or on_disk(site, marks) == marks

    looked = erase(api, reference="her-application", dry_run=True)
    assert in_rows(site) == list(MARKS)
    done = erase(api, reference="her-application")
    for answer in (looked, done):
        assert [answer[n] for n in ("decisions", "records", "idempotency_entries")] == [2, 2, 2]
    assert in_rows(site) == []
    assert done["purged"] == is_sqlite
    assert not is_sqlite or on_disk(site, marks) == []
    assert (api.ok("GET", "/design-set")["size"], done["revision"]) == (600, 4)

    for answer in (first, batch[1]):
        api.problem(410, "GET", f"/decisions/{answer['decision_id']}")
        api.problem(410, "POST", f"/decisions/{answer['decision_id']}/replay")
    assert api.replay(batch[0]) == batch[0]

    api.problem(410, "POST", "/score", hers, headers={"Idempotency-Key": MARKS[2]})
    again = api.ok("POST", "/score/batch", items, headers={"Idempotency-Key": "many"})["results"]
    assert (again[0], again[1]["status"], again[2]) == (batch[0], 410, batch[2])
    assert in_rows(site) == []


@pytest.mark.slow
@pytest.mark.parametrize("window", ["", "--set knn.window=590"])
def test_knn_decisions_that_had_the_loan_among_their_neighbours_still_replay(site, api, window):
    site.train(f"--family knn --set knn.k=20 --set knn.d=1 {window}")
    trained_in = site.contents()["records"][0].loan_id
    answers = [api.score(model="knn")]
    for bad in (False, True):
        api.append([{"id": "hers", "applicant": BORROWER, "bad": bad, "weight": 3}], replace=True)
        answers.append(api.score(model="knn"))
    api.append(lookalikes(3))
    answers += [api.score(model="knn"), api.score(model="knn:1")]
    assert answers[1]["pd"] < answers[0]["pd"] < answers[2]["pd"]

    assert erase(api, reference="hers")["artifacts"] == []
    answers.append(api.score(model="knn"))
    assert answers[-1]["pd"] < answers[3]["pd"]
    erase(api, reference=trained_in)
    answers.append(api.score(model="knn"))

    for server in (api, site.serve()):
        assert [server.replay(answer) for answer in answers] == answers
        assert server.score(model="knn")["explanation"] == answers[-1]["explanation"]
    assert in_rows(site) == []


@pytest.mark.slow
def test_a_loan_that_a_model_never_counted_leaves_no_trace_and_lists_no_artifact(site, api):
    recipe = 'target = "bad"\noutcome_window.months = 12\n[filters]\nadult = "age >= 18"\n'
    site.train(f"--recipe {site.write('recipe.toml', recipe)} --family knn --set knn.k=20")
    young = {"id": "young", "applicant": BORROWER, "bad": True, "date": str(tables.now().date())}
    minor = {"id": "minor", "applicant": {**BORROWER, "age": 17}, "bad": True, "date": "2020-01-01"}
    api.append([young, minor])
    answer = api.score(model="knn")
    site.train("--family knn --set knn.k=20")
    assert erase(api, reference="young")["artifacts"] == []
    erase(api, reference="minor")
    assert site.serve().replay(answer) == answer
    assert (api.ok("GET", "/design-set")["waiting"], in_rows(site)) == (0, [])


@pytest.mark.slow
def test_the_answer_lists_the_artifacts_that_embed_the_loan_even_after_a_replacement(site, api):
    api.append([{"id": "hers", "applicant": BORROWER, "bad": True}])
    site.train("--family knn --family scorecard --set knn.k=20 --set knn.d=1")
    api.promote("knn:2")
    site.train("loans.csv --replace")
    for records in (1, 0):
        done = erase(api, reference="hers")
        assert done["records"] == records
        assert [(a["model"], a["champion"]) for a in done["artifacts"]] == [("knn:2", True)]
    assert (site.folder / done["artifacts"][0]["file"]).exists()
    assert in_rows(site) == []
    assert api.score()["explanation"]["neighbours"]["design_size"] == 600


@pytest.mark.slow
def test_no_copy_is_left_in_shadow_scores_in_a_jobs_error_or_in_the_planners_statistics(site, api):
    site.train("--set columns.income.max=1e6")
    api.promote("scorecard:2")
    site.train("--set columns.income.max=1e9")
    api.ok("POST", "/admin/shadows", {"model": "knn"})
    rich = {**APPLICANT, "income": 27182818}
    answers = [api.score(BORROWER, reference="hers") for _ in range(2)]
    api.append([{"id": "hers", "applicant": rich, "bad": True}])
    service = site.service
    counting.catch_up(service, service.latest_catalog().portfolio(None))
    assert shadow_scoring.ShadowScorer(service, site.contents()["shadows"][0].model).step() == 2
    error = site.retrain(api)["error"]
    assert 'The value of "income" in the loan "hers" is ' in error
    with service.database.maintenance() as connection:
        connection.exec_driver_sql("ANALYZE")

    erase(api, reference="hers")
    left = str(site.contents() | {"erased_decisions": []})
    if not service.database.is_sqlite:
        with service.database.read() as connection:
            query = "SELECT pg_stats::text FROM pg_stats WHERE schemaname = 'public'"
            statistics = str(connection.exec_driver_sql(query).all())
        assert "scorecard" in statistics
        assert not [mark for mark in (*MARKS, "27182818") if mark in statistics]
    traces = ("27182818", *MARKS, *(each["decision_id"] for each in answers))
    assert [each for each in traces if each in left] == []


@pytest.mark.slow
def test_the_answer_says_when_an_artifact_may_name_the_borrowers_rare_category(site, api):
    boat = {"id": "hers", "applicant": {**APPLICANT, "housing": "The barge Ida"}, "bad": True}
    api.append([boat, *lookalikes(1)])
    site.train()
    assert "The barge Ida" in api.get("/models/scorecard:2").text
    assert "rare category" not in str(erase(api, reference="alike-0")["notes"])
    assert 'in "housing", which the artifacts of scorecard:2 may' in str(
        erase(api, reference="hers")["notes"]
    )


@pytest.mark.slow
def test_a_decision_leads_to_the_rest_and_another_portfolio_is_left_alone(site, api):
    site.train("loans.csv --target bad --portfolio cards")
    ours = [api.score(reference=17) for _ in range(2)]
    theirs = api.score(reference=17, portfolio="cards")
    api.append([{"decision_id": theirs["decision_id"], "bad": True}], portfolio="cards")
    ended = site.run(
        f"erase --json --portfolio default --decision-id {ours[0]['decision_id']}"
    ).json()
    assert (ended["decisions"], ended["records"]) == (2, 0)
    assert erase(api, decision_id=ours[0]["decision_id"])["decisions"] == 0
    assert api.replay(theirs) == theirs
    assert api.ok("GET", "/design-set?portfolio=cards")["size"] == 601
    assert "holds no decision" in site.refused("erase 17 --portfolio default")
    api.problem(422, "POST", "/admin/erase", {})


def test_what_a_killed_append_left_staged_is_erased_too(site, api):
    site.execute(
        design_set_tables.changes.insert().values(id=99, design_set=1, actor="x", at=tables.now())
    )
    row = {"design_set": 1, "added_by": 99, "loan_id": "hers", "bad": True}
    site.execute(
        design_set_tables.records.insert().values(**row, applicant='{"sex":"private-4711"}')
    )
    assert erase(api, reference="hers")["records"] == 1
    assert in_rows(site) == []


@pytest.mark.slow
def test_the_answer_admits_it_when_the_files_could_not_be_cleared(site, api):
    is_sqlite = site.service.database.is_sqlite
    api.score(BORROWER, reference="her-application")
    marks = stored_marks(site)
    with site.service.database.read() as reader:
        reader.exec_driver_sql("SELECT count(*) FROM decisions").all()
        done = erase(api, reference="her-application")
    assert not done["purged"]
    assert "obligor db compact" in done["notes"][0]
    assert not is_sqlite or on_disk(site, marks)
    site.run("db compact")
    assert not is_sqlite or on_disk(site, marks) == []


@pytest.mark.slow
@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_large_file_is_not_rewritten_at_once(site, api):
    api.score(BORROWER, reference="her-application")
    site.execute(sa.text(f"CREATE TABLE bulk AS SELECT zeroblob({erasure.REWRITTEN_UP_TO})"))
    done = erase(api, reference="her-application")
    assert (done["purged"], in_rows(site)) == (False, [])
    assert "not rewritten at once" in done["notes"][0]


def test_erasing_one_applicant_of_a_keyed_batch_writes_nothing_of_the_others(site, api):
    items = [{"applicant": APPLICANT, "reference": n} for n in range(20)]
    api.ok("POST", "/score/batch", {"items": items}, headers={"Idempotency-Key": "monthly"})
    before = site.contents()
    erase(api, reference="7")
    after = site.contents()
    assert after["idempotency_keys"] == before["idempotency_keys"]
    assert after["decisions"] == [row for row in before["decisions"] if row.reference != "7"]


def age(site, days):
    """Move all that has happened into the past."""
    contents = site.contents()
    for name, column in (
        ("decisions", "created_at"),
        ("idempotency_keys", "created_at"),
        ("changes", "at"),
    ):
        table = tables.metadata.tables[name]
        for moment in {getattr(row, column) for row in contents[name]}:
            then = {column: moment - timedelta(days=days)}
            site.execute(table.update().where(table.c[column] == moment).values(then))


@pytest.mark.slow
def test_retention_deletes_old_decisions_with_their_replies_and_keeps_the_rest(site, api):
    site.train("loans.csv --target bad --portfolio cards")
    body = {"applicant": BORROWER}
    items = {"items": [body] * 700}
    old = api.ok("POST", "/score/batch", items, headers={"Idempotency-Key": "old"})["results"][0]
    api.problem(422, "POST", "/score", {"applicant": {}}, headers={"Idempotency-Key": "refused"})
    other = {"applicant": APPLICANT, "portfolio": "cards"}
    kept = [api.ok("POST", "/score", other, headers={"Idempotency-Key": "other"})]
    age(site, 40)
    kept += [api.ok("POST", "/score", {"applicant": APPLICANT}, headers={"Idempotency-Key": "new"})]

    assert in_rows(site) == list(MARKS[:2])
    assert api.ok("POST", "/admin/retention", {"days": 41})["decisions"] == 0
    assert api.ok("POST", "/admin/retention", {"days": 39, "dry_run": True})["decisions"] == 700
    ended = site.run("retention --days 39 --portfolio default")
    assert "Deleted 700 decisions" in ended.out
    assert "several portfolios" in site.refused("retention --days 39")
    api.problem(404, "GET", f"/decisions/{old['decision_id']}")
    assert [api.replay(each) for each in kept] == kept
    replies = [json.loads(row.results)[0] for row in site.contents()["idempotency_keys"]]
    assert sorted(replies) == sorted(each["decision_id"] for each in kept)
    assert in_rows(site) == []
    for wrong in ({}, {"days": 0}, {"before": "2999-01-01"}, {"days": 1, "before": "2020-01-01"}):
        api.problem(422, "POST", "/admin/retention", wrong)


@pytest.mark.slow
@pytest.mark.parametrize("has_older_decision", [False, True])
def test_retention_takes_the_refusals_and_erased_replies_of_its_own_portfolio_alone(
    site, api, has_older_decision
):
    site.train("loans.csv --target bad --portfolio cards")
    if has_older_decision:
        api.score(portfolio="cards")
    api.problem(422, "POST", "/score", {"applicant": {}}, headers={"Idempotency-Key": "default"})
    hers = {"applicant": BORROWER, "reference": "hers", "portfolio": "cards"}
    api.ok("POST", "/score", hers, headers={"Idempotency-Key": "hers"})
    faulty = {"applicant": {}, "portfolio": "cards"}
    api.problem(422, "POST", "/score", faulty, headers={"Idempotency-Key": "refused"})
    erase(api, reference="hers", portfolio="cards")
    age(site, 40)

    site.run("retention --days 39 --portfolio default")
    api.problem(410, "POST", "/score", hers, headers={"Idempotency-Key": "hers"})
    assert len(site.contents()["idempotency_keys"]) == 2
    site.run("retention --days 39 --portfolio cards")
    assert site.contents()["idempotency_keys"] == []


def test_a_trace_lasts_as_long_as_a_decision_that_may_need_it(site, api):
    api.append([{"id": "hers", "applicant": BORROWER, "bad": True}])
    answer = api.score(model="knn")
    erase(api, reference="hers")
    age(site, 40)
    site.run("retention --days 41 --portfolio default")
    assert site.serve().replay(answer) == answer
    site.run("retention --days 39 --portfolio default")
    assert site.contents()["traces"] == []
