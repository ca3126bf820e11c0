"""LightGBM and XGBoost themselves make the models, and give the PDs to compare with."""

import json
import pickle

import lightgbm
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xgboost

from tests.exchange.importing.lender import IN_SAMPLE, LOANS, SAMPLE, answers, with_own

JOBS = sorted(LOANS["job"].drop_nulls().unique())
BAD = LOANS["bad"].to_numpy()
PLAIN = ["income", "use", "months"]
LIGHT = {"objective": "binary", "verbose": -1, "num_threads": 1, "min_data_in_leaf": 5}
LIGHT |= {"min_data_per_group": 5, "cat_smooth": 1, "max_cat_to_onehot": 2, "num_leaves": 8}
EXTREME = {"objective": "binary:logistic", "nthread": 1, "max_depth": 4, "max_cat_to_onehot": 2}


def as_pandas(frame, *, ordered=False):
    data = pd.DataFrame(frame.drop("bad").to_dict(as_series=False))
    for name, levels in (("job", JOBS), ("band", [55, 45, 35, 25, 15, 5])):
        known = data[name].where(data[name].isin(levels))
        data[name] = pd.Categorical(known, levels, ordered=ordered and name == "job")
    return data.astype(dict.fromkeys([*PLAIN, "change"], float))


# `band` is a category of numbers, and `change` has zeros and both signs. Both tell of the outcome.
_DRAWS = np.random.default_rng(0).integers(0, 4, (2, len(BAD)))
WIDE = LOANS.with_columns(
    band=(_DRAWS[0] + BAD * (_DRAWS[1] % 2) * 2) * 10 + 5, change=_DRAWS[1] - 2.0 + BAD
)
DATA = as_pandas(WIDE)


def awkward_rows(thresholds):
    """Loans outside the sample; then on each threshold and beside it, missing, zero and unseen."""
    rows = WIDE.slice(IN_SAMPLE).to_dicts()
    values = [("job", "pilot"), ("band", 99), *((name, None) for name in DATA)]
    values += [(n, x) for n in (*PLAIN, "change") for x in (0.0, 1e-36, -1.0000000180025095e-35)]
    for name, at in thresholds:
        single = np.float32(at)
        under = (float(np.nextafter(single, np.float32(-np.inf))) + float(single)) / 2
        marks = (at, float(single), under)
        values += [(name, float(np.nextafter(x, x + way))) for x in marks for way in (-1, 0, 1)]
    changed = [rows[i % 150] | {name: value} for i, (name, value) in enumerate(values * 2)]
    return pl.DataFrame([*rows, *changed], schema_overrides=dict.fromkeys(PLAIN, pl.Float64))


def assert_same_pds(model, rows, theirs):
    ours = model.score_frame(rows.drop("bad"))
    assert np.abs(ours["pd"].to_numpy() - theirs).max() < 1e-6
    refused = ours.filter(pl.col("decision") != "approve")
    assert len(refused) > 10
    assert refused["reason_1"].null_count() == 0
    assert [each.pd for each in answers(model, rows[::40])] == ours["pd"][::40].to_list()


def lightgbm_thresholds(booster):
    nodes = booster.trees_to_dataframe().query("decision_type == '<=' and split_feature != 'job'")
    pairs = zip(nodes["split_feature"], nodes["threshold"].astype(float), strict=True)
    return sorted({pair for pair in pairs if abs(pair[1]) < 1e30})


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"zero_as_missing": True, "sigmoid": 0.7},
        {"use_missing": False, "objective": "cross_entropy"},
        {"boosting": "rf", "bagging_freq": 1, "bagging_fraction": 0.7, "ordered": True},
        {"early_stopping_round": 3, "learning_rate": 0.3},
    ],
    ids=lambda settings: next(iter(settings), "plain"),
)
def test_a_lightgbm_model_gives_its_own_pds(lender, settings):
    settings = dict(settings)
    ordered = settings.pop("ordered", False)
    data = as_pandas(WIDE, ordered=ordered)
    fitted = lightgbm.Dataset(data[:450], BAD[:450])
    watched = [fitted.create_valid(data[450:], BAD[450:])]
    booster = lightgbm.train(LIGHT | settings, fitted, 20, valid_sets=watched)
    booster.save_model("model.txt")
    assert booster.feature_importance().all()
    assert (booster.num_trees() < 20) == ("early_stopping_round" in settings)

    model = lender.imports("model.txt", sample=WIDE.head(IN_SAMPLE))
    rows = awkward_rows(lightgbm_thresholds(booster))
    assert_same_pds(model, rows, booster.predict(as_pandas(rows, ordered=ordered)))


