"""Monitoring and shadows follow the rules, the guard and overrides, and not the score alone."""

from collections import Counter

import polars as pl
import pytest

from tests.installation import varied_applicants
from tests.service.monitoring.test_shadows import let_it_score

PEOPLE, BAD = varied_applicants()
DATES = [f"2026-0{1 + n % 2}-15" for n in range(len(PEOPLE))]


def decide(api, **options):
    items = [{"applicant": p, "date": day} for p, day in zip(PEOPLE, DATES, strict=True)]
    answers = api.ok("POST", "/score/batch", {"items": items, **options})["results"]
    return [
        answer | {"amount": person["income"], "bad": bad, "date": day}
        for answer, person, bad, day in zip(answers, PEOPLE, BAD, DATES, strict=True)
    ]


def having(answers, **values):
    return [each for each in answers if each.items() >= values.items()]


def total(answers, name="amount"):
    return pytest.approx(sum(each[name] or 0 for each in answers))


def report_outcomes(api, answers):
    api.append([{"decision_id": each["decision_id"], "bad": each["bad"]} for each in answers])


def assert_counts(row, answers):
    approved, by_score = (having(answers, **{n: "approve"}) for n in ("decision", "score_decision"))
    booked = approved + having(answers, decision="refer")
    assert row["approved"] == len(approved) < len(by_score)
    assert row["outcomes"]["booked_referrals"] == len(booked) - len(approved)
    assert {g["grade"]: g["loans"] for g in row["outcomes"]["grades"]} == Counter(
        each["grade"] for each in booked
    )
    for grade in row["grades"]:
        assert grade["actual"] == len(having(answers, grade=grade["label"])) / len(answers)
    assert row["score_approval_rate"] == pytest.approx(len(by_score) / len(answers))
    assert [rule["name"] for rule in row["rules"]] == ["young", "high_income"]
    for rule in row["rules"]:
        fired = [each for each in answers if rule["name"] in each["rules"]]
        assert rule["fired"] == len(fired) > 0
        assert rule["rate"] == pytest.approx(len(fired) / len(answers))
        assert rule["stopped"] == len(having(fired, score_decision="approve"))
    doubts = [having(each["reasons"], source="unknown_value") for each in answers]
    assert row["guard"]["fired"] == sum(map(bool, doubts)) > 0
    assert row["guard"]["characteristics"] == Counter(
        r["characteristic"] for d in doubts for r in d
    )

    money, lost = row["money"], total(having(booked, bad=True))
    assert [money[name] for name in ("approved", "referred", "declined")] == [
        total(having(answers, decision=each)) for each in ("approve", "refer", "decline")
    ]
    assert money["without_amount"] == len(having(answers, amount=None))
    assert money["expected_loss"] == total(approved, "expected_loss")
    assert money["matured"]["expected_loss"] == total(booked, "expected_loss")
    assert (money["matured"]["bad_amount"], money["matured"]["loss"] / 0.6) == (lost, lost)


def test_recorded_decisions_and_a_file_count_what_the_answers_say(ruled):
    api = ruled.serve()
    answers = decide(api)
    report_outcomes(api, answers)
    past = pl.DataFrame(PEOPLE).with_columns(bad=pl.Series(BAD).cast(int), on=pl.Series(DATES))
    replayed = ruled.run(f"monitor {ruled.write('past.csv', past)} --date on --json").json()
    for found in (api.ok("GET", "/monitoring"), replayed):
        assert_counts(found["totals"][0], answers)
        assert_counts(found["periods"][0], having(answers, date="2026-01-15"))
    assert replayed["totals"][0]["overrides"] is None


def test_override_rates_have_their_counts_and_their_loans_outcomes(ruled):
    api = ruled.serve()
    answers = decide(api)
    approved, referred, declined = (
        having(answers, decision=each) for each in ("approve", "refer", "decline")
    )

    def override(some, decision):
        body = {"decision": decision, "comment": "Seen", "reason_codes": ["U1"]}
        for each in some:
            api.ok("POST", f"/decisions/{each['decision_id']}/override", body)

    report_outcomes(api, declined[:3])
    api.ok("GET", "/monitoring")
    override(declined[:6] + referred[:8], "approve")
    override(declined[5:6] + referred[7:10] + approved[:2], "decline")
    report_outcomes(api, declined[3:5] + referred[:8] + approved[1:])

    found = api.ok("GET", "/monitoring")
    rates = found["totals"][0]["overrides"]
    for name, some, among in (
        ("low_side", declined[:5], declined),
        ("high_side", approved[:2], approved),
        ("referrals_approved", referred[:7], referred),
        ("referrals_declined", referred[7:10], referred),
    ):
        own = rates[name]
        assert (own["decisions"], own["out_of"]) == (len(some), len(among))
        assert (own["rate"], own["amount"]) == (len(some) / len(among), total(some))
        assert sum(row["overrides"][name]["decisions"] for row in found["periods"]) == len(some)
        if name in ("high_side", "referrals_declined"):
            assert own["outcomes"]["loans"] == 1
            continue
        outcomes = own["outcomes"]
        assert (outcomes["loans"], outcomes["bads"]) == (len(some), len(having(some, bad=True)))
        assert outcomes["mean_pd"] * len(some) == total(some, "pd")
    assert rates["referrals_open"] == len(referred) - 10
    booked, row = declined[:5] + referred[:7] + approved[2:], found["totals"][0]
    assert (
        row["final"]
        == found["overall"]["final"]
        == {
            "approved": len(booked),
            "referred": len(referred) - 10,
            "declined": len(declined),
            "approval_rate": pytest.approx(len(booked) / len(answers)),
        }
    )
    test = row["outcomes"]
    assert (test["loans"], test["booked_referrals"], test["overridden"]) == (len(booked), 7, 5)
    assert test["actual_bads"] == len(having(booked, bad=True))
    assert (test["expected_bads"], row["money"]["matured"]["amount"]) == (
        total(booked, "pd"),
        total(booked),
    )
    assert row["left_out"]["refused"] == 2
    assert "old_referrals" in [each["code"] for each in found["attention"]["findings"]]
    printed = ruled.run("monitor").out
    assert f"Still open: {len(referred) - 10} of {len(referred)} referrals." in printed
    assert all(word in printed for word in ("high_income", "low-side", "expected loss"))


def test_a_shadow_with_the_same_scores_and_other_rules_swaps_those_applicants(ruled):
    api = ruled.serve()
    api.ok("POST", "/admin/shadows", {"model": "scorecard:2"})
    ours, theirs = decide(api), decide(api, model="scorecard:2", record=False)
    let_it_score(ruled, "scorecard:2")
    swapped = [
        b for a, b in zip(ours, theirs, strict=True) if a["decision"] != b["decision"] == "approve"
    ]
    (comparison,) = api.ok("GET", "/shadows/scorecard:2")["comparisons"]
    both, swap_in, swap_out, _ = comparison["swap_sets"]
    assert both["decisions"] == len(having(ours, decision="approve"))
    assert (swap_in["decisions"], swap_out["decisions"]) == (len(swapped), 0)
    assert swapped
    assert swap_in["amount"] == total(swapped)
