import re

import numpy as np
import polars as pl
import pytest

from obligor.families.qbca.counting import left_out_votes, swapped_votes, votes
from obligor.families.qbca.working_set import WorkingSet
from obligor.features.transforms import coordinates, slot_coordinates
from tests.synthetic import applicants, make_loans, train

LOANS = make_loans(800)
NEW = make_loans(25, seed=5)
PAPER = {"form": "paper", "subsample": 3, "alpha": 0.02}


def twin_votes(x, points, bad, members, sides, alpha):
    """The paper's rule, plainly: the total support of good premises and of bad ones."""
    total = [0, 0]
    for drawn, columns in zip(members, sides, strict=True):
        span = np.vstack((points[drawn], x))[:, columns]
        part = points[:, columns]
        inside = ((span.min(axis=0) <= part) & (part <= span.max(axis=0))).all(axis=1)
        own = bad == bad[drawn[0]]
        if inside[~own].sum() <= alpha * (~own).sum() + 1e-9:
            total[int(bad[drawn[0]])] += inside[own].sum()
    return total


def random_case(seed):
    rng = np.random.default_rng(seed)
    goods, bads = rng.choice([5, 64, 513, 700], 2)
    p, size = rng.integers(1, 10), rng.integers(1, 4)
    points = rng.integers(0, 5, (goods + bads, p)).astype(float)
    members = rng.integers([[0], [goods]], [[goods], [goods + bads]], (30, 2, size)).reshape(
        60, size
    )
    sides = rng.random((60, p)).argsort(axis=1)[:, : rng.integers(1, p + 1)]
    return points, np.arange(len(points)) >= goods, members, sides, rng.choice([0, 0.05, 0.3, 1])


@pytest.mark.parametrize("seed", range(20))
def test_the_kernel_equals_its_twin_on_a_lattice_full_of_ties(seed):
    points, bad, members, sides, alpha = random_case(seed)
    queries = np.random.default_rng(seed).integers(-2, 11, (10, points.shape[1])) / 2
    context = WorkingSet(points, int((~bad).sum()))
    bitsets = context.below, context.split, context.most_of_other_class(alpha)
    found = votes(
        context.locate(queries), context.boxes(members, sides), np.arange(len(members)), *bitsets
    )
    assert found.tolist() == [twin_votes(x, points, bad, members, sides, alpha) for x in queries]


@pytest.mark.parametrize("seed", range(20))
def test_swapped_votes_are_the_twins_after_each_swap(seed):
    points, bad, members, sides, alpha = random_case(seed)
    size = points.shape[1]
    x, swap = np.random.default_rng(seed).integers(-2, 11, (2, size)) / 2
    context = WorkingSet(points, int((~bad).sum()))
    bitsets = context.below, context.split, context.most_of_other_class(alpha)
    located, boxes = context.locate(np.array([x, swap])), context.boxes(members, sides)
    found, _ = swapped_votes(*located, boxes, np.arange(len(members)), *bitsets)
    swapped = np.where(np.eye(size + 1, size), swap, x)
    assert found.tolist() == [twin_votes(y, points, bad, members, sides, alpha) for y in swapped]


@pytest.mark.parametrize("seed", range(8))
def test_a_left_out_loan_is_voted_on_as_if_it_were_not_there(seed):
    points, bad, members, sides, alpha = random_case(seed)
    context = WorkingSet(points, int((~bad).sum()))
    most, boxes = context.most_of_other_class(alpha), context.boxes(members, sides)
    for row in (members[0, 0], members[1, 0]):
        who = np.array([[row, bad[row], 1]])
        found = left_out_votes(
            context.locate(points[[row]]), who, boxes, members, context.below, context.split,
            context.sizes, most[None], np.array([30]),
        )  # fmt: skip
        moved = np.where(np.arange(len(points))[:, None] == row, 1e9, points)
        usable = ~(members == row).any(axis=1)
        expected = np.array(
            twin_votes(points[row], moved, bad, members[usable], sides[usable], alpha), float
        )
        own = int(bad[row])
        expected[own] *= 30 / usable[own::2].sum() * context.sizes[own] / (context.sizes[own] - 1)
        assert found[0, 0, 0] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, PAPER, {"subsample": 0.01, "characteristics": 2}])
def test_a_trained_model_equals_its_twin(options):
    fitted = train(LOANS, "qbca", options=options).predictor
    details, points, rows = fitted.details, fitted.context.points, fitted.encoder.encode_frame(NEW)
    bad = np.arange(len(points)) >= details.goods
    assert (bad.sum(), len(points)) == (LOANS["bad"].sum(), LOANS.height)
    queries = coordinates(rows, slot_coordinates(fitted.encoder, raw=details.raw))
    total = [
        twin_votes(x, points, bad, fitted.members, fitted.sides, details.alpha) for x in queries
    ]
    good_share, bad_share = (
        np.array(total) / [(~bad).sum(), bad.sum()] / (len(fitted.sides) / 2)
    ).T
    floor = 0.01 * max(details.alpha, 1 / details.goods)
    log_ratio = np.log((bad_share + floor) / (good_share + floor))
    expected = bad_share - good_share if options is PAPER else log_ratio
    assert np.ptp(expected) > 0
    assert fitted.risk(rows) == pytest.approx(expected, abs=1e-12)


