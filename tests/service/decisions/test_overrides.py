import io
import json
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

from tests.installation import APPLICANT, Client, Installation

REFERRED = APPLICANT | {"income": 7000.0, "utilisation": 0.1}
APPROVE = {"decision": "approve", "comment": "Payslips seen"}
DECLINE = {"decision": "decline", "comment": "Employer unknown", "reason_codes": ["U12", "U13"]}


@pytest.fixture
def api(ruled):
    return ruled.serve()


def refer(api, **options):
    answer = api.score(REFERRED, **options)
    assert answer["decision"] == "refer"
    return f"/decisions/{answer['decision_id']}"


def queue(api, final="refer"):
    page = api.ok("GET", "/decisions", params={"final_decision": final})
    return [f"/decisions/{each['decision_id']}" for each in page["decisions"]]


def test_an_underwriter_works_the_queue_and_the_answer_stays(ruled, api):
    key = ruled.run("keys create --scope review --name Ana").out.strip()
    ana, headers = ruled.enter_context(Client(api.base_url, key)), {"Idempotency-Key": "a"}
    answer = api.ok("POST", "/score", {"applicant": REFERRED}, headers=headers)
    first, second = f"/decisions/{answer['decision_id']}", refer(api)
    assert queue(ana) == [second, first]
    assert ana.ok("GET", first).items() >= {"final_decision": "refer", "overrides": []}.items()

    done = ana.ok("POST", f"{first}/override", APPROVE)
    assert done == ana.ok("GET", first)
    assert done.items() >= (answer | {"final_decision": "approve"}).items()
    (override,) = done["overrides"]
    assert override.items() >= APPROVE.items()
    assert override["actor"].startswith("Ana (")
    assert override["created_at"] > done["created_at"]
    assert (queue(ana), queue(ana, "approve")) == ([second], [first])
    assert len(api.ok("GET", "/decisions?decision=refer")["decisions"]) == 2
    assert api.replay(answer) == answer
    assert api.ok("POST", "/score", {"applicant": REFERRED}, headers=headers) == answer

    again = api.ok("POST", f"{first}/override", DECLINE)
    assert [each["decision"] for each in again["overrides"]] == ["approve", "decline"]
    assert (queue(ana, "approve"), queue(ana, "decline")) == ([], [first])
    corrected = api.ok("POST", f"{first}/override", DECLINE | {"reason_codes": ["U1"]})
    assert corrected["overrides"][-1]["reason_codes"] == ["U1"]


def test_an_override_that_is_unsound_or_changes_nothing_stores_nothing(ruled, api):
    path, settled = refer(api), refer(api)
    done = api.ok("POST", f"{settled}/override", APPROVE)
    before = ruled.contents()
    for body in (
        {"decision": "approve"},
        APPROVE | {"comment": " \n"},
        APPROVE | {"comment": "a\0b"},
        APPROVE | {"comment": "x" * 2_001},
        APPROVE | {"decision": "refer"},
        DECLINE | {"reason_codes": []},
        DECLINE | {"reason_codes": [" "]},
        DECLINE | {"reason_codes": ["A; B"]},
    ):
        api.problem(422, "POST", f"{path}/override", body)
    for unknown in ("none", "%00"):
        api.problem(404, "POST", f"/decisions/{unknown}/override", APPROVE)
    assert api.ok("POST", f"{settled}/override", APPROVE) == done
    api.problem(409, "POST", f"{settled}/override", APPROVE | {"comment": "Me too"})
    late = api.problem(409, "POST", f"{settled}/override", DECLINE | {"expected_decision": "refer"})
    assert "OBLIGOR_API_KEY" in late["detail"]
    assert ruled.contents() == before


def test_of_several_at_once_one_settles_a_referral(api):
    path = refer(api)

    def send(number):
        body = (APPROVE, DECLINE)[number % 2] | {"comment": str(number)}
        return api.post(f"{path}/override", json=body | {"expected_decision": "refer"})

    with ThreadPoolExecutor(6) as pool:
        replies = sorted(pool.map(send, range(6)), key=lambda reply: reply.status_code)
    assert [reply.status_code for reply in replies] == [200] + [409] * 5
    assert api.ok("GET", path) == replies[0].json()


