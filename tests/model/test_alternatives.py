"""The smallest changes that get an approval."""

from itertools import product

import polars as pl
import pytest

import obligor
from obligor.model.adjustable_values import adjustable_values
from obligor.model.artifact import from_bytes, to_bytes
from obligor.model.reference import NumberSpread
from obligor.model.revision import needs_training, revise
from obligor.training.recipe_settings import with_settings
from tests.synthetic import applicants, make_loans, train

LOANS = make_loans(1500).with_columns(term=pl.Series([36, 60, 60] * 500))
RECIPE = {
    "age": {"column": "age"},
    "ratios": {"burden": {"formula": "utilisation * 1000 / income", "scored": False}},
    "columns": {"arrears": {"special": [2]}},
}


@pytest.fixture(scope="module")
def plain():
    return train(LOANS, recipe=RECIPE)


def adjusting(model, settings=None, **ways):
    settings = (settings or {}) | {f"columns.{n}.adjustable": way for n, way in ways.items()}
    wanted = with_settings(model.recipe, settings)
    assert needs_training(model, wanted) == []
    return from_bytes(to_bytes(revise(model, wanted, settings)), "It")


def refused(model, count):
    known = LOANS.drop_nulls().head(300)
    return applicants(known.filter(model.score_frame(known)["decision"] != "approve").head(count))


def approved_among(model, applicant, tries):
    frame = pl.DataFrame([applicant | each for each in tries], infer_schema_length=None)
    decisions = model.decisions(model.encode_frame(frame.cast({pl.Int64: pl.Float64})))
    return [each for each, approved in zip(tries, decisions.approved, strict=True) if approved]


@pytest.mark.slow
def test_a_scorecards_alternatives_are_the_smallest_that_brute_force_finds(plain):
    model = adjusting(plain, income="up", utilisation="down")
    offered, kinds = model.content.adjustable, set()
    for applicant in refused(model, 16):
        paths = {
            "income": [v for v in offered["income"] if v > applicant["income"]],
            "utilisation": [
                v for v in offered["utilisation"][::-1] if v < applicant["utilisation"]
            ],
        }

        def size(changes, paths=paths):
            return sum((paths[n].index(v) + 1) / len(offered[n]) for n, v in changes.items())

        alone = (
            approved_among(model, applicant, [{n: v} for v in paths[n]]) for n in paths if paths[n]
        )
        best = [found[0] for found in alone if found]
        if not best:
            pairs = [dict(zip(paths, each, strict=True)) for each in product(*paths.values())]
            best = sorted(approved_among(model, applicant, pairs), key=size)[:1]
        found = model.score(applicant, alternatives=True).alternatives
        assert [size(each.changes) for each in found] == pytest.approx(sorted(map(size, best)))
        assert all(approved_among(model, applicant, [each.changes]) for each in found)
        kinds.add(len(best[0]) if best else 0)
    assert kinds >= {1, 2}


def test_rules_on_ratios_and_the_guard_must_be_passed_too(plain):
    rules = {"burden": {"when": "burden > 0.05", "action": "decline"}}
    rules["long"] = {"when": "term > 48", "action": "refer"}
    model = adjusting(plain, {"rules": rules}, utilisation="down", term="both", housing="both")
    safe = {"age": 70, "income": 6000, "arrears": 0, "noise": 0, "housing": "own", "term": 36}

    def changes(**values):
        answer = model.score(safe | values, alternatives=True)
        return [each.changes for each in answer.alternatives]

    assert changes(utilisation=0.4) == [{"utilisation": 0.3}]
    assert changes(utilisation=0.4, term=60) == [{"term": 36, "utilisation": 0.3}]
    assert changes(utilisation=0.1, income=1e9) == []
    assert changes(utilisation=None) == []
    assert changes(utilisation=0.1) == []


def test_no_alternative_contains_another_or_a_value_that_no_one_could_ask_for(plain):
    ways = {"income": "up", "utilisation": "down", "arrears": "down", "housing": "both"}
    model = adjusting(plain, {"cutoff.score": plain.policy.cutoff + 30}, **ways, noise="both")
    sizes = set()
    for applicant in refused(model, 25):
        found = [each.changes for each in model.score(applicant, alternatives=True).alternatives]
        assert len(found) <= 3
        assert not any(a.keys() < b.keys() for a, b in product(found, found))
        for changes in found:
            less = [{n: v for n, v in changes.items() if n != left} for left in changes]
            assert approved_among(model, applicant, [changes, *less]) == [changes]
            assert type(changes.get("income", 0)) is type(changes.get("arrears", 0)) is int
            assert changes.get("arrears") != 2
            assert "arrears" not in changes or applicant["arrears"] != 2
            sizes.add(len(changes))
    assert sizes >= {1, 2, 3}


@pytest.mark.parametrize(
    ("marks", "some"),
    [
        ((250, 932, 2319, 18424), [250, 1950, 2100, 10_500, 18_000]),
        ((0, 1, 13), list(range(14))),
        ((0.003, 0.127, 0.985), [0.005, 0.21, 0.98]),
        ((-5123.4, -20.5, 0, 911.25), [-5100, -20, 0, 910]),
        ((2001, 2005, 2024), [2001, 2002, 2024]),
        ((-9e-7, -1e-7, -3e-8), [-9e-7, -3e-8]),
        ((0, 1e-300, 1.7e308), [0, 1.7e308]),
    ],
)
def test_the_values_on_offer_are_round_few_and_within_the_range(plain, marks, some):
    low, *edges, high = marks
    spread = NumberSpread(name="income", low=low, high=high, edges=edges, special=())
    reference = plain.provenance.reference.model_copy(update={"columns": (spread,)})
    recipe = with_settings(plain.recipe, {"columns.income.adjustable": "up"})
    values = adjustable_values(reference, recipe)["income"]
    assert set(some) <= set(values)
    assert (values[0], values[-1]) == (some[0], some[-1])
    assert len(values) < 700


def test_nothing_is_adjustable_unless_the_recipe_says_so(plain):
    (applicant,) = refused(plain, 1)
    assert plain.score(applicant).alternatives is None
    undone = adjusting(adjusting(plain, income="up"), income=None)
    assert undone.model_id == plain.model_id
    answer = undone.score(applicant, alternatives=True)
    assert (answer.alternatives, answer.warnings[-1].code) == ([], "nothing_adjustable")


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"columns.age.adjustable": "up"}, "is the age"),
        ({"protected": "term", "columns.term.adjustable": "both"}, "is protected"),
        ({"columns.housing.adjustable": "up"}, "no up or down"),
        ({"ratios.burden.adjustable": "down"}, "is for a column"),
    ],
)
def test_what_cannot_be_adjustable(plain, settings, problem):
    with pytest.raises(obligor.RecipeError, match=problem):
        with_settings(plain.recipe, settings)
