"""A number's special words, from a training file to every answer, export and report."""

import json
import math
import re

import numpy as np
import polars as pl
import pytest

import obligor
from tests.installation import APPLICANT, LOANS

RECIPE = """
target = "bad"
protected = ["children"]
columns.arrears = { type = "number", min = 0, special = ["No record", "-", inf], scored = true }
columns.children = { type = "number", special = ["Won't say"] }
ratios.strain = { formula = "utilisation * (1 + arrears)" }
tree.columns = ["arrears", "age"]
"""
STAND_IN = re.compile(r"e\+?27\d|\d{100}")

pytestmark = pytest.mark.slow


def worded_loans():
    rng = np.random.default_rng(0)
    worded = pl.Series(rng.random(LOANS.height) < np.where(LOANS["bad"], 0.4, 0.1))
    words = pl.Series(rng.choice(["No record", "NO RECORD", "-", "Inf"], LOANS.height))
    return LOANS.drop("sex").with_columns(
        arrears=pl.when(worded).then(words).otherwise(pl.col("arrears").cast(str)),
        children=rng.choice(["0", "1", "Won't say"], LOANS.height),
    )


def test_words_are_scored_stored_and_shown_as_words(empty):
    site, loans = empty, worded_loans()
    site.write("words.toml", RECIPE)
    site.write("words.csv", loans)
    trained = site.run("train words.csv --recipe words.toml --dash zero --json").json()["models"][0]
    site.run("models export scorecard --out card.obligor")
    model, api = obligor.load(site.folder / "card.obligor"), site.serve()
    assert trained["model_id"] == model.model_id
    special = {b.label: b.rows for b in model.encoder.inputs["arrears"].bins if b.kind == "special"}
    counts = dict(loans["arrears"].str.to_lowercase().value_counts().rows())
    assert special == {word: counts[word.lower()] for word in ("-", "inf", "No record")}

    answers = []
    for sent, meant in (('"no  record"', "No record"), ('"Infinity"', math.inf), ("1e999", "inf")):
        applicant = json.dumps(APPLICANT | {"arrears": "?"}).replace('"?"', sent)
        answer = api.post("/score", content=f'{{"applicant": {applicant}}}').json()
        assert answer["pd"] == model.score(APPLICANT | {"arrears": meant}).pd
        assert api.replay(answer) == answer
        answers.append(answer)
    decisions = site.run("decisions export")
    assert decisions.table()["arrears"].to_list() == ["no  record", "Infinity", "Infinity"]

    outcomes = [{"decision_id": each["decision_id"], "bad": True} for each in answers]
    assert api.append(outcomes)["appended"] == 3
    for sent in ("Infinity", '"∞"', "1" + "0" * 400):
        record = json.dumps({"applicant": APPLICANT | {"arrears": "?"}, "bad": False})
        body = '{"records": [' + record.replace('"?"', sent) + "]}"
        assert api.post("/design-set/append", content=body).is_success
    assert site.design_set()["size"] == loans.height + 4

    site.run("design-set export --out stored.csv")
    assert site.run("design-set append stored.csv --json").json()["appended"] == 0
    site.train()
    site.run("models export scorecard --out again.obligor")
    retrained = obligor.load(site.folder / "again.obligor")
    bins = {b.label: b.rows for b in retrained.encoder.inputs["arrears"].bins}
    assert [bins[word] - rows for word, rows in special.items()] == [0, 3, 1]

    site.run("models show card.obligor --report card.html")
    commands = (
        *("models show", "models show --json", "models show card.obligor --json"),
        *("models export scorecard --format recipe", "monitor --json", "design-set export"),
    )
    texts = [site.run(line).out for line in commands] + [(site.folder / "card.html").read_text()]
    for text in texts:
        assert "No record" in text
        assert not STAND_IN.search(re.sub(r'base64,[^"]*|[0-9a-f-]{24,64}\b', "", text))
    assert "code Won" in texts[-1]
