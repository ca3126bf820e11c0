import json

from obligor.service.design_set.revisions import STAGE
from tests.installation import APPLICANT, LOANS, codes, lookalikes, without

APPEND = "POST", "/design-set/append"


def pointers(problem):
    return [each["pointer"] for each in problem["errors"]]


def test_appending_counts_new_loans_and_duplicates(api):
    bads = LOANS["bad"].sum()
    done = api.append([*lookalikes(2), *lookalikes(1)])
    assert done.items() >= {"appended": 2, "duplicates": 1, "size": 602, "revision": 2}.items()
    assert api.append(lookalikes(2)).items() >= {"appended": 0, "revision": 2}.items()
    assert api.append([])["revision"] == 2
    state = api.ok("GET", "/design-set")
    assert (state["size"], state["bads"], state["revision"]) == (602, bads + 2, 2)


def test_all_records_go_in_or_none_and_each_failing_one_is_listed(site, api):
    (sound,) = lookalikes(1)
    faulty = {
        "applicant/age": {"applicant": {**APPLICANT, "age": "private"}},
        "applicant/income": {"applicant": without("income")},
        "bad": {"bad": "false"},
        "date": {"date": "01/05/2026"},
        "weight": {"weight": 0},
        "decision_id": {"decision_id": "none"},
        "outcome": {"outcome": 1},
        "id": {"bad": False},
    }
    before = site.contents()
    problem = api.problem(422, *APPEND, {"records": [sound, *(sound | f for f in faulty.values())]})
    assert pointers(problem) == [f"/records/{i}/{name}" for i, name in enumerate(faulty, 1)]
    assert "private" not in json.dumps(problem)
    assert site.contents() == before


def test_another_outcome_for_a_known_loan_is_a_409_unless_it_replaces(api):
    api.append(lookalikes(1))
    records = [*lookalikes(1, prefix="new") * 2, *lookalikes(1, bad=False)]
    assert pointers(api.problem(409, *APPEND, {"records": records})) == ["/records/2/id"]
    assert api.append(records, replace=True).items() >= {"corrected": 1, "size": 602}.items()
    assert api.ok("GET", "/design-set")["bads"] == LOANS["bad"].sum() + 1


def test_a_large_request_is_one_revision(api):
    done = api.append(lookalikes(STAGE + 1))
    assert (done["appended"], done["revision"]) == (STAGE + 1, 2)


def test_an_outcome_takes_its_applicant_and_id_from_a_decision(site, api):
    named, unnamed = api.score({**APPLICANT, "sex": "f"}, reference="app/1"), api.score()
    api.append([{"decision_id": each["decision_id"], "bad": True} for each in (named, unnamed)])
    first, second = site.contents()["records"][-2:]
    assert (first.loan_id, second.loan_id) == ("app/1", unnamed["decision_id"])
    assert json.loads(first.applicant) == {**APPLICANT, "sex": "f"}
    again = {"id": "another", "decision_id": named["decision_id"], "bad": True}
    assert pointers(api.problem(409, *APPEND, {"records": [again]})) == ["/records/0/decision_id"]
    assert api.ok("DELETE", "/design-set/app/1").items() >= {"size": 601, "revision": 3}.items()
    api.problem(404, "DELETE", "/design-set/app/1")


def test_a_decision_of_another_portfolio_is_no_loan_of_this_one(site, api):
    site.train("loans.csv --target bad --portfolio cards")
    records = [{"decision_id": api.score()["decision_id"], "bad": True}]
    api.problem(422, *APPEND, {"portfolio": "cards", "records": records})


def test_an_id_inside_the_applicant_is_not_dropped_in_silence(empty):
    empty.train(
        f"{empty.write('ids.csv', LOANS.drop('sex').with_row_index('loan_id'))} --target bad"
    )
    done = empty.serve().append([{"applicant": {**APPLICANT, "loan_id": 7}, "bad": True}])
    assert codes(done) == ["misplaced_field"]