def test_a_late_retry_gets_the_first_reply_and_undoes_no_later_override(api):
    path, other, headers = refer(api), refer(api), {"Idempotency-Key": "k"}
    first = api.ok("POST", f"{path}/override", APPROVE, headers=headers)
    latest = api.ok("POST", f"{path}/override", DECLINE)
    retry = api.post(f"{path}/override", json=APPROVE, headers=headers)
    assert (retry.json(), retry.headers["Idempotent-Replayed"]) == (first, "true")
    assert api.ok("GET", path) == latest
    for target, body in ((other, APPROVE), (path, APPROVE | {"comment": "Other"})):
        problem = api.problem(422, "POST", f"{target}/override", body, headers=headers)
        assert problem["errors"][0]["code"] == "idempotency_key_reused"


def test_the_command_overrides_and_exports_keep_its_text_as_text(ruled, api):
    name, comment = refer(api).rpartition("/")[2], '=HYPERLINK("x"),\nsecond line'
    assert name in ruled.run("decisions list --final-decision refer").out
    line = f"decisions override {name} --decision decline"
    assert "--reason-code" in ruled.refused(line, "--comment", comment)
    ruled.run(f"{line} --reason-code @U1 --reason-code U2", "--comment", comment)
    assert name not in ruled.run("decisions list --final-decision refer").out

    text = api.get("/decisions/export?final_decision=decline").text
    assert text == ruled.run("decisions export --final-decision decline").out
    row = pl.read_csv(io.StringIO(text)).row(0, named=True)
    assert (row["decision"], row["final_decision"]) == ("refer", "decline")
    assert (row["score_decision"], row["rules"]) == ("approve", "high_income")
    assert (row["override_comment"], row["override_reason_codes"]) == (f"'{comment}", "'@U1; U2")
    assert json.loads(row["overrides"]) == api.ok("GET", f"/decisions/{name}")["overrides"]


def test_comments_are_backed_up_and_go_with_their_decisions(ruled, api, tmp_path_factory):
    erased, expired = refer(api, reference="a"), refer(api, reference="b")
    api.ok("POST", f"{erased}/override", APPROVE | {"comment": "Mrs Erased rang"})
    done = api.ok("POST", f"{expired}/override", DECLINE | {"comment": "Mr Expired rang"})
    ruled.run("db backup all.backup")
    folder = tmp_path_factory.mktemp("restored")
    with Installation(f"sqlite:///{folder}/obligor.db", folder) as restored:
        restored.run(f"db restore {ruled.folder / 'all.backup'}")
        assert restored.run(f"decisions show {done['decision_id']}").json() == done

    api.ok("POST", "/admin/erase", {"reference": "a"})
    api.problem(410, "POST", f"{erased}/override", DECLINE)
    assert "Mrs Erased" not in str(ruled.contents())
    assert "Mr Expired" in str(ruled.contents())
    api.ok("POST", "/admin/retention", {"before": done["overrides"][0]["created_at"]})
    assert "Mr Expired" not in str(ruled.contents())
    rates = api.ok("GET", "/monitoring")["totals"][0]["overrides"]
    assert [rates[f"referrals_{each}"]["decisions"] for each in ("approved", "declined")] == [0, 1]
    assert rates["referrals_open"] == 0


def test_an_underwriter_is_not_shown_protected_columns(site):
    api, key = site.serve(), site.run("keys create --scope review").out.strip()
    underwriter = site.enter_context(Client(api.base_url, key))
    path = f"/decisions/{api.score(APPLICANT | {'sex': 'f'})['decision_id']}"
    assert api.ok("GET", path)["applicant"]["sex"] == "f"
    assert underwriter.ok("GET", path)["applicant"] == APPLICANT
    assert underwriter.ok("GET", "/decisions")["decisions"][0]["applicant"] == APPLICANT
