import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.impute import SimpleImputer
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import obligor
from obligor import ObligorClassifier
from obligor.demo import DATA, RECIPE
from obligor.families.registry import NAMES
from tests.synthetic import QUICK_OPTIONS, make_loans, train

pytestmark = pytest.mark.filterwarnings("ignore::obligor.DataWarning")

LOANS = make_loans(600)
X, Y = LOANS.drop("bad"), LOANS["bad"].to_numpy()
PANDAS = pd.DataFrame(X.to_dict(as_series=False), index=range(1200, 0, -2))


class ForTinySamples(ObligorClassifier):
    """scikit-learn's checks fit on a dozen rows. Where Obligor refuses so few, it repeats them."""

    def fit(self, X, y, sample_weight=None):  # noqa: N803
        try:
            return super().fit(X, y, sample_weight)
        except obligor.ObligorError as error:
            if "at least 10 of each" not in str(error):
                raise
        return super().fit(
            *(each if each is None else tenfold(each) for each in (X, y, sample_weight))
        )


def tenfold(rows):
    return (
        pd.concat([rows] * 10) if hasattr(rows, "iloc") else np.concatenate([np.asarray(rows)] * 10)
    )


@pytest.mark.slow
@parametrize_with_checks(
    [ForTinySamples(recipe={"binning": {"min_rows": 1}})],
    expected_failed_checks=lambda _: {
        "check_sample_weight_equivalence_on_dense_data": "bins and folds also count rows"
    },
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.slow
@pytest.mark.parametrize("family", NAMES)
def test_every_family_gives_its_served_pd_also_after_pickling(family):
    fitted = ObligorClassifier(family, options=QUICK_OPTIONS.get(family)).fit(X.head(300), Y[:300])
    served = fitted.model_.score_frame(X.tail(20))["pd"].to_list()
    pickled = pickle.dumps(fitted)
    assert b"obligor.families" not in pickled
    assert pickle.loads(pickled).predict_proba(X.tail(20))[:, 1].tolist() == served


@pytest.mark.slow
def test_frames_arrays_and_lists_give_the_model_that_train_gives():
    numbered = X.rename({name: f"x{j}" for j, name in enumerate(X.columns)})
    for form, named in ((X, X), (PANDAS, X), (PANDAS.to_numpy(), numbered), (X.rows(), numbered)):
        expected = train(named.with_columns(bad=Y)).score_frame(named)["pd"].to_numpy()
        assert ObligorClassifier().fit(form, Y).predict_proba(form)[:, 1] == pytest.approx(expected)


def test_weights_are_the_recipes_and_a_zero_leaves_a_row_out():
    weight = np.random.default_rng(0).integers(0, 4, 600)
    weighed = LOANS.with_columns(w=weight).filter(pl.col("w") > 0)
    expected = train(weighed, recipe={"weight": "w"}).score_frame(X)["pd"].to_list()
    for form in (X, PANDAS):
        fitted = ObligorClassifier().fit(form, Y, sample_weight=weight)
        assert fitted.predict_proba(form)[:, 1].tolist() == expected


@pytest.mark.slow
@pytest.mark.parametrize(
    ("good", "bad", "named"),
    [("good", "bad", None), (1, 2, None), ("paid", "lost", "lost"), (1, 0, 0)],
)
def test_the_score_falls_with_the_bad_label_wherever_that_sorts(good, bad, named):
    labels = np.where(Y, bad, good)
    fitted = ObligorClassifier(bad=named).fit(X, labels)
    assert roc_auc_score(Y, -fitted.score_frame(X)["score"]) > 0.7
    assert roc_auc_score(labels, fitted.predict_proba(X)[:, 1]) > 0.7
    assert roc_auc_score(labels, fitted.decision_function(X)) > 0.7


def test_decide_gives_the_whole_decision():
    recipe = {"rules": {"old": {"when": "age > 60", "action": "refer"}}}
    fitted = ObligorClassifier(recipe=recipe).fit(X, Y)
    decided, is_old = fitted.decide(X), X["age"].to_numpy() > 60
    assert set(decided[is_old]) == {"refer", "decline"}
    assert (decided == fitted.score_frame(X)["score_decision"].to_numpy())[~is_old].all()


def test_a_recipe_file_applies_and_its_target_is_never_an_input():
    loans = pl.read_csv(DATA)
    fitted = ObligorClassifier(recipe=RECIPE).fit(loans, loans["creditability"])
    assert not {"creditability", "foreign_worker"} & set(fitted.model_.encoder.fields)
    assert fitted.score_frame(loans)["reason_1"].drop_nulls().str.starts_with("R").all()


@pytest.mark.slow
def test_cross_validation_in_a_pipeline_equals_the_same_folds_by_hand():
    numbers, folds = PANDAS.drop(columns="housing"), StratifiedKFold(3)
    steps = make_pipeline(SimpleImputer(), ObligorClassifier("logistic"))
    by_hand = [
        roc_auc_score(
            Y[held],
            clone(steps).fit(numbers.iloc[rest], Y[rest]).predict_proba(numbers.iloc[held])[:, 1],
        )
        for rest, held in folds.split(numbers, Y)
    ]
    assert cross_val_score(steps, numbers, Y, cv=folds, scoring="roc_auc") == pytest.approx(by_hand)
    assert min(by_hand) > 0.6


@pytest.mark.slow
def test_a_search_reaches_options_and_the_recipe_and_changes_neither_dict():
    recipe = {"binning": {"min_rows": 30}}
    grid = {"options__penalty": [1e-3, 1e6], "recipe__binning__max_bins": np.array([3])}
    search = GridSearchCV(ObligorClassifier(recipe=recipe), grid, cv=2, scoring="neg_log_loss")
    best = search.fit(PANDAS, Y).best_estimator_.model_
    assert best.content.options["penalty"] == 1e-3
    assert (best.recipe.binning.max_bins, best.recipe.binning.min_rows) == (3, 30)
    assert recipe == {"binning": {"min_rows": 30}}


def test_mistakes_are_value_errors_that_name_their_cause():
    fitted = ObligorClassifier().fit(X, Y)
    with pytest.raises(ValueError, match='column "arrears": "inf"'):
        fitted.predict(X.with_columns(arrears=np.inf))
    with pytest.raises(obligor.ObligorError, match="at least 10 of each"):
        ObligorClassifier().fit(X.head(15), Y[:15])
    with pytest.raises(ValueError, match="the labels in y are"):
        ObligorClassifier(bad="default").fit(X, Y)


@pytest.mark.slow
def test_loading_and_scoring_import_no_scikit_learn(tmp_path):
    train(LOANS).save(tmp_path / "card.obligor")
    program = (
        f"import sys, obligor; obligor.load(sys.argv[1]).score({X.row(0, named=True)})\n"
        "sys.exit('sklearn' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path / "card.obligor"], check=True)


def test_no_decision_rests_on_a_guess_at_which_word_means_bad():
    labels = np.where(Y, "lost", "paid")
    fitted = ObligorClassifier().fit(X, labels)
    assert roc_auc_score(labels, fitted.predict_proba(X)[:, 1]) > 0.7
    with pytest.raises(ValueError, match="which of"):
        fitted.score_frame(X)
