import numpy as np
import polars as pl
import pytest
import statsmodels.api as sm
from sklearn.metrics import roc_auc_score

from obligor import DataError
from obligor.families.base import Additions
from obligor.families.knn.index import MAX_PENDING_CHANGES, Index
from obligor.families.knn.search import BAD_WEIGHT, WEIGHT
from obligor.families.knn.stored_loans import StoredLoans
from obligor.families.sample import Identities
from obligor.recipe.loans import Loans
from tests.synthetic import applicants, make_loans, train

LOANS = make_loans(900).with_row_index("id").with_columns(pl.format("L{}", "id").alias("id"))
NEW = make_loans(60, seed=5)


def twin_bad_rate(x, points, bad, weight, direction, d, k):
    """The paper's rule, plainly. Points tied at the k-th distance share what weight remains."""
    gap = points - x
    distance = ((gap**2).sum(axis=1) + d * (gap @ direction) ** 2).round(9)
    k = min(k, weight.sum())
    order = np.argsort(distance)
    edge = distance[order][np.searchsorted(np.cumsum(weight[order]), k - 1e-9)]
    nearer, tied = distance < edge, distance == edge
    counted = weight * (nearer + tied * (k - weight[nearer].sum()) / weight[tied].sum())
    return counted @ bad / k


def woe_of(model, frame):
    return model.encoder.woe[model.encoder.encode_frame(frame).slots]


def twin_risk(model, design, queries, weight=None):
    details, points, bad = model.predictor.details, woe_of(model, design), design["bad"].to_numpy()
    weight = np.ones(len(bad)) if weight is None else weight
    k, spread = details.k, details.k_range
    ks = np.maximum(np.rint(np.linspace(k * (1 - spread), k * (1 + spread), 11)), 1)
    metric = np.array(details.direction), details.d
    rate = np.array(
        [
            np.mean([twin_bad_rate(x, points, bad, weight, *metric, each) for each in ks])
            for x in woe_of(model, queries)
        ]
    )
    smoothed = (k * rate + details.prior) / (k + 1)
    return np.log(smoothed / (1 - smoothed))


def risk(predictor, frame):
    return predictor.risk(predictor.encoder.encode_frame(frame))


def knn(frame=LOANS, recipe=None, **options):
    return train(frame, "knn", options=options, recipe={"id": "id", **(recipe or {})})


def revised(model, predictor, frame, removed=(), *, revision=2, weight=np.nan):
    day = (
        frame["day"].cast(pl.Int32) + 719_163
        if "day" in frame
        else pl.Series([np.nan] * len(frame))
    )
    bad, weights = frame["bad"].cast(bool).to_numpy(), np.full(len(frame), weight)
    loans = Loans(
        frame, bad, weights, day.cast(float).to_numpy(), np.full(len(frame), revision), frame["id"]
    )
    added = Additions(
        model.encoder.encode_frame(frame), bad, weights, Identities.of(loans, model.recipe)
    )
    return predictor.revised(added, np.array(removed, np.str_))


def later(count, seed, prefix="N"):
    return make_loans(count, seed).with_columns(
        id=pl.Series([f"{prefix}{i}" for i in range(count)])
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_kernel_equals_its_twin_on_a_lattice_full_of_ties(seed):
    rng = np.random.default_rng(seed)
    count, p, levels = rng.choice([30, 700, 4000]), rng.integers(1, 7), rng.integers(2, 7)
    woe = np.tile(np.arange(levels) / 2 - 1, p)
    direction = np.ones(p) / np.sqrt(p) if p in (1, 4) else rng.normal(size=p)
    direction /= np.linalg.norm(direction)
    slots = (rng.integers(levels, size=(count, p)) + levels * np.arange(p)).astype(np.int32)
    bad, weight = rng.random(count) < 0.3, rng.integers(1, 9, count) / 4
    who = Identities(np.arange(count).astype(str), np.zeros(count, np.int64))
    design = StoredLoans.of(slots, bad, weight, who, windowed=False)
    index, ks = Index(design, woe, direction, None), np.array([1.0, 2, 5, 17, 200, 900])
    own = design.loan_mass(None)
    for d in (0.0, 2.0, 100.0) if p in (1, 4) else (0.0,):
        whole, without = (index.search(slots[:15], d, ks, left) for left in (None, own[:15]))
        for i in range(15):
            others = np.arange(count) != i
            for found, rows in ((whole, slice(None)), (without, others)):
                points = woe[slots[rows]], bad[rows], weight[rows]
                expected = [twin_bad_rate(woe[slots[i]], *points, direction, d, k) for k in ks]
                assert found[i, :, BAD_WEIGHT] / found[i, :, WEIGHT] == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [{}, {"k": 1, "d": 0}, {"k": 25, "d": 1.4, "k_range": 0}, {"k": 300, "d": 100, "k_range": 0.5}],
)
def test_a_trained_model_equals_its_twin(options):
    model = knn(**options)
    assert risk(model.predictor, NEW) == pytest.approx(twin_risk(model, LOANS, NEW), abs=1e-9)