def xgboost_thresholds(booster):
    learner = json.loads(booster.save_raw("json"))["learner"]
    inner = learner["gradient_booster"]
    return sorted(
        {
            (DATA.columns[feature], at)
            for tree in inner.get("gbtree", inner)["model"]["trees"]
            for feature, at, kind, left in zip(
                *map(tree.get, ("split_indices", "split_conditions", "split_type")),
                tree["left_children"],
                strict=True,
            )
            if left >= 0 and not kind
        }
    )


def matrix(frame, labels=None):
    return xgboost.DMatrix(frame, labels, enable_categorical=True, nthread=1)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"booster": "dart", "rate_drop": 0.3, "base_score": 0.1},
        {"num_parallel_tree": 2, "subsample": 0.7, "max_cat_to_onehot": 9, "gamma": 1},
    ],
    ids=lambda settings: next(iter(settings), "plain"),
)
def test_an_xgboost_model_gives_its_own_pds(lender, settings):
    booster = xgboost.train(EXTREME | settings, matrix(DATA, BAD), 12)
    booster.save_model("model.json")
    model = lender.imports("model.json", sample=WIDE.head(IN_SAMPLE))
    rows = awkward_rows(xgboost_thresholds(booster))
    assert_same_pds(model, rows, booster.predict(matrix(as_pandas(rows))))


def test_xgboosts_early_stopping_is_followed_or_asked_about(lender):
    fitted = xgboost.XGBClassifier(early_stopping_rounds=4, enable_categorical=True, n_jobs=1)
    fitted.fit(DATA[:450], BAD[:450], eval_set=[(DATA[450:], BAD[450:])], verbose=False)
    best, every = fitted.predict_proba(DATA)[:, 1], fitted.get_booster().predict(matrix(DATA))
    assert np.abs(best - every).max() > 0.01
    fitted.get_booster().save_model("booster.json")
    fitted.save_model("classifier.json")
    sample = WIDE.head(IN_SAMPLE)
    assert "--trees best" in lender.cannot_import("booster.json", sample=sample)
    assert_same_pds(lender.imports("classifier.json", sample=sample), WIDE, best)
    sample = sample.with_columns(own=every[:IN_SAMPLE])
    assert_same_pds(lender.imports("booster.json", "--expect own", sample), WIDE, every)


def test_a_model_of_bare_arrays_is_told_its_columns_and_categories(lender):
    array = np.column_stack((DATA[PLAIN], DATA["job"].cat.codes.replace(-1, np.nan)))
    booster = lightgbm.train(LIGHT, lightgbm.Dataset(array, BAD, categorical_feature=[3]), 10)
    booster.save_model("model.txt")
    named = "--features income,use,months,job"
    assert named in lender.cannot_import("model.txt")
    assert '--categories "job=' in lender.cannot_import("model.txt", named)
    jobs = ",".join(f'"{job}"' for job in JOBS).replace("'", "'\\''")
    model = lender.imports("model.txt", f"{named} --categories 'job={jobs}'")
    assert_same_pds(model, LOANS, booster.predict(array))

    coded = LOANS.with_columns(job=pl.Series(array[:, 3], nan_to_null=True))
    sample = coded.head(IN_SAMPLE).with_columns(own=booster.predict(array)[:IN_SAMPLE])
    model = lender.imports("model.txt", "--expect own --portfolio coded", sample)
    assert_same_pds(model, coded, booster.predict(array))


def test_categories_as_columns_of_0_and_1_are_taken_once_they_are_proved(lender):
    def dummies(frame):
        return pd.get_dummies(
            frame[[*PLAIN, "job", "band"]], columns=["job", "band"], dummy_na=True
        )

    xgboost.train(EXTREME, matrix(dummies(DATA), BAD), 12).save_model("model.json")
    booster, sample = xgboost.Booster(model_file="model.json"), WIDE.head(IN_SAMPLE)
    assert "with --expect to prove it" in lender.cannot_import("model.json", sample=sample)
    theirs = booster.predict(matrix(dummies(DATA)))
    model = lender.imports(
        "model.json", "--expect own", sample.with_columns(own=theirs[:IN_SAMPLE])
    )
    assert set(model.encoder.names) == {*PLAIN, "job", "band"}
    assert_same_pds(model, WIDE, theirs)


