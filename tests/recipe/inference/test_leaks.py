"""Training stops at inputs that give the outcome away, and at no honest ones."""

import numpy as np
import polars as pl
import pytest

import obligor
from tests.inferring import BAD, ROWS, inferred, loans_with
from tests.synthetic import train

RNG = np.random.default_rng(0)
LENT = RNG.lognormal(9, 0.8, ROWS).round(-2)
COIN, NOISE = RNG.random(ROWS) < 0.5, RNG.normal(size=(4, ROWS))
LEAKS = {
    "a flag with errors": {"a": BAD ^ (np.arange(ROWS) % 37 == 0)},
    "a number": {"a": NOISE[0] + 4 * BAD},
    "both tails": {"a": NOISE[0] + 6 * BAD * np.where(COIN, 1, -1)},
    "a missing value": {"a": np.where(BAD, np.nan, LENT)},
    "a category": {"a": np.where(BAD, "lost ", "closed ") + RNG.integers(0, 9, ROWS).astype(str)},
    "most of the bads": {"a": np.where(BAD & (NOISE[0] > -0.5), LENT, 0)},
    "a ratio": {"a": LENT, "b": LENT * np.where(BAD, RNG.uniform(0.6, 1, ROWS), 1.1)},
    "a small difference": {"a": LENT, "b": LENT - BAD * RNG.integers(1, 90, ROWS)},
    "a sum": {"a": 30 * NOISE[0] + 1_000, "b": BAD + 0.1 * NOISE[1] - 3 * NOISE[0]},
    "most of the goods": {"a": ~BAD & (NOISE[0] > -1)},
    "two categories": {"a": np.where(COIN, "x", "y"), "b": np.where(COIN ^ BAD, "x", "y")},
}


def others(count):
    return {f"v{i}": RNG.normal(size=ROWS) + 0.4 * BAD for i in range(count)}


@pytest.mark.parametrize("kind", LEAKS)
@pytest.mark.parametrize("width", [0, 60])
def test_a_leak_is_named_among_few_columns_or_many(kind, width):
    with pytest.raises(obligor.DataError) as stop:
        inferred(loans_with(**LEAKS[kind], **others(width)))
    assert " ".join(f"--set ignore={name}" for name in LEAKS[kind]) + " (" in str(stop.value)


@pytest.mark.parametrize("kind", ["a number", "a ratio", "a small difference", "two categories"])
@pytest.mark.parametrize("width", [0, 60])
def test_empty_cells_do_not_hide_a_leak(kind, width):
    frame = loans_with(**LEAKS[kind], **others(width)).with_columns(
        pl.when(pl.Series(RNG.random(ROWS) > 0.25)).then(name) for name in LEAKS[kind]
    )
    with pytest.raises(obligor.DataError) as stop:
        inferred(frame)
    assert " ".join(f"--set ignore={name}" for name in LEAKS[kind]) + " (" in str(stop.value)


def test_recoveries_are_found_among_twenty_bads():
    rows = np.arange(ROWS)
    with pytest.raises(obligor.DataError, match="marks 70% of the bads"):
        inferred(loans_with(bad=rows < 20, recoveries=np.where(rows < 14, LENT, 0)))


def test_no_note_doubts_an_input_that_is_marked_keep():
    frame, recipe = loans_with(**LEAKS["a number"]), {"columns": {"a": {"keep": True}}}
    assert "may leak" not in " ".join(train(frame, recipe=recipe).provenance.notes)


@pytest.mark.parametrize(
    "columns",
    [
        {"a": NOISE[0] + 2.2 * BAD},
        {"a": NOISE[0] + 2 * BAD, "b": NOISE[1] + 2 * BAD},
        {"a": BAD & (NOISE[0] > 0.7)},
        {"a": RNG.integers(0, 280, ROWS).astype(str) + "x"},
    ],
)
def test_strong_honest_inputs_and_many_levels_are_none(columns):
    assert set(columns) < set(inferred(loans_with(**columns)).candidates)


def test_chance_makes_none_among_few_loans_and_many_columns():
    frame = loans_with(**others(150)).head(48)
    assert len(inferred(frame).candidates) == 151


@pytest.mark.parametrize(
    ("recipe", "stops"),
    [
        ({"ignore": ["b"]}, False),
        ({"columns": {"b": {"scored": False}}}, False),
        ({"columns": {"a": {"keep": True}, "b": {"keep": True}}}, False),
        ({"columns": {"a": {"keep": True}}}, True),
        ({"ratios": {"repaid": {"formula": "b / a"}}}, True),
        ({"ratios": {"repaid": {"formula": "b / a", "keep": True}}}, False),
    ],
    ids=str,
)
def test_the_recipe_settles_it(recipe, stops):
    try:
        inferred(loans_with(**LEAKS["a ratio"]), recipe)
    except obligor.DataError as error:
        assert (stops, "almost perfectly" in str(error)) == (True, True)  # noqa: PT017
    else:
        assert not stops


def test_train_stops_while_validate_reports_and_the_classifier_warns():
    frame = loans_with(**LEAKS["a number"])
    with pytest.raises(obligor.DataError, match='"a" alone ranks'):
        obligor.train(frame, target="bad", family="gam")
    notes = obligor.validate(frame, target="bad", detail=False, resamples=0).results.notes
    assert any('"a" alone ranks' in note and "the figures flatter" in note for note in notes)
    with pytest.warns(obligor.DataWarning) as told:
        obligor.ObligorClassifier().fit(frame.drop("bad"), frame["bad"])
    assert any('"a" alone ranks' in str(each.message) for each in told)


def test_every_open_question_is_asked_at_once():
    frame = loans_with(**LEAKS["a ratio"], wgt=1 + COIN, debt=["12k", *map(str, LENT[1:])])
    with pytest.raises(obligor.DataError) as stop:
        inferred(frame.with_columns(y=1 - pl.col("bad")).drop("bad"), target="y")
    for settling in ("4 questions", "--bad 0", "--set weight=wgt", "--set ignore=b", '"12k"'):
        assert settling in str(stop.value)
