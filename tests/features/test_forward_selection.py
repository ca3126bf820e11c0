import numpy as np
import polars as pl
import pytest

from obligor.features.forward_selection import FULL
from tests.synthetic import train

LOANS, REAL = 6_000, 8


@pytest.fixture(scope="module")
def extract():
    """Eight traits decide, and each is reported with noise by nine columns, such as t3_0."""
    rng = np.random.default_rng(0)
    traits = rng.normal(size=(REAL, LOANS))
    bad = rng.logistic(size=LOANS) < np.linspace(0.7, 0.4, REAL) @ traits - 1
    columns = {
        f"t{trait}_{copy}": traits[trait] + rng.normal(0, 0.7 if copy else 0.1, LOANS)
        for trait in range(REAL)
        for copy in range(9)
    }
    return pl.DataFrame(columns | {"bad": bad})


def reasons(model):
    return {each.name: each.why for each in model.content.dropped}


@pytest.mark.slow
def test_a_card_from_many_columns_has_the_best_of_each_trait_and_few_others(extract):
    model = train(extract)
    assert {f"t{trait}_0" for trait in range(REAL)} <= {*model.encoder.names}
    assert len(model.encoder) <= 2 * REAL  # A second report of a trait refines its coarse bins.
    assert {*reasons(model), *model.encoder.names} == {*extract.drop("bad").columns}
    assert FULL not in reasons(model).values()


def test_each_step_is_that_of_least_squares(extract):
    loans = extract.select("^t[0-7]_[01]$", "bad")
    every = train(loans, "linear", options={"drop_wrong_signs": False}).encoder
    woe = dict(zip(every.names, every.woe[every.encode_frame(loans).slots].T, strict=True))

    def squares(names):
        design = np.column_stack([np.ones(LOANS), *map(woe.get, names)])
        return np.linalg.lstsq(design, 1.0 * loans["bad"].to_numpy())[1]

    chosen = []
    for _ in range(4):
        chosen.append(min(woe.keys() - chosen, key=lambda name: squares([*chosen, name])))
    model = train(loans, "linear", recipe={"selection": {"max_characteristics": 4}})
    assert {*model.encoder.names} == {*chosen}
    assert FULL in reasons(model).values()
    assert any("raise selection.max_characteristics" in note for note in model.provenance.notes)


def test_columns_marked_keep_enter_first_even_if_they_are_copies(extract):
    loans = extract.select("^t[0-7]_0$", "t7_1", "bad", twin="t7_1")
    kept = {"t7_1": {"keep": True}, "twin": {"keep": True}}
    recipe = {"selection": {"max_characteristics": 3}, "columns": kept}
    model = train(loans, "linear", options={"drop_wrong_signs": False}, recipe=recipe)
    assert len(model.encoder) == 3
    assert {*model.encoder.names} > {"t7_1", "twin"}