def test_equal_classes_weighs_both_to_one_total_and_the_pd_is_corrected_back():
    model, bad = knn(k=40, d=3, equal_classes=True), LOANS["bad"].to_numpy()
    weight = np.where(bad, 0.5 / bad.mean(), 0.5 / (1 - bad.mean()))
    assert risk(model.predictor, NEW) == pytest.approx(
        twin_risk(model, LOANS, NEW, weight), abs=2e-3
    )
    assert model.score_frame(LOANS)["pd"].mean() == pytest.approx(bad.mean(), abs=0.02)


def test_identical_loans_share_the_vote_whatever_their_order():
    tied = pl.DataFrame({"x": [0] * 50 + [1] * 50, "bad": [0] * 25 + [1] * 25 + [0] * 45 + [1] * 5})
    model = train(tied, "knn", options={"k": 5, "d": 0})
    counts = model.score({"x": 0}).explanation["neighbours"]
    assert counts == {"k": 5, "goods": 2.5, "bads": 2.5, "design_size": 100}


@pytest.mark.parametrize("regression", ["linear", "logistic"])
def test_the_direction_is_the_regressions_at_unit_length(regression):
    model = knn(k=30, d=1, regression=regression)
    design, good = sm.add_constant(woe_of(model, LOANS)), 1 - LOANS["bad"].to_numpy()
    oracle = (
        sm.OLS(good, design).fit() if regression == "linear" else sm.Logit(good, design).fit(disp=0)
    )
    expected = oracle.params[1:] / np.linalg.norm(oracle.params[1:])
    assert model.predictor.details.direction == pytest.approx(expected, abs=1e-6)


def test_the_cap_bounds_the_ratio_of_weights():
    free, capped = (knn(k=30, d=1, max_weight_ratio=cap).predictor.details for cap in (None, 1.1))
    assert max(free.direction) / min(free.direction) > 1.1
    assert max(capped.direction) / min(capped.direction) == pytest.approx(1.1)
    assert np.linalg.norm(capped.direction) == pytest.approx(1)


@pytest.mark.slow
def test_the_search_measures_leave_one_out_auc_and_takes_the_best_smoothed_point():
    raw = knn(k_range=0, smoothing=0, k=20)
    details, points, bad = raw.predictor.details, woe_of(raw, LOANS), LOANS["bad"].to_numpy()
    trial, ones = details.trials[2], np.ones(len(bad) - 1)
    rates = [
        twin_bad_rate(
            x,
            np.delete(points, i, 0),
            np.delete(bad, i),
            ones,
            np.array(details.direction),
            trial.d,
            20,
        )
        for i, x in enumerate(points)
    ]
    assert trial.criterion[0] == pytest.approx(roc_auc_score(bad, np.round(rates, 12)))

    rough, smooth = (knn(smoothing=steps).predictor.details for steps in (0, 2))
    assert smooth.trials[0].criterion[5] == pytest.approx(np.mean(rough.trials[0].criterion[3:8]))
    best = max(
        (c, t.d, k) for t in smooth.trials for k, c in zip(smooth.tried_k, t.criterion, strict=True)
    )
    assert (smooth.d, smooth.k) == best[1:]


def test_the_papers_criterion_is_minimised():
    details = knn(criterion="bad-rate").predictor.details
    chosen = next(t for t in details.trials if t.d == details.d).criterion[
        details.tried_k.index(details.k)
    ]
    assert chosen == min(min(t.criterion) for t in details.trials) < LOANS["bad"].mean()


def test_distances_are_standardised_and_keep_their_sign():
    model = knn(k=30, d=1)
    points, bad = woe_of(model, LOANS), LOANS["bad"].cast(bool).to_numpy()
    expected = (woe_of(model, NEW) - points[bad].mean(axis=0)) / points.std(axis=0)
    shown = [
        [d["distance"] for d in model.score(a).explanation["distances"]] for a in applicants(NEW)
    ]
    assert np.array(shown) == pytest.approx(expected, abs=1e-4)
    assert expected.min() < 0 < expected.max()


def test_revisions_equal_a_search_of_the_revised_loans_by_any_route():
    model, first, second = knn(k=30, d=3), later(80, 6), later(50, 7, "M")
    gone = ["L3", "L500", "N7", "never there"]
    stepwise = revised(model, revised(model, model.predictor, first), second, gone)
    net = pl.concat([second, first]).filter(~pl.col("id").is_in(gone))
    at_once = revised(model, model.predictor, net, gone)
    design = pl.concat([LOANS.filter(~pl.col("id").is_in(gone)), net], how="diagonal_relaxed")
    assert (risk(stepwise, NEW) == risk(at_once, NEW)).all()
    assert risk(at_once, NEW) == pytest.approx(twin_risk(model, design, NEW), abs=1e-9)