def test_the_papers_form_boxes_the_raw_values_of_every_column():
    fitted = train(LOANS, "qbca", options=PAPER).predictor
    assert fitted.sides.shape[1] == len(LOANS.columns) - 1
    ages = fitted.context.points[:, fitted.encoder.names.index("age")]
    assert sorted(ages) == sorted(LOANS["age"])


def test_the_grid_search_tries_every_combination_and_takes_the_best():
    grid = {"subsample": [1, 3], "iterations": [20, 100], "alpha": [0.01, 0.1, 0.3]}
    model = train(LOANS, "qbca", options=grid)
    trials = model.predictor.details.trials
    assert len({(t.subsample, t.iterations, t.alpha) for t in trials}) == 12
    best = max(trials, key=lambda trial: trial.auc)
    assert [model.content.options[key] for key in grid] == [
        [best.subsample],
        [best.iterations],
        [best.alpha],
    ]
    assert model.predictor.members.shape == (2 * best.iterations, best.subsample)


@pytest.mark.slow
def test_strong_characteristics_are_drawn_in_proportion_to_the_root_of_iv():
    fitted = train(
        LOANS,
        "qbca",
        options={"characteristics": 1, "iterations": 3000, "alpha": 0.1, "subsample": 1},
    ).predictor
    root = np.sqrt([each.iv for each in fitted.encoder.characteristics])
    assert np.bincount(fitted.sides.ravel()) / 6000 == pytest.approx(root / root.sum(), abs=0.02)


def test_a_capped_working_set_is_stratified_and_says_so():
    model = train(LOANS, "qbca", options={"working_set": 200})
    assert model.predictor.context.sizes.tolist() == [100, 100]
    assert any("100 goods and 100 bads" in note for note in model.provenance.notes)


def test_a_reason_is_the_gain_from_rescoring_with_the_baselines_value():
    model = train(LOANS, "qbca")
    baseline, checked = model.reason_finder.baseline.typical, 0
    for applicant in applicants(NEW):
        rows = model.encoder.encode([model.reader.read(applicant)[0]])
        for reason in model.score(applicant).reasons:
            swapped, j = rows.take(np.array([0])), model.encoder.names.index(reason.characteristic)
            swapped.slots[0, j] = baseline.slots[0, j]
            gain = (model.log_odds(rows) - model.log_odds(swapped))[0] * 20 / np.log(2)
            checked += reason.points == pytest.approx(gain, abs=0.006)
    assert checked > 30


@pytest.mark.slow
@pytest.mark.parametrize("options", [{"alpha": 0.005}, PAPER | {"alpha": 0}])
def test_the_evidence_agrees_with_the_verdict_and_owns_to_its_sample(options):
    few = {"working_set": 400, "iterations": 100}
    model = train(LOANS, "qbca", options=options | few, recipe={"cutoff": {"acceptance_rate": 0.3}})
    unopposed = 0
    for applicant in applicants(make_loans(150, seed=6)):
        answer = model.score(applicant)
        evidence, approved = answer.explanation, answer.score_decision == "approve"
        vote = evidence["vote"]
        assert (vote["margin"] <= vote["cutoff_margin"]) == approved
        assert vote["verdict"] == ("good" if approved else "bad")
        if applicant["arrears"] and not approved:
            assert evidence["premises"][0]["vote"] == "bad"
            assert evidence["premises"][0]["lift"] > 1
        unopposed += not (approved or evidence["bad"]["premises"])
    assert unopposed
    assert evidence["good"]["working_set"] + evidence["bad"]["working_set"] == 400
    assert evidence["bad"]["training_loans"] == LOANS["bad"].sum()


def as_sql(rule):
    rule = re.sub(
        r"(\S+) <= (\w+) (<=?) ([-\d.e]+)", r"(\2 >= \1 and \2 \3 \4)", rule.replace("(", "( ")
    )
    rule = re.sub(r'is one of ((?:"\w+"(?:, )?)+)', r"in (\1)", rule).replace('"', "'")
    rule = rule.replace("is any number", "is not null").replace("is missing", "is null")
    return re.sub(r" is (?!n)", " = ", rule)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{}, PAPER, {"iterations": 5, "alpha": 0.01}, PAPER | {"iterations": 5}]
)
def test_each_rule_holds_the_applicant_and_is_counted_as_it_reads(options):
    model, shown = train(LOANS, "qbca", options=options), 0
    for position, applicant in enumerate(applicants(NEW)):
        for premise in model.score(applicant).explanation["premises"]:
            where = pl.sql_expr(as_sql(premise["rule"]))
            matching = LOANS.filter(where)["bad"]
            assert NEW.slice(position, 1).filter(where).height == 1, premise["rule"]
            assert (premise["support"], premise["bads"]) == (len(matching), matching.sum())
            assert premise["bad_rate"] == pytest.approx(matching.mean(), abs=1e-4)
            assert premise["lift"] == pytest.approx(matching.mean() / LOANS["bad"].mean(), abs=1e-3)
            assert (premise["lift"] > 1) == (premise["vote"] == "bad")
            assert premise["support"] >= 10
            assert len(premise["characteristics"]) <= 3
            shown += 1
    assert shown > (25 if "iterations" in options else 50)
