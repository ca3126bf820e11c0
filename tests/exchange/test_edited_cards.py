import numpy as np

from obligor.files.read import from_frame
from obligor.model.overrides import overridden_card
from obligor.recipe.recipe import Recipe
from obligor.validation.frozen_models import loans_to_measure
from obligor.validation.overridden_models import with_card
from tests.exchange.cards import assert_agrees
from tests.exchange.test_sql import run
from tests.synthetic import applicants, make_loans, train


def test_sql_follows_joined_missing_values_and_points_set_by_hand(tmp_path):
    loans = make_loans(600)
    columns = {
        "utilisation": {"bins": [0.3], "missing_joins": 0, "fallback": "worst"},
        "housing": {"order": ["own", "parents", "rent"], "missing_joins": "rent"},
        "arrears": {"bins": [1], "fallback": "worst"},
    }
    fitted = train(loans, recipe={"columns": columns})
    points = {
        "utilisation": {"points": {"(-inf, 0.3)": -30}},
        "arrears": {"points": {"[1, inf)": -70}},
    }
    card, _ = overridden_card(fitted, Recipe(target="bad", columns=points))
    model, _ = with_card(fitted, card, loans_to_measure(fitted, from_frame(loans), None)[0])
    assert (card.points_of("utilisation")[-1], card.points_of("arrears")[-1]) == (-30, -70)

    rng = np.random.default_rng(0)
    rows = [row | {rng.choice(list(columns)).item(): None} for row in applicants(loans[:60])]
    for row, result in zip(rows, run(f"sqlite:///{tmp_path}/x.db", model, rows), strict=True):
        del result["n"]
        assert_agrees(result, model.score(row), row)