def test_an_appended_loan_takes_its_classs_training_weight():
    loans = LOANS.with_columns(w=pl.when(pl.col("bad") == 1).then(1.0).otherwise(5.0))
    model, extra = knn(loans, {"weight": "w"}, k=30, d=3), later(100, 6)
    design = pl.concat([LOANS, extra], how="diagonal_relaxed")
    weight = np.where(design["bad"], 1, 5) / loans["w"].mean()
    unstated = revised(model, model.predictor, extra)
    assert risk(unstated, NEW) == pytest.approx(twin_risk(model, design, NEW, weight), abs=2e-3)
    weight[LOANS.height :] = 2 / loans["w"].mean()
    stated = revised(model, model.predictor, extra, weight=2.0)
    assert risk(stated, NEW) == pytest.approx(twin_risk(model, design, NEW, weight), abs=2e-3)


def test_in_a_window_the_newest_displace_the_oldest_by_date_then_id():
    def dated(frame, first):
        return frame.with_columns(day=(first + pl.int_range(pl.len()) % 7).cast(pl.Date))

    old, extra = dated(LOANS, 20_000), dated(later(200, 6), 20_003)
    model = knn(old, {"date": "day"}, k=30, d=3, window=500)
    both = pl.concat([old, extra], how="diagonal_relaxed")
    for predictor, design in (
        (model.predictor, old),
        (revised(model, model.predictor, extra), both),
    ):
        newest = design.sort("day", "id").tail(500)
        assert risk(predictor, NEW) == pytest.approx(twin_risk(model, newest, NEW), abs=1e-9)


def test_drift_is_reported_once_size_or_bad_rate_has_moved():
    model = knn(k=30, d=3)
    assert revised(model, model.predictor, later(50, 6)).drift() is None
    assert "1,200" in revised(model, model.predictor, later(300, 6)).drift()
    assert "Retrain" in revised(model, model.predictor, later(90, 6).with_columns(bad=1)).drift()


def test_an_emptied_design_set_gives_the_training_prior():
    model = knn(k=30, d=3)
    empty = revised(model, model.predictor, later(1, 6).clear(), LOANS["id"].to_list())
    assert 1 / (1 + np.exp(-risk(empty, NEW))) == pytest.approx(LOANS["bad"].mean())
    assert empty.explain(model.encoder.encode_frame(NEW.head(1)))["neighbours"]["design_size"] == 0


def test_a_k_beyond_the_design_set_is_refused():
    with pytest.raises(DataError, match=r"knn\.k is 5,000, but the fit has only 900 loans"):
        knn(k=5000)


def test_many_small_revisions_equal_one_index_of_what_is_left():
    """They pass the point at which the boxes are drawn again, and withdraw some loans twice."""
    model, rng = knn(k=30, d=3), np.random.default_rng(0)
    extra = later(MAX_PENDING_CHANGES + 600, 6)
    stepwise, gone = model.predictor, set()
    for start in range(0, len(extra), 300):
        leaving = rng.choice([*LOANS["id"], *extra["id"][:start]], 60).tolist()
        stepwise = revised(model, stepwise, extra.slice(start, 300), leaving)
        gone |= set(leaving)
        added = extra.head(start + 300).filter(~pl.col("id").is_in(gone))
        at_once = revised(model, model.predictor, added, sorted(gone))
        reloaded = model.traits.load(model.encoder, stepwise.state())
        rows = model.encoder.encode_frame(NEW)
        risks, explanations = zip(
            *(each.explained(rows) for each in (stepwise, at_once, reloaded)), strict=True
        )
        assert (risks[0] == risks[1]).all()
        assert (risks[0] == risks[2]).all()
        assert explanations[0] == explanations[1] == explanations[2]
    design = pl.concat([LOANS.filter(~pl.col("id").is_in(gone)), added], how="diagonal_relaxed")
    assert risks[0] == pytest.approx(twin_risk(model, design, NEW), abs=1e-9)


@pytest.mark.parametrize("ks", [[300.0], [40.0, 41, 2_500]])
def test_the_kernel_equals_its_twin_among_many_crates_and_recent_loans(ks):
    rng, count, p, levels = np.random.default_rng(0), 21_200, 5, 12
    woe, direction = rng.normal(size=p * levels), np.array([0.8, 0.4, 0.4, 0.2, 0.0])
    slots = (rng.integers(levels, size=(count, p)) + levels * np.arange(p)).astype(np.int32)
    bad, weight = rng.random(count) < 0.3, rng.integers(1, 9, count) / 4
    who = Identities(np.arange(count).astype(str), np.zeros(count, np.int64))
    settled, recent = (
        StoredLoans.of(slots[rows], bad[rows], weight[rows], who.take(rows), windowed=False)
        for rows in np.split(np.arange(count), [21_000])
    )
    index = Index(settled, woe, direction, None).revised(recent, np.zeros(0, np.uint64))
    queries = slots[::200]
    for query, found in zip(queries, index.search(queries, 30.0, np.array(ks)), strict=True):
        expected = [
            twin_bad_rate(woe[query], woe[slots], bad, weight, direction, 30, k) for k in ks
        ]
        assert found[:, BAD_WEIGHT] / found[:, WEIGHT] == pytest.approx(expected, abs=1e-12)
