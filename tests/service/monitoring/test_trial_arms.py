import numpy as np
import pytest
from scipy import stats

from tests.service.monitoring.test_attention import approved, findings
from tests.service.monitoring.test_report import GOOD, LATER, decide, monitor, outcomes_of


def test_a_trials_arms_are_compared_on_the_decisions_made_while_it_ran(site, api):
    before = approved(decide(api, LATER[:40], prefix="before"))
    api.append(outcomes_of(before, [True] * len(before)))
    api.promote("knn", share=0.4)
    assert "nothing can be compared" in monitor(api)["trials"][0]["verdict"]
    decide(api, LATER[:20])
    answers = decide(api)
    api.score(GOOD)
    decide(api, LATER[:10], prefix="asked", model="knn")
    arms = [[a for a in answers if a["model"] == model] for model in ("scorecard:1", "knn:1")]
    reversed_ = approved(arms[0])[0]
    body = {"decision": "decline", "comment": "Seen", "reason_codes": ["U1"]}
    api.ok("POST", f"/decisions/{reversed_['decision_id']}/override", body)
    for arm, every in zip(arms, (12, 3), strict=True):
        api.append(outcomes_of(approved(arm), np.arange(len(approved(arm))) % every == 1))

    found = monitor(api)
    (trial,) = found["trials"]
    ours, theirs = trial["champion"], trial["challenger"]
    assert (ours["decisions"] + theirs["decisions"], ours["without_reference"]) == (421, 1)
    for row, arm, overridden in zip((ours, theirs), arms, (1, 0), strict=True):
        booked = len(approved(arm)) - overridden
        assert (row["applicants"], row["outcomes"]["loans"]) == (len(arm), booked)
        assert row["approval_rate"] == len(approved(arm)) / len(arm)
        assert (row["final_approval_rate"], row["override_rate"]) == (
            booked / len(arm),
            overridden / len(arm),
        )
    welch = stats.ttest_ind(*([a["pd"] for a in arm] for arm in arms), equal_var=False)
    assert trial["differences"]["mean_pd"]["p_value"] == pytest.approx(welch.pvalue)
    table = [[t["bads"], t["loans"] - t["bads"]] for t in (ours["outcomes"], theirs["outcomes"])]
    chi_squared = stats.chi2_contingency(table, correction=False)
    assert trial["differences"]["bad_rate"]["p_value"] == pytest.approx(chi_squared.pvalue)
    assert ("trial", "act", "knn:1") in findings(found)
    assert "Its bad rate is higher" in site.run("monitor").out

    api.ok("POST", "/admin/rollback", {})
    decide(api, LATER[:10], prefix="after")
    (ended,) = monitor(api)["trials"]
    assert ended == trial | {"ended_at": ended["ended_at"]}
    assert monitor(api, start="2026-02-01", end="2026-02-02")["trials"] == []