def test_categories_that_xgboost_has_garbled_are_asked_for(lender):
    names = {"clerk": "urzędnik", "farmer": "żniwiarz"}
    data = DATA[[*PLAIN, "job"]].assign(job=DATA["job"].cat.rename_categories(names))
    data["job"] = data["job"].astype(str).astype("category")
    booster = xgboost.train(EXTREME, matrix(data, BAD), 3)
    booster.save_model("model.json")
    sample = SAMPLE.with_columns(pl.col("job").replace(names))
    assert '--categories "job=' in lender.cannot_import("model.json", sample=sample)
    own = booster.predict(matrix(data))
    model = lender.imports("model.json", "--expect own", sample.with_columns(own=own[:IN_SAMPLE]))
    assert_same_pds(model, LOANS.with_columns(pl.col("job").replace(names)), own)


def test_a_model_of_good_loans_gives_one_less_its_output(lender):
    booster = lightgbm.train(LIGHT, lightgbm.Dataset(DATA[PLAIN], 1 - BAD), 10)
    booster.save_model("model.txt")
    output = booster.predict(DATA[PLAIN])
    model = lender.imports("model.txt", "--expect own", with_own(output.round(4)))
    assert_same_pds(model, LOANS, 1 - output)
    message = lender.cannot_import("model.txt", "--expect own", with_own(output + 3e-6))
    assert "in 400 of 400 rows" in message


def test_the_reason_is_the_input_that_the_trees_hold_against_the_applicant(lender):
    bad = (DATA["use"] > 0.6) | DATA["job"].isin(["farmer"])
    lightgbm.train(LIGHT, lightgbm.Dataset(DATA, bad), 30).save_model("model.txt")
    sample = WIDE.with_columns(bad=bad.to_numpy() ^ (np.arange(len(bad)) % 9 == 0))
    model = lender.imports("model.txt", "--set cutoff.acceptance_rate=0.5", sample)
    applicant = WIDE.drop("bad").row(0, named=True) | {"use": 0.2, "job": "clerk"}
    for name, value in (("use", 0.8), ("job", "farmer")):
        answer = model.score(applicant | {name: value})
        assert (answer.decision, answer.reasons[0].characteristic) == ("decline", name)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"objective": "multiclass", "num_class": 3}, "a multi-class model"),
        ({"objective": "regression"}, "a regression model"),
        ({"objective": "lambdarank"}, "a ranking model"),
        ({"linear_tree": True}, "linear trees"),
    ],
)
def test_other_kinds_of_lightgbm_model_are_refused(lender, settings, message):
    data = lightgbm.Dataset(DATA[PLAIN], BAD, group=[len(BAD)])
    lightgbm.train(LIGHT | settings, data, 2).save_model("model.txt")
    assert message in lender.cannot_import("model.txt")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"objective": "multi:softprob", "num_class": 3}, "a multi-class model"),
        ({"objective": "reg:squarederror"}, "a regression model"),
        ({"objective": "rank:pairwise"}, "a ranking model"),
        ({"objective": "binary:hinge"}, "no probability"),
        ({"objective": "binary:logistic", "booster": "gblinear"}, '"gblinear"'),
    ],
)
def test_other_kinds_of_xgboost_model_are_refused(lender, settings, message):
    xgboost.train(settings | {"nthread": 1}, matrix(DATA[PLAIN], BAD), 2).save_model("model.json")
    assert message in lender.cannot_import("model.json")


def test_a_file_that_is_cut_off_pickled_binary_or_too_large_is_refused(lender):
    light = lightgbm.train(LIGHT, lightgbm.Dataset(DATA, BAD), 3)
    extreme = xgboost.train(EXTREME, matrix(DATA, BAD), 3)
    text, document = light.model_to_string().encode(), bytes(extreme.save_raw("json"))
    files = [(text[: len(text) * n // 8], "cut off") for n in range(1, 8)]
    files += [(text[:-9], "cut off"), (document[:-9], "cut off")]
    files += [(text.replace(b"right_child=", b"right_child=0 "), "damaged")]
    files += [(document.replace(b'"left_children":[1', b'"left_children":[0'), "damaged")]
    files += [(pickle.dumps(light), "a pickle"), (extreme.save_raw("ubj"), "binary format")]
    files += [(json.dumps(light.dump_model()).encode(), "A dump will not do")]
    for content, message in files:
        (lender.folder / "model").write_bytes(content)
        assert message in lender.cannot_import("model", sample=WIDE)
    with (lender.folder / "model").open("wb") as file:
        file.truncate(200_000_001)
    assert "is larger than" in lender.cannot_import("model")
