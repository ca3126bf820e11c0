import json
from datetime import date

import polars as pl

from obligor.files.options import ReadOptions
from obligor.files.read import from_frame
from obligor.recipe.loan_table import read_loans
from obligor.recipe.recipe import Recipe
from obligor.service.design_set.file_records import to_records


def records_of(frame, types, **roles):
    columns = {name: {"type": kind} for name, kind in types.items()}
    recipe = Recipe.model_validate(dict(target="bad", bad=1, good=0, columns=columns, **roles))
    table = from_frame(frame, ReadOptions(decimal="."))
    return list(to_records(table, recipe, read_loans(table, recipe)[0]))


def test_a_cell_keeps_its_text_only_where_that_says_more_than_its_number():
    stored = {"2.50": 2.5, "10": 10, "007": "007", "1,234.5": ["1,234.5", 1234.5], "NA": "NA"}
    cells = [*stored, None]
    frame = pl.DataFrame({'a "b"': cells, "kind": cells, "typed": 2**53 + 1, "bad": 1})
    records = records_of(frame, {'a "b"': "number", "kind": "category", "typed": "number"})
    kinds = ["2.50", "10", "007", ["1,234.5", 1234.5], "NA", None]
    assert [json.loads(each.applicant) for each in records] == [
        {'a "b"': number, "kind": kind, "typed": "9007199254740993"}
        for number, kind in zip([*stored.values(), None], kinds, strict=True)
    ]


def test_more_digits_than_a_number_needs_are_kept_as_text():
    frame = pl.DataFrame({"x": ["0.10000000000000001", "0.5", "1e-05", None], "bad": 1})
    stored = [json.loads(each.applicant)["x"] for each in records_of(frame, {"x": "number"})]
    assert stored == ["0.10000000000000001", 0.5, "1e-05", None]


def test_each_of_many_loans_keeps_its_own_id_outcome_date_and_weight():
    rows = range(15_000)
    outcomes, days = [(0, 1, None)[i % 3] for i in rows], [date(2024, 1, 1 + i % 31) for i in rows]
    frame = pl.DataFrame({"x": rows, "bad": outcomes, "on": days, "id": rows, "w": rows})
    frame = pl.concat([frame, frame.with_columns(pl.col("x", "id", "w") + len(rows))])[1:]
    records = records_of(frame, {"x": "number"}, id="id", date="on", weight="w")
    assert [tuple(each[:5]) for each in records] == [
        (str(x), f'{{"x":{x}.0}}', bool(bad), day, x)
        for x, bad, day, *_ in frame.drop_nulls("bad").rows()
    ]
